//! Adapters for rivals that have an interface of their own.

use std::marker::PhantomData;

use anyhow::Result;
use crossbeam_skiplist::SkipMap;
use milkpq::MilkPQ;

use super::heaps::Entry;
use super::skiplist::{self, Algorithm, SkipQueue};
use super::{Port, Queue, Seat, Setup};
use crate::item::Item;

/// A map holds no key twice, so each is paired with its thread and a serial number.
pub struct Skipmap<I: Item>(SkipMap<(I::Key, u64), I::Value>);

impl<I: Item> Skipmap<I> {
    pub fn new() -> Self {
        Self(SkipMap::new())
    }
}

impl<I: Item> Queue for Skipmap<I> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        Box::new(SkipmapPort { map: self, serial: (seat.thread as u64) << 40 })
    }
}

struct SkipmapPort<'a, I: Item> {
    map: &'a Skipmap<I>,
    serial: u64,
}

impl<I: Item> Port for SkipmapPort<'_, I> {
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        let (key, value) = I::pack(key, tag);
        self.serial += 1;
        self.map.0.insert((key, self.serial), value);
        Ok(())
    }

    fn pop(&mut self) -> Option<(u32, u32)> {
        self.map.0.pop_front().map(|entry| I::unpack((entry.key().0, *entry.value())))
    }
}

pub struct Milk<I: Item>(MilkPQ<Entry<I>>);

impl<I: Item> Milk<I> {
    pub fn new(setup: &Setup) -> Self {
        // Its default is four heaps for each CPU.
        let heaps = 4 * setup.threads;
        Self(MilkPQ::with_capacity_and_queues(2 * setup.capacity / heaps, heaps))
    }
}

impl<I: Item> Queue for Milk<I> {
    fn port(&self, _: Seat) -> Box<dyn Port + '_> {
        Box::new(self)
    }
}

impl<I: Item> Port for &Milk<I> {
    #[inline]
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        self.0.push(Entry(I::pack(key, tag)));
        Ok(())
    }

    #[inline]
    fn pop(&mut self) -> Option<(u32, u32)> {
        self.0.pop().or_else(|| self.0.strong_pop()).map(|entry| I::unpack(entry.0))
    }
}

/// One of the paper's skip lists, or a handle to it.
struct Skip<I, T>(T, PhantomData<fn(I)>);

pub fn boxed<I: Item, A>(list: SkipQueue<A>) -> Box<dyn Queue>
where
    A: Algorithm<Key = I::Key, Value = I::Value> + Sync + 'static,
{
    Box::new(Skip::<I, _>(list, PhantomData))
}

impl<I: Item, A: Algorithm<Key = I::Key, Value = I::Value> + Sync> Queue for Skip<I, SkipQueue<A>> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        Box::new(Skip::<I, _>(self.0.handle(seat.thread as u64), PhantomData))
    }
}

impl<I: Item, A: Algorithm<Key = I::Key, Value = I::Value>> Port
    for Skip<I, skiplist::Handle<'_, A>>
{
    #[inline]
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        self.offer(key, tag).map(drop)
    }

    #[inline]
    fn offer(&mut self, key: u32, tag: u32) -> Result<bool> {
        let (key, value) = I::pack(key, tag);
        Ok(self.0.push(key, value))
    }

    #[inline]
    fn pop(&mut self) -> Option<(u32, u32)> {
        self.0.pop().map(I::unpack)
    }
}
