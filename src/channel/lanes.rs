//! The counts of places that threads keep to themselves while a bounded channel is relaxed.
//!
//! All but [`Lanes::add`] and taking from a stock happens under the lock of the places' pool.

use std::sync::OnceLock;

use crossbeam_utils::CachePadded;

use crate::memory::try_slice;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{AtomicBool, AtomicUsize, advisory};

/// There is one lane for this many places. With fewer, stocks would keep running dry, and a sweep costs
/// more than sharing a counter.
const PLACES_PER_LANE: usize = if cfg!(loom) { 1 } else { 128 };
/// Sweeps leave the lanes out once this many in a row have found nothing there. A channel that is exact
/// again then pays nothing for its past.
const IDLE_SWEEPS: u8 = if cfg!(loom) { 1 } else { 16 };

#[derive(Default)]
pub struct Lane {
    pub stock: AtomicUsize,
    pub freed: AtomicUsize,
}

pub struct Lanes {
    /// They are made when the queue first relaxes, and number `most`, which is a power of two.
    lanes: OnceLock<Box<[CachePadded<Lane>]>>,
    most: usize,
    /// While this is false, no lane has a place from a call of [`Self::add`] that has returned.
    are_in_use: AtomicBool,
    idle_sweeps: advisory::AtomicU8,
}

impl Lanes {
    pub fn new(places: usize, threads: usize) -> Self {
        let most = (places / PLACES_PER_LANE).min(threads).next_power_of_two();
        Self {
            lanes: OnceLock::new(),
            most,
            are_in_use: AtomicBool::new(false),
            idle_sweeps: 0.into(),
        }
    }

    /// That of a thread in this `lane` of the queue, unless it uses the common counts.
    #[inline]
    pub fn get(&self, lane: usize) -> Option<&Lane> {
        Some((lane > 0).then(|| self.lanes.get())??.get(lane & (self.most - 1))?)
    }

    /// Whether such a thread should have one made.
    #[inline]
    pub fn lacks(&self, lane: usize) -> bool {
        lane > 0 && self.most > 1 && self.lanes.get().is_none()
    }

    #[inline]
    pub fn are_in_use(&self) -> bool {
        self.are_in_use.load(Acquire)
    }

    /// Adds to a lane's `count`.
    #[inline]
    pub fn add(&self, count: &AtomicUsize, places: usize) {
        count.fetch_add(places, AcqRel);
        // Either this sees the lanes go out of use, or the sweep that ends their use sees the places.
        if !self.are_in_use() {
            self.are_in_use.swap(true, AcqRel);
        }
    }

    /// Gives a thread's lane its share of the `spare` places, and says how many. If it has none, the
    /// error is the common stock's share.
    pub fn deal(&self, lane: usize, spare: usize) -> Result<usize, usize> {
        if self.lacks(lane) {
            _ = self.lanes.set(try_slice(self.most, CachePadded::default).unwrap_or_default());
        }
        let lane =
            self.get(lane).ok_or(if self.are_in_use() { spare / self.most } else { spare })?;
        self.add(&lane.stock, spare / self.most);
        Ok(spare / self.most)
    }

    fn in_use(&self) -> &[CachePadded<Lane>] {
        self.lanes.get().filter(|_| self.are_in_use()).map_or(&[], |lanes| lanes)
    }

    /// Each addition to a freed count is seen by the sweeps after this, or itself sees what came before.
    pub fn barrier(&self) {
        self.are_in_use.fetch_or(false, AcqRel);
        self.in_use().iter().for_each(|lane| _ = lane.freed.fetch_add(0, AcqRel));
    }

    pub fn sweep_freed(&self) -> usize {
        self.count_sweep(self.in_use().iter().map(|lane| sweep(&lane.freed)).sum())
    }

    /// Sweeps all the stocks, and then the freed counts.
    pub fn sweep_all(&self) -> usize {
        self.in_use().iter().map(|lane| sweep(&lane.stock)).sum::<usize>() + self.sweep_freed()
    }

    /// Adds to the places that a sweep has `found`, if it is the last.
    fn count_sweep(&self, found: usize) -> usize {
        let lanes = self.in_use();
        if lanes.is_empty() {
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
        lanes.iter().map(|lane| lane.stock.swap(0, AcqRel) + lane.freed.swap(0, AcqRel)).sum()
    }
}

pub fn sweep(count: &AtomicUsize) -> usize {
    if count.load(Relaxed) > 0 { count.swap(0, AcqRel) } else { 0 }
}
