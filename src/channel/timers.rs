//! What the receivers of [`super::due`] wait for: the lead, and then its alarm.

use super::wait::{Supply, Waiters};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicU8, AtomicU64};

#[derive(Default)]
pub struct Timers {
    pub lead: Lead,
    pub alarm: Alarm,
}

impl Timers {
    pub fn sleeps(&self) -> u64 {
        self.lead.waiters.sleeps() + self.alarm.waiters.sleeps()
    }
}

/// There is no leader.
const VACANT: u8 = 0;
const TAKEN: u8 = 1;
/// Another receiver has had an item during this lead.
const OVERTAKEN: u8 = 2;
/// The leader has found nothing since, and the next item is its own.
const STARVING: u8 = 3;

#[derive(Default)]
pub struct Lead {
    state: AtomicU8,
    waiters: Waiters,
}

impl Supply for Lead {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    fn count(&self, _: Option<usize>, _: usize) -> usize {
        usize::from(self.state.load(Acquire) == VACANT)
    }
}

impl Lead {
    pub fn supply(&self) -> &dyn Supply {
        self
    }

    pub fn take(&self) -> bool {
        self.advance(VACANT, TAKEN)
    }

    pub fn pass(&self) {
        self.state.swap(VACANT, Release);
        self.supply().notify_all();
    }

    pub fn note_overtaking(&self) {
        self.advance(TAKEN, OVERTAKEN);
    }

    pub fn note_miss(&self) {
        self.advance(OVERTAKEN, STARVING);
    }

    pub fn starves(&self) -> bool {
        self.state.load(Relaxed) == STARVING
    }

    fn advance(&self, from: u8, to: u8) -> bool {
        self.state.fetch_update(Acquire, Relaxed, |state| (state == from).then_some(to)).is_ok()
    }
}

/// The alarm while no leader needs it.
const RUNG: u64 = 0;

#[derive(Default)]
pub struct Alarm {
    /// A send of a key whose summary is below this rings it.
    level: AtomicU64,
    waiters: Waiters,
}

impl Supply for Alarm {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    fn count(&self, _: Option<usize>, _: usize) -> usize {
        usize::from(self.has_rung())
    }
}

impl Alarm {
    pub fn supply(&self) -> &dyn Supply {
        self
    }

    /// Sets it to ring for every key.
    pub fn set(&self) {
        self.level.swap(u64::MAX, AcqRel);
    }

    /// Has it ring only for keys below this `summary`, unless it has rung already.
    pub fn lower(&self, summary: u64) {
        self.level.fetch_min(summary.max(RUNG + 1), AcqRel);
    }

    /// The caller has just used a slot, whose lock orders this after the leader's barrier.
    #[inline(always)]
    pub fn announce(&self, summary: u64) {
        if summary.min(u64::MAX - 1) < self.level.load(Relaxed) {
            self.ring();
        }
    }

    /// Has the leader look again.
    #[cold]
    pub fn ring(&self) {
        if self.level.swap(RUNG, AcqRel) != RUNG {
            self.supply().notify_all();
        }
    }

    pub fn has_rung(&self) -> bool {
        self.level.load(Acquire) == RUNG
    }
}
