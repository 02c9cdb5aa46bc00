//! The interface through which threads use any queue.

use anyhow::Result;
use numaq::Stats;

use crate::workload::Keys;

/// Which thread wants a port, and how it wants to reach the queue.
#[derive(Clone, Copy)]
pub struct Seat {
    pub thread: usize,
    pub access: Access,
}

/// Only numaq's queues tell these apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// A handle that follows the calling thread.
    Handle,
    /// A handle in this domain.
    HandleIn(usize),
    /// The queue's own methods.
    Direct,
}

pub trait Queue: Sync {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_>;

    /// numaq's own counts.
    fn stats(&self) -> Option<Stats> {
        None
    }

    /// The same for each domain's slots. It is empty for a queue that keeps none.
    fn domain_stats(&self) -> Vec<Stats> {
        Vec::new()
    }
}

/// One thread's way into a [`Queue`]. The loops live here so that each is compiled for its queue,
/// and no timed operation pays for a virtual call.
pub trait Port {
    fn push(&mut self, key: u32, tag: u32) -> Result<()>;
    /// `None` if the queue, or the part of it that this thread may use, is empty.
    fn pop(&mut self) -> Option<(u32, u32)>;

    /// Pushes, and says whether the queue kept the item. Only a set may not.
    fn offer(&mut self, key: u32, tag: u32) -> Result<bool> {
        self.push(key, tag).map(|()| true)
    }

    /// Pushes `count` prefill keys.
    fn fill(&mut self, keys: &mut Keys, count: usize) -> Result<()> {
        (0..count).try_for_each(|tag| self.push(keys.first(), tag as u32))
    }

    /// Pops and pushes `count` times, and says how many pops found an item.
    fn alternate(&mut self, keys: &mut Keys, count: usize) -> Result<usize> {
        let mut found = 0;
        for _ in 0..count {
            if let Some((key, tag)) = self.pop() {
                found += 1;
                self.push(keys.after(key), tag)?;
            }
        }
        Ok(found)
    }

    /// Pushes `count` successors of `popped`.
    fn produce(&mut self, keys: &mut Keys, popped: u32, count: usize) -> Result<()> {
        (0..count).try_for_each(|tag| self.push(keys.after(popped), tag as u32))
    }

    /// Pops up to `most` items, and gives their number and the last key.
    fn consume(&mut self, most: usize) -> (usize, u32) {
        let items = std::iter::from_fn(|| std::hint::black_box(self.pop())).take(most);
        items.fold((0, 0), |(count, _), (key, _)| (count + 1, key))
    }
}
