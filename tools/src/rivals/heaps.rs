//! Rivals made of the standard library's heap and a mutex.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use anyhow::Result;
use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::{Port, Queue, Seat, Setup};
use crate::item::Item;

/// An item in a max-heap that pops the smallest key. It compares keys only, as numaq does.
pub struct Entry<I: Item>(pub (I::Key, I::Value));

impl<I: Item> Ord for Entry<I> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.0.cmp(&self.0.0)
    }
}

impl<I: Item> PartialOrd for Entry<I> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    // The heap sifts with `<=`, which is a single branch-free comparison only if spelt out.
    #[inline]
    fn le(&self, other: &Self) -> bool {
        other.0.0 <= self.0.0
    }
}

impl<I: Item> PartialEq for Entry<I> {
    fn eq(&self, other: &Self) -> bool {
        self.0.0 == other.0.0
    }
}

impl<I: Item> Eq for Entry<I> {}

pub struct LockedHeap<I: Item>(CachePadded<Mutex<BinaryHeap<Entry<I>>>>);

impl<I: Item> LockedHeap<I> {
    pub fn new(capacity: usize, prefault: bool) -> Self {
        let mut items = Vec::with_capacity(capacity);
        if prefault {
            items.resize_with(capacity, || Entry(I::pack(1, 1)));
            std::hint::black_box(&mut items).clear();
        }
        Self(Mutex::new(items.into()).into())
    }
}

impl<I: Item> Queue for LockedHeap<I> {
    fn port(&self, _: Seat) -> Box<dyn Port + '_> {
        Box::new(self)
    }
}

impl<I: Item> Port for &LockedHeap<I> {
    #[inline]
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        self.0.lock().push(Entry(I::pack(key, tag)));
        Ok(())
    }

    #[inline]
    fn pop(&mut self) -> Option<(u32, u32)> {
        self.0.lock().pop().map(|entry| I::unpack(entry.0))
    }
}

/// Karp and Zhang's queue: one heap for each thread, which anyone pushes to and only it pops from.
pub struct KarpZhang<I: Item> {
    heaps: Vec<LockedHeap<I>>,
    seed: u64,
}

impl<I: Item> KarpZhang<I> {
    pub fn new(setup: &Setup) -> Self {
        let heap = |_| LockedHeap::new(2 * setup.capacity / setup.threads, setup.prefault);
        Self { heaps: (0..setup.threads).map(heap).collect(), seed: setup.seed }
    }
}

impl<I: Item> Queue for KarpZhang<I> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        let rng = SmallRng::seed_from_u64(self.seed.rotate_left(32) ^ seat.thread as u64);
        Box::new(KarpZhangPort { heaps: &self.heaps, own: &self.heaps[seat.thread], rng })
    }
}

struct KarpZhangPort<'a, I: Item> {
    heaps: &'a [LockedHeap<I>],
    own: &'a LockedHeap<I>,
    rng: SmallRng,
}

impl<I: Item> Port for KarpZhangPort<'_, I> {
    #[inline]
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        (&self.heaps[self.rng.random_range(0..self.heaps.len())]).push(key, tag)
    }

    #[inline]
    fn pop(&mut self) -> Option<(u32, u32)> {
        self.own.pop()
    }
}
