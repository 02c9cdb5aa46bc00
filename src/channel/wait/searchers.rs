//! A lobby's threads that are about to look for a unit: those that spin, and those that have been
//! woken. Nobody else need be woken for the units that they will find, if they get a CPU.

use crate::channel::clock::{Micros, has_passed};
use crate::channel::tuning::LONGEST_SEARCH;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{AtomicU64, advisory};

/// Names the searchers that were counted together.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Epoch(u32);

#[derive(Default)]
pub struct Searchers {
    /// The present [`Epoch`], above their number.
    word: AtomicU64,
    /// When the last of them began, or was seen to run.
    began: advisory::AtomicU32,
}

fn epoch(word: u64) -> Epoch {
    Epoch((word >> 32) as u32)
}

impl Searchers {
    #[inline]
    pub fn count(&self) -> usize {
        self.word.load(Acquire) as u32 as usize
    }

    pub fn join(&self, now: Micros) -> Epoch {
        self.began.store(now, Relaxed);
        epoch(self.word.fetch_add(1, AcqRel))
    }

    /// One of them still has its CPU.
    pub fn renew(&self, now: Micros) {
        if has_passed(LONGEST_SEARCH / 2, self.began.load(Relaxed), now) {
            self.began.store(now, Relaxed);
        }
    }

    pub fn leave(&self, own: Epoch) {
        _ = self.word.fetch_update(AcqRel, Acquire, |word| (epoch(word) == own).then(|| word - 1));
    }

    /// Stops counting on them if they have stalled. Each still notifies the supply when it leaves.
    pub fn review(&self, now: Micros) {
        let word = self.word.load(Acquire);
        if word as u32 > 0 && has_passed(LONGEST_SEARCH, self.began.load(Relaxed), now) {
            let next = u64::from(epoch(word).0.wrapping_add(1)) << 32;
            _ = self.word.compare_exchange(word, next, AcqRel, Acquire);
        }
    }
}
