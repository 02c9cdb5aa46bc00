//! numaq's queues, through the public API.

use anyhow::{Result, anyhow};
use numaq::{Builder, Handle, Key, MultiQueue, Preset, Stats};

use super::{Access, Port, Queue, QueueName, Seat, Setup, configured};
use crate::item::Item;

pub fn builder<K: Key, V: Send>(preset: Preset, setup: &Setup) -> Builder<K, V> {
    let tuning =
        if preset == Preset::Exact { setup.tuning.of(QueueName::Exact) } else { setup.tuning };
    let builder = configured!(MultiQueue::builder().preset(preset), setup, tuning);
    tuning.kernel.into_iter().fold(builder, Builder::kernel)
}

pub fn boxed<I: Item>(builder: Builder<I::Key, I::Value>) -> Result<Box<dyn Queue>> {
    Ok(Box::new(Ours::<I>(builder.build()?)))
}

struct Ours<I: Item>(MultiQueue<I::Key, I::Value>);

impl<I: Item> Queue for Ours<I> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        let handle = match seat.access {
            Access::Direct => return Box::new(self),
            Access::Handle => self.0.handle(),
            Access::HandleIn(domain) => self.0.handle_in(domain).expect("a domain of its topology"),
        };
        Box::new(OurHandle::<I>(handle))
    }

    fn stats(&self) -> Option<Stats> {
        Some(self.0.stats())
    }

    fn domain_stats(&self) -> Vec<Stats> {
        self.0.domain_stats()
    }
}

impl<I: Item> Port for &Ours<I> {
    #[inline]
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        let (key, value) = I::pack(key, tag);
        self.0.push(key, value).map_err(|error| anyhow!("{error}"))
    }

    #[inline]
    fn pop(&mut self) -> Option<(u32, u32)> {
        self.0.pop().map(I::unpack)
    }
}

struct OurHandle<'a, I: Item>(Handle<'a, I::Key, I::Value>);

impl<I: Item> Port for OurHandle<'_, I> {
    #[inline]
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        let (key, value) = I::pack(key, tag);
        self.0.push(key, value).map_err(|error| anyhow!("{error}"))
    }

    #[inline]
    fn pop(&mut self) -> Option<(u32, u32)> {
        self.0.pop().map(I::unpack)
    }
}

/// Not a concurrent queue at all: what numaq's slots can do when threads share nothing.
pub struct Private<I: Item>(Vec<Ours<I>>);

impl<I: Item> Private<I> {
    pub fn new(setup: &Setup) -> Result<Self> {
        let builder = builder(Preset::Exact, setup).capacity(setup.capacity / setup.threads);
        let queues = (0..setup.threads).map(|_| builder.clone().build().map(Ours));
        Ok(Self(queues.collect::<Result<_, _>>()?))
    }
}

impl<I: Item> Queue for Private<I> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        self.0[seat.thread].port(seat)
    }
}
