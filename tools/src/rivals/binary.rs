//! A MultiQueue of binary heaps, configured as in Jakob Gruber's measurements of 2016.
//!
//! It has four heaps for each thread. A heap's lock has one cache line, and its smallest key and its
//! length another. A [`Probe`] is told of addresses in that layout, whatever the allocator does.

use std::marker::PhantomData;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::{Port, Probe, Queue, Seat, Setup};
use crate::item::Small;

const HEAPS_PER_THREAD: usize = 4;
const EMPTY: u64 = u64::MAX;
/// Offsets from a heap's address.
const LOCK: usize = 0;
const HEADER: usize = 64;
const ITEMS: usize = 128;

struct Heap<P> {
    items: CachePadded<Mutex<Vec<Small>>>,
    smallest: CachePadded<AtomicU64>,
    address: usize,
    probe: PhantomData<fn(P)>,
}

impl<P: Probe> Heap<P> {
    fn smallest(&self) -> u64 {
        P::read(self.address + HEADER, 8);
        self.smallest.load(Relaxed)
    }

    /// Runs `work` under the lock, if that is free. Unlocking is a compare-and-swap too.
    fn try_with<T>(&self, work: impl FnOnce(&mut Vec<Small>) -> T) -> Option<T> {
        P::update(self.address + LOCK);
        let mut items = self.items.try_lock()?;
        P::read(self.address + HEADER, 8);
        let result = work(&mut items);
        P::write(self.address + HEADER, 16);
        let smallest = if items.is_empty() { EMPTY } else { self.get(&items, 0).0.into() };
        self.smallest.store(smallest, Relaxed);
        P::update(self.address + LOCK);
        Some(result)
    }

    fn get(&self, items: &[Small], index: usize) -> Small {
        P::read(self.address + ITEMS + 8 * index, 8);
        items[index]
    }

    fn set(&self, items: &mut [Small], index: usize, item: Small) {
        P::write(self.address + ITEMS + 8 * index, 8);
        items[index] = item;
    }

    /// Moves the `hole` up to where `item` belongs, and fills it.
    fn raise(&self, items: &mut [Small], mut hole: usize, item: Small) {
        while hole > 0
            && let parent = self.get(items, (hole - 1) / 2)
            && item.0 < parent.0
        {
            self.set(items, hole, parent);
            hole = (hole - 1) / 2;
        }
        self.set(items, hole, item);
    }

    /// As in C++'s library, the hole sinks to the bottom before the last item fills it.
    fn pop(&self, items: &mut Vec<Small>) -> Option<Small> {
        let len = items.len().checked_sub(1)?;
        let (first, last, mut hole) = (self.get(items, 0), self.get(items, len), 0);
        while 2 * hole + 1 < len {
            let [left, right] = [1, 2].map(|child| (2 * hole + child).min(len - 1));
            let [a, b] = [left, right].map(|child| self.get(items, child));
            let (child, item) = if b.0 < a.0 { (right, b) } else { (left, a) };
            self.set(items, hole, item);
            hole = child;
        }
        self.raise(items, hole, last);
        items.truncate(len);
        Some(first)
    }
}

pub struct BinaryHeaps<P = ()>(Vec<Heap<P>>);

impl<P: Probe> BinaryHeaps<P> {
    /// The calling thread is the first to touch every lock and header.
    pub fn new(setup: &Setup) -> Self {
        let count = HEAPS_PER_THREAD * setup.threads;
        let heap = |index: usize| {
            let address = index * (usize::MAX / 2 / count.next_power_of_two() + 1);
            P::write(address, ITEMS);
            let items = Mutex::new(Vec::with_capacity(2 * setup.capacity / count)).into();
            Heap { items, smallest: AtomicU64::new(EMPTY).into(), address, probe: PhantomData }
        };
        Self((0..count).map(heap).collect())
    }
}

impl<P: Probe> Queue for BinaryHeaps<P> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        Box::new(Dice { heaps: &self.0, rng: SmallRng::seed_from_u64(seat.thread as u64) })
    }
}

struct Dice<'a, P> {
    heaps: &'a [Heap<P>],
    rng: SmallRng,
}

impl<'a, P> Dice<'a, P> {
    fn roll(&mut self) -> &'a Heap<P> {
        &self.heaps[self.rng.random_range(0..self.heaps.len())]
    }
}

impl<P: Probe> Port for Dice<'_, P> {
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        loop {
            let heap = self.roll();
            let push = |items: &mut Vec<Small>| {
                let hole = items.len();
                items.push((key, tag));
                heap.raise(items, hole, (key, tag));
            };
            if heap.try_with(push).is_some() {
                return Ok(());
            }
        }
    }

    fn pop(&mut self) -> Option<(u32, u32)> {
        loop {
            let [a, b] = [self.roll(), self.roll()].map(|heap| (heap.smallest(), heap));
            let heap = match if b.0 < a.0 { b } else { a } {
                (EMPTY, _) => self.heaps.iter().find(|heap| heap.smallest() != EMPTY)?,
                (_, heap) => heap,
            };
            if let Some(Some(item)) = heap.try_with(|items| heap.pop(items)) {
                return Some(item);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heap_sorts_any_number_of_items() {
        let queue = BinaryHeaps::<()>::new(&Setup::new(1, numaq::Topology::discover().unwrap()));
        let (heap, mut rng) = (&queue.0[0], SmallRng::seed_from_u64(1));
        for len in 0..70 {
            let (mut keys, mut items) = (Vec::new(), Vec::new());
            for hole in 0..len {
                keys.push(rng.random_range(0..50));
                items.push((0, 0));
                heap.raise(&mut items, hole, (keys[hole], 0));
            }
            keys.sort_unstable();
            assert!(std::iter::from_fn(|| heap.pop(&mut items)).map(|item| item.0).eq(keys));
        }
    }
}
