//! A bounded channel's free places. A send takes one before it pushes, and a receive frees one after
//! it pops, so the channel never holds more than its bound.
//!
//! Places go round in batches. Receivers add them to a `freed` count. A sender whose `stock` has run
//! out locks the `central` count, sweeps the freed places into it, and deals itself a new stock of those
//! that no waiter has a right to. So the two sides share no counter from one sweep to the next.

use std::cmp::Ordering;
use std::num::NonZero;
use std::ops::DerefMut;
use std::sync::PoisonError;

use crossbeam_utils::CachePadded;

use super::ceiling::Ceiling;
use super::shards::{Shards, sweep};
use super::tuning::FAR_FROM_FULL;
use crate::Key;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicUsize, Mutex, advisory};

/// Whether a key may use the headroom. Urgent senders come first in the line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    Urgent,
    Ordinary,
}

/// What a sender's place in the line goes by. Its key stays there for as long as it waits.
pub struct Rank<K> {
    pub urgency: Urgency,
    pub key: K,
}

impl<K: Key> Rank<K> {
    pub fn order(a: &Self, b: &Self) -> Ordering {
        a.urgency.cmp(&b.urgency).then_with(|| a.key.full_order(&b.key))
    }
}

/// Tells the keys that may use the headroom.
pub type IsUrgent<K> = Box<dyn Fn(&K) -> bool + Send + Sync>;

struct Senders {
    /// Places for any key. A stock grows only under the central count's lock.
    stock: AtomicUsize,
    /// The places in no stock or freed count, the headroom among them.
    central: Mutex<usize>,
    /// Items that have found the channel full.
    refused: advisory::AtomicU64,
    /// For each [`Urgency`], over the keys that a forced send of such a key may shed.
    ceilings: [Ceiling; 2],
}

pub struct Places {
    senders: CachePadded<Senders>,
    /// A freed count shrinks only under the central count's lock.
    freed: CachePadded<AtomicUsize>,
    shards: Shards,
    pub bound: NonZero<usize>,
    /// The last places, which only urgent keys may use.
    headroom: usize,
}

impl Places {
    pub fn new(bound: NonZero<usize>, headroom: usize, threads: usize) -> Self {
        let (stock, central) = (AtomicUsize::new(bound.get() - headroom), Mutex::new(headroom));
        let (refused, ceilings) = Default::default();
        Self {
            senders: Senders { stock, central, refused, ceilings }.into(),
            freed: CachePadded::default(),
            shards: Shards::new(bound.get() - headroom, threads),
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

    /// Takes `count` places from the shard's stock, if it has that many.
    #[inline]
    pub fn take_stock(&self, shard: usize, count: usize) -> bool {
        let stock = match self.shards.get(shard) {
            Some(shard) => &shard.stock,
            None if self.shards.lacks(shard) => return false,
            None => &self.senders.stock,
        };
        // Taking a place follows the pop that freed it, so the place really is free.
        stock.fetch_update(Acquire, Relaxed, |stock| stock.checked_sub(count)).is_ok()
    }

    #[inline]
    pub fn free(&self, shard: usize, count: usize) {
        match self.shards.get(shard) {
            Some(shard) => self.shards.add(&shard.freed, count),
            None => _ = self.freed.fetch_add(count, AcqRel),
        }
    }

    fn lock(&self) -> impl DerefMut<Target = usize> {
        self.senders.central.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Each [`Self::free`] is seen by the sweeps after this, or itself sees what came before this.
    pub fn barrier(&self) {
        let _central = self.lock();
        self.freed.fetch_add(0, AcqRel);
        self.shards.barrier();
    }

    /// The free places. It leaves them all in the central count, where only a sender in its turn gets them.
    pub fn count(&self) -> usize {
        let mut central = self.lock();
        *central += self.sweep_all();
        *central
    }

    /// If it finds nothing, no place outside the central count was free at one moment of the call: the stocks
    /// stay empty once they are swept, and a freed count that is read as 0 has been so since then.
    fn sweep_all(&self) -> usize {
        sweep(&self.senders.stock) + self.shards.sweep_all() + sweep(&self.freed)
    }

    /// Takes a place or counts a refusal, where nobody ever waits for one.
    #[cfg(not(feature = "traced"))]
    #[inline]
    pub fn take_or_refuse(&self, shard: usize) -> bool {
        let is_taken = self.take_stock(shard, 1) || self.take_central(shard, Urgency::Urgent, 0);
        if !is_taken {
            self.count_refusal();
        }
        is_taken
    }

    /// Takes a place if there is one, and deals the shard its share of those that are not `held`.
    pub fn take_central(&self, shard: usize, urgency: Urgency, held: usize) -> bool {
        let (mut central, headroom) = (self.lock(), self.headroom);
        *central += sweep(&self.freed) + self.shards.sweep_freed();
        if *central <= headroom {
            *central += self.sweep_all();
        }
        if *central <= self.withheld(urgency) {
            return false;
        }
        if *central >= headroom + FAR_FROM_FULL {
            self.raise_ceilings(u64::MAX);
        }
        *central -= 1;
        let spare = central.saturating_sub(headroom).saturating_sub(held);
        *central -= self.shards.deal(shard, spare).unwrap_or_else(|share| {
            self.senders.stock.fetch_add(share, Release);
            share
        });
        true
    }
}
