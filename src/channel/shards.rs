//! The counts of places that threads keep to themselves while a bounded channel is relaxed.
//!
//! All but [`Shards::add`] and taking from a stock happens under the lock of the central count.

use std::sync::OnceLock;

use crossbeam_utils::CachePadded;

use super::tuning::{IDLE_SWEEPS, PLACES_PER_SHARD};
use crate::memory::try_slice;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{AtomicBool, AtomicUsize, advisory};

#[derive(Default)]
pub struct Shard {
    pub stock: AtomicUsize,
    pub freed: AtomicUsize,
}

pub struct Shards {
    /// They are made when the queue first relaxes, and number `most`, which is a power of two.
    shards: OnceLock<Box<[CachePadded<Shard>]>>,
    most: usize,
    /// While this is false, no shard has a place from a call of [`Self::add`] that has returned.
    are_in_use: AtomicBool,
    idle_sweeps: advisory::AtomicU8,
}

impl Shards {
    pub fn new(places: usize, threads: usize) -> Self {
        let most = (places / PLACES_PER_SHARD).min(threads).next_power_of_two();
        Self {
            shards: OnceLock::new(),
            most,
            are_in_use: AtomicBool::new(false),
            idle_sweeps: 0.into(),
        }
    }

    /// That of a thread with this `shard` number, unless it uses the common counts.
    #[inline]
    pub fn get(&self, shard: usize) -> Option<&Shard> {
        Some((shard > 0).then(|| self.shards.get())??.get(shard & (self.most - 1))?)
    }

    /// Whether such a thread should have one made.
    #[inline]
    pub fn lacks(&self, shard: usize) -> bool {
        shard > 0 && self.most > 1 && self.shards.get().is_none()
    }

    #[inline]
    pub fn are_in_use(&self) -> bool {
        self.are_in_use.load(Acquire)
    }

    /// Adds to a shard's `count`.
    #[inline]
    pub fn add(&self, count: &AtomicUsize, places: usize) {
        count.fetch_add(places, AcqRel);
        // Either this sees the shards go out of use, or the sweep that ends their use sees the places.
        if !self.are_in_use() {
            self.are_in_use.swap(true, AcqRel);
        }
    }

    /// Gives a thread's shard its share of the `spare` places, and says how many. If it has none, the
    /// error is the common stock's share.
    pub fn deal(&self, shard: usize, spare: usize) -> Result<usize, usize> {
        if self.lacks(shard) {
            _ = self.shards.set(try_slice(self.most, CachePadded::default).unwrap_or_default());
        }
        let shard =
            self.get(shard).ok_or(if self.are_in_use() { spare / self.most } else { spare })?;
        self.add(&shard.stock, spare / self.most);
        Ok(spare / self.most)
    }

    fn in_use(&self) -> &[CachePadded<Shard>] {
        self.shards.get().filter(|_| self.are_in_use()).map_or(&[], |shards| shards)
    }

    /// Each addition to a freed count is seen by the sweeps after this, or itself sees what came before.
    pub fn barrier(&self) {
        self.are_in_use.fetch_or(false, AcqRel);
        self.in_use().iter().for_each(|shard| _ = shard.freed.fetch_add(0, AcqRel));
    }

    pub fn sweep_freed(&self) -> usize {
        self.count_sweep(self.in_use().iter().map(|shard| sweep(&shard.freed)).sum())
    }

    /// Sweeps all the stocks, and then the freed counts.
    pub fn sweep_all(&self) -> usize {
        self.in_use().iter().map(|shard| sweep(&shard.stock)).sum::<usize>() + self.sweep_freed()
    }

    /// Adds to the places that a sweep has `found`, if it is the last.
    fn count_sweep(&self, found: usize) -> usize {
        let shards = self.in_use();
        if shards.is_empty() {
            return found;
        }
        let idle = if found > 0 { 0 } else { self.idle_sweeps.load(Relaxed) + 1 };
        if self.idle_sweeps.load(Relaxed) != idle % IDLE_SWEEPS {
            self.idle_sweeps.store(idle % IDLE_SWEEPS, Relaxed);
        }
        if idle < IDLE_SWEEPS {
            return found;
        }
        self.are_in_use.swap(false, AcqRel);
        shards.iter().map(|shard| shard.stock.swap(0, AcqRel) + shard.freed.swap(0, AcqRel)).sum()
    }
}

pub fn sweep(count: &AtomicUsize) -> usize {
    if count.load(Relaxed) > 0 { count.swap(0, AcqRel) } else { 0 }
}
