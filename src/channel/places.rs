//! A bounded channel's free places. A send takes one before it pushes, and a receive frees one after
//! it pops, so the channel never holds more than its bound.
//!
//! Places go round in batches. Receivers add them to a `freed` count. A sender whose `stock` has run
//! out locks the `pool`, sweeps the freed places into it, and deals itself a new stock of those
//! that no waiter has a right to. So the two sides share no counter from one sweep to the next.

use std::num::NonZero;
use std::ops::DerefMut;
use std::sync::PoisonError;

use crossbeam_utils::CachePadded;

use super::ceiling::Ceiling;
use super::lanes::{Lanes, sweep};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicUsize, Mutex, advisory};

/// A sweep is worth its cache misses once this many places, or a quarter of the bound, are free.
const WORTH_A_SWEEP: usize = 64;

/// Whether a key may use the headroom. Urgent senders come first in the line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    Urgent,
    Ordinary,
}

/// Tells the keys that may use the headroom.
pub type IsUrgent<K> = Box<dyn Fn(&K) -> bool + Send + Sync>;

struct Senders {
    /// Places for any key. A stock grows only under the pool's lock.
    stock: AtomicUsize,
    /// The places in no stock or freed count, the headroom among them.
    pool: Mutex<usize>,
    /// Items that have found the channel full.
    refused: advisory::AtomicU64,
    /// For each [`Urgency`], over the keys that a forced send of such a key may shed.
    ceilings: [Ceiling; 2],
}

pub struct Places {
    senders: CachePadded<Senders>,
    /// A freed count shrinks only under the pool's lock.
    freed: CachePadded<AtomicUsize>,
    lanes: Lanes,
    pub bound: NonZero<usize>,
    /// The last places, which only urgent keys may use.
    headroom: usize,
}

impl Places {
    pub fn new(bound: NonZero<usize>, headroom: usize, threads: usize) -> Self {
        let (stock, pool) = (AtomicUsize::new(bound.get() - headroom), Mutex::new(headroom));
        let (refused, ceilings) = Default::default();
        Self {
            senders: Senders { stock, pool, refused, ceilings }.into(),
            freed: CachePadded::default(),
            lanes: Lanes::new(bound.get() - headroom, threads),
            bound,
            headroom,
        }
    }

    /// The free places that a key may not use.
    #[inline]
    pub fn withheld(&self, urgency: Urgency) -> usize {
        if urgency == Urgency::Ordinary { self.headroom } else { 0 }
    }

    #[inline]
    pub fn count_refusal(&self) {
        self.senders.refused.fetch_add(1, Relaxed);
    }

    pub fn refused(&self) -> u64 {
        self.senders.refused.load(Relaxed)
    }

    #[inline]
    pub fn ceiling(&self, urgency: Urgency) -> &Ceiling {
        &self.senders.ceilings[urgency as usize]
    }

    /// Follows the push of a key with this `summary`, or of any keys with `u64::MAX`.
    #[inline]
    pub fn raise_ceilings(&self, summary: u64) {
        self.senders.ceilings.iter().for_each(|ceiling| ceiling.raise(summary));
    }

    /// Takes `count` places from the lane's stock, if it has that many.
    #[inline]
    pub fn take_stock(&self, lane: usize, count: usize) -> bool {
        let stock = match self.lanes.get(lane) {
            Some(lane) => &lane.stock,
            None if self.lanes.lacks(lane) => return false,
            None => &self.senders.stock,
        };
        // Taking a place follows the pop that freed it, so the place really is free.
        stock.fetch_update(Acquire, Relaxed, |stock| stock.checked_sub(count)).is_ok()
    }

    #[inline]
    pub fn free(&self, lane: usize, count: usize) {
        match self.lanes.get(lane) {
            Some(lane) => self.lanes.add(&lane.freed, count),
            None => _ = self.freed.fetch_add(count, AcqRel),
        }
    }

    /// Whether a sender that can wait should let more places be freed before it sweeps.
    #[inline]
    pub fn is_early_to_sweep(&self) -> bool {
        !self.lanes.are_in_use()
            && self.freed.load(Relaxed) < WORTH_A_SWEEP.min(self.bound.get() / 4)
    }

    fn lock(&self) -> impl DerefMut<Target = usize> {
        self.senders.pool.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Each [`Self::free`] is seen by the sweeps after this, or itself sees what came before this.
    pub fn barrier(&self) {
        let _pool = self.lock();
        self.freed.fetch_add(0, AcqRel);
        self.lanes.barrier();
    }

    /// The free places. It leaves them all in the pool, where only a sender in its turn gets them.
    pub fn count(&self) -> usize {
        let mut pool = self.lock();
        *pool += self.sweep_all();
        *pool
    }

    /// If it finds nothing, no place outside the pool was free at one moment of the call: the stocks
    /// stay empty once they are swept, and a freed count that is read as 0 has been so since then.
    fn sweep_all(&self) -> usize {
        sweep(&self.senders.stock) + self.lanes.sweep_all() + sweep(&self.freed)
    }

    /// Takes a place or counts a refusal, where nobody ever waits for one.
    #[cfg(not(feature = "traced"))]
    #[inline]
    pub fn take_or_refuse(&self, lane: usize) -> bool {
        let is_taken = self.take_stock(lane, 1) || self.take_pooled(lane, Urgency::Urgent, 0);
        if !is_taken {
            self.count_refusal();
        }
        is_taken
    }

    /// Takes a place if there is one, and deals the lane its share of those that are not `held`.
    pub fn take_pooled(&self, lane: usize, urgency: Urgency, held: usize) -> bool {
        let (mut pool, headroom) = (self.lock(), self.headroom);
        *pool += sweep(&self.freed) + self.lanes.sweep_freed();
        if *pool <= headroom {
            *pool += self.sweep_all();
        }
        if *pool <= self.withheld(urgency) {
            return false;
        }
        if *pool >= headroom + WORTH_A_SWEEP {
            // The flood is over, and rising keys would have every send write the ceilings.
            self.raise_ceilings(u64::MAX);
        }
        *pool -= 1;
        let spare = pool.saturating_sub(headroom).saturating_sub(held);
        *pool -= self.lanes.deal(lane, spare).unwrap_or_else(|share| {
            self.senders.stock.fetch_add(share, Release);
            share
        });
        true
    }
}
