//! A bounded channel's free places. A send takes one before it pushes, and a receive frees one after
//! it pops, so the channel never holds more than its bound.
//!
//! Places go round in batches. Receivers add them to a `freed` count. A sender whose `stock` has run
//! out locks the `pool`, sweeps the freed places into it, and deals itself a new stock of those
//! that no waiter has a right to. So the two sides share no counter from one sweep to the next.

use std::num::NonZero;
use std::ops::DerefMut;
use std::sync::{OnceLock, PoisonError};

use crossbeam_utils::CachePadded;

use crate::queue::ceiling::Ceiling;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicUsize, Mutex, advisory};

/// A relaxed channel gets one lane for this many places. With fewer, stocks would keep running dry,
/// and a sweep costs more than sharing a counter.
const PLACES_PER_LANE: usize = if cfg!(loom) { 1 } else { 128 };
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

/// One thread's counts while the queue is relaxed.
#[derive(Default)]
struct Lane {
    stock: AtomicUsize,
    freed: AtomicUsize,
}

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
    /// They are made under the pool's lock when the queue first relaxes, and number a power of two.
    lanes: OnceLock<Box<[CachePadded<Lane>]>>,
    most_lanes: usize,
    pub bound: NonZero<usize>,
    /// The last places, which only urgent keys may use.
    headroom: usize,
}

impl Places {
    pub fn new(bound: NonZero<usize>, headroom: usize, threads: usize) -> Self {
        let most_lanes =
            ((bound.get() - headroom) / PLACES_PER_LANE).min(threads).next_power_of_two();
        let (stock, pool) = (AtomicUsize::new(bound.get() - headroom), Mutex::new(headroom));
        let (refused, ceilings) = Default::default();
        Self {
            senders: Senders { stock, pool, refused, ceilings }.into(),
            freed: CachePadded::default(),
            lanes: OnceLock::new(),
            most_lanes,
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

    #[inline]
    fn lanes(&self) -> &[CachePadded<Lane>] {
        self.lanes.get().map_or(&[], |lanes| lanes)
    }

    /// The stock and the freed count for a thread in this `lane` of the queue.
    #[inline]
    fn counts(&self, lane: usize) -> (&AtomicUsize, &AtomicUsize) {
        match (lane > 0).then(|| self.lanes().get(lane & (self.most_lanes - 1))) {
            Some(Some(lane)) => (&lane.stock, &lane.freed),
            _ => (&self.senders.stock, &self.freed),
        }
    }

    #[inline]
    fn lacks_lanes(&self, lane: usize) -> bool {
        lane > 0 && self.most_lanes > 1 && self.lanes.get().is_none()
    }

    /// Takes `count` places from the lane's stock, if it has that many.
    #[inline]
    pub fn take_stock(&self, lane: usize, count: usize) -> bool {
        // Taking a place follows the pop that freed it, so the place really is free.
        let take =
            |stock: &AtomicUsize| stock.fetch_update(Acquire, Relaxed, |n| n.checked_sub(count));
        !self.lacks_lanes(lane) && take(self.counts(lane).0).is_ok()
    }

    #[inline]
    pub fn free(&self, lane: usize, count: usize) {
        self.counts(lane).1.fetch_add(count, AcqRel);
    }

    /// Whether a sender that can wait should let more places be freed before it sweeps.
    #[inline]
    pub fn is_early_to_sweep(&self) -> bool {
        self.lanes.get().is_none()
            && self.freed.load(Relaxed) < WORTH_A_SWEEP.min(self.bound.get() / 4)
    }

    fn freed_counts(&self) -> impl Iterator<Item = &AtomicUsize> {
        [&*self.freed].into_iter().chain(self.lanes().iter().map(|lane| &lane.freed))
    }

    fn lock(&self) -> impl DerefMut<Target = usize> {
        self.senders.pool.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Each [`Self::free`] is seen by the sweeps after this, or itself sees what came before this.
    pub fn barrier(&self) {
        // A lane that is made later is ordered after this.
        drop(self.lock());
        self.freed_counts().for_each(|freed| _ = freed.fetch_add(0, AcqRel));
    }

    /// The free places. It leaves them all in the pool, where only a sender in its turn gets them.
    pub fn count(&self) -> usize {
        let mut pool = self.lock();
        *pool += self.sweep_all();
        *pool
    }

    fn sweep_freed(&self) -> usize {
        self.freed_counts().map(sweep).sum()
    }

    /// If it finds nothing, no place outside the pool was free at one moment of the call: the stocks
    /// stay empty once they are swept, and a freed count that is read as 0 has been so since then.
    fn sweep_all(&self) -> usize {
        let stocks = self.lanes().iter().map(|lane| &lane.stock).chain([&self.senders.stock]);
        stocks.map(sweep).sum::<usize>() + self.sweep_freed()
    }

    /// Takes a place if there is one, and deals the lane its share of up to `more`.
    pub fn take_pooled(&self, lane: usize, urgency: Urgency, more: usize) -> bool {
        let (mut pool, headroom) = (self.lock(), self.headroom);
        *pool += self.sweep_freed();
        if *pool <= headroom {
            *pool += self.sweep_all();
        }
        if *pool <= self.withheld(urgency) {
            return false;
        } else if self.lacks_lanes(lane) {
            self.lanes.get_or_init(|| make_lanes(self.most_lanes));
        }
        if *pool >= headroom + WORTH_A_SWEEP {
            // The flood is over, and rising keys would have every send write the ceilings.
            self.raise_ceilings(u64::MAX);
        }
        // What an urgent key is offered includes the headroom.
        let more = more.saturating_sub(headroom - self.withheld(urgency));
        let dealt = more.min((*pool - 1).saturating_sub(headroom)) / self.lanes().len().max(1);
        *pool -= 1 + dealt;
        self.counts(lane).0.fetch_add(dealt, Release);
        true
    }
}

fn sweep(count: &AtomicUsize) -> usize {
    if count.load(Relaxed) > 0 { count.swap(0, AcqRel) } else { 0 }
}

/// Gives none if there is no memory for them.
fn make_lanes(count: usize) -> Box<[CachePadded<Lane>]> {
    let mut lanes = Vec::new();
    if lanes.try_reserve_exact(count).is_ok() {
        lanes.resize_with(count, CachePadded::default);
    }
    lanes.into()
}
