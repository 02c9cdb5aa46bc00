//! A lobby's threads that are about to look for a unit: those that spin, and those that have been
//! woken. Nobody else need be woken for the units that they will find, if they get a CPU.

use crate::host;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{AtomicU64, advisory};

/// A time in microseconds. It wraps, which keeps a channel small.
pub type Micros = u32;

/// Searchers that take longer than this are no longer counted on, as they may have no CPU. It is
/// about what a wake-up takes.
const STALL: Micros = 20;

/// No time passes under loom, where a model must take the same steps at any speed.
pub fn now() -> Micros {
    if cfg!(loom) { 0 } else { host::now().as_micros() as Micros }
}

/// Whether so much `time` has passed between `then` and `now`. Another thread may have read the clock
/// for `then` a little later.
pub fn has_passed(time: Micros, then: Micros, now: Micros) -> bool {
    now.wrapping_sub(then) >= time && then.wrapping_sub(now) > time
}

/// Names the searchers that were counted together.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Party(u32);

#[derive(Default)]
pub struct Searchers {
    /// The present [`Party`], above its size.
    word: AtomicU64,
    /// When the last of them began, or was seen to run.
    began: advisory::AtomicU32,
}

fn party(word: u64) -> Party {
    Party((word >> 32) as u32)
}

impl Searchers {
    #[inline]
    pub fn count(&self) -> usize {
        self.word.load(Acquire) as u32 as usize
    }

    pub fn join(&self, now: Micros) -> Party {
        self.began.store(now, Relaxed);
        party(self.word.fetch_add(1, AcqRel))
    }

    /// One of them still has its CPU.
    pub fn renew(&self, now: Micros) {
        if has_passed(STALL / 2, self.began.load(Relaxed), now) {
            self.began.store(now, Relaxed);
        }
    }

    pub fn leave(&self, own: Party) {
        _ = self.word.fetch_update(AcqRel, Acquire, |word| (party(word) == own).then(|| word - 1));
    }

    /// Stops counting on them if they have stalled. Each still serves the supply when it leaves.
    pub fn review(&self, now: Micros) {
        let word = self.word.load(Acquire);
        if word as u32 > 0 && has_passed(STALL, self.began.load(Relaxed), now) {
            let next = u64::from(party(word).0.wrapping_add(1)) << 32;
            _ = self.word.compare_exchange(word, next, AcqRel, Acquire);
        }
    }
}
