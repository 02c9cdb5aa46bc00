//! The age of a slot's oldest items, which decides between slots whose keys are equal.
//!
//! Items carry no time stamp. A slot instead counts *laps*: a lap ends when as many items have left
//! as were there when it began. Each slot is first in, first out, so if all slots keep level in
//! laps, every item waits for about one lap of the whole queue, as it would in a single FIFO.

use super::tuning::{LAGS_PER_LAP, LEAST_LAG, SHORTEST_LAP};
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{AtomicU32, AtomicU64};

/// One lap.
const LAP: u32 = 1 << 28;
/// A slot that lags by more was empty meanwhile, and its items are not as old as they look.
const GREATEST_LAG: u32 = LAP / 2;

/// A number of laps, in fixed point. The slot with the smaller one has the older items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Age(u64);

/// A slot's laps. Only the slot's holder changes it.
#[derive(Default)]
pub struct AgeClock {
    now: AtomicU64,
    /// What one item adds in this lap, and the items left in it.
    step: AtomicU32,
    left: AtomicU32,
}

impl AgeClock {
    #[inline]
    pub fn now(&self) -> Age {
        Age(self.now.load(Relaxed))
    }

    /// Slots that are past this have to give way to this one, if so many `lags` are tolerated.
    #[inline]
    pub fn due(&self, lags: u64) -> Age {
        let lag = (self.step.load(Relaxed) * LEAST_LAG).max(LAP / LAGS_PER_LAP);
        Age(self.now.load(Relaxed).wrapping_add(lags * u64::from(lag)))
    }

    /// Notes that `served` items have left, and `len` remain.
    #[inline]
    pub fn advance(&self, served: usize, len: usize) {
        if served > 0 && self.left.load(Relaxed) == 0 {
            let items = (len + served).clamp(SHORTEST_LAP, LAP as usize) as u32;
            self.left.store(items.min((len + served) as u32), Relaxed);
            self.step.store(LAP / items, Relaxed);
        }
        let served = (served as u32).min(self.left.load(Relaxed));
        let gain = served * self.step.load(Relaxed);
        self.now.store(self.now.load(Relaxed).wrapping_add(gain.into()), Relaxed);
        self.left.store(self.left.load(Relaxed) - served, Relaxed);
    }

    /// Brings the one of two clocks that has lost step close to the other.
    #[inline]
    pub fn meet(&self, other: &Self) {
        self.catch_up(other);
        other.catch_up(self);
    }

    #[inline]
    fn catch_up(&self, other: &Self) {
        let least = other.now.load(Relaxed).saturating_sub(GREATEST_LAG.into());
        self.now.store(self.now.load(Relaxed).max(least), Relaxed);
    }

    /// An empty slot has taken `count` items from `source`. They age as they would have there.
    pub fn inherit(&self, source: &Self, count: usize) {
        self.now.store(source.now.load(Relaxed), Relaxed);
        self.step.store(source.step.load(Relaxed), Relaxed);
        self.left.store(count as u32, Relaxed);
    }
}
