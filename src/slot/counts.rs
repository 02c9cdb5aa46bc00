//! What a slot counts.

use crate::observe::{self, Part};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, advisory};

/// A count that only a slot's holder adds to. Whoever reads that an item has left then also reads that it
/// was pushed, in whichever slot.
#[derive(Default)]
pub struct Tally(advisory::AtomicU64);

impl Tally {
    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Acquire)
    }

    /// It needs no atomic update, as the lock keeps writers apart.
    #[inline(always)]
    pub(super) fn add(&self, items: usize) {
        self.0.store(self.0.load(Relaxed).wrapping_add(items as u64), Release);
    }
}

/// A count that any thread adds to.
#[derive(Default)]
pub struct Counter(advisory::AtomicU64);

impl Counter {
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[cold]
    pub fn add_one(&self) {
        observe::update(Part::Counts, self);
        self.0.fetch_add(1, Relaxed);
    }
}

/// Events off the fast path, kept off its lines too.
#[derive(Default)]
pub struct RareCounts {
    pub failed_locks: Counter,
    pub empty_probes: Counter,
    /// Items that have left other than by a pop or a move.
    pub removed: Tally,
    /// The items of the slot's crossings, beyond the first of each.
    pub(super) further_crossed: Tally,
    /// Locks by threads of other domains that have only compared keys.
    pub(super) remote_looks: Tally,
    /// The slot's operations when somebody last asked for the recent ones.
    pub(super) reported: advisory::AtomicU64,
    /// How often items have moved here from another slot.
    pub(super) arrivals: AtomicU64,
}
