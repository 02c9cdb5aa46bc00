//! How many slots are open to pushes: fixed for most presets, and set by contention for `Adaptive`.

use std::cell::Cell;

use crossbeam_utils::CachePadded;

use crate::sync::AtomicU64;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::advisory::AtomicU32;

/// A cursor widens the queue when its waits for locks, less one for each calm choice,
/// reach this. It takes several collisions in quick succession, so that chance meetings of threads
/// that are mostly doing other things leave the queue exact.
const PRESSURE_TO_WIDEN: u32 = if cfg!(loom) { 1 } else { 32 };
/// Choices in a row in which a cursor meets no held lock before it votes to narrow the queue. Busy
/// cursors seldom get this far, and so seldom write the shared count.
const CALM_TO_VOTE: u32 = 4;
/// Votes that halve the width. Each further halving takes `CALM_TO_VOTE` more.
const VOTES_TO_NARROW: u32 = if cfg!(loom) { 1 } else { 12 };

/// A width, above a count of changes that tells apart two spells at one width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting(u64);

/// Where a queue's items go, and where they may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    /// All are in the first slot.
    Exact,
    /// New ones go to the first slot, but others may still have some.
    Closing,
    /// New ones go to about this many slots, at least 2.
    Open(u32),
}

impl Setting {
    /// No throttle ever has this setting.
    pub const NONE: Self = Self(u64::MAX);

    #[inline]
    pub fn width(self) -> Width {
        match (self.0 >> 32) as u32 {
            0 => Width::Exact,
            1 => Width::Closing,
            open => Width::Open(open),
        }
    }

    fn then(self, width: u32) -> Self {
        Self(u64::from(width) << 32 | u64::from((self.0 as u32).wrapping_add(1)))
    }
}

/// One cursor's recent experience of contention.
#[derive(Default)]
pub struct Gauge {
    pressure: Cell<u32>,
    /// Whether it has met a held lock since its last choice.
    collided: Cell<bool>,
    /// Calm choices still needed before it votes. A new cursor votes at once.
    until_vote: Cell<u32>,
}

pub struct Throttle {
    /// Operations check it while they hold their slot. So a thread that has changed it, and then
    /// locked a slot, knows that nothing more arrives there under the old setting.
    setting: AtomicU64,
    /// The widest setting, if contention may change it.
    adapts_up_to: Option<u32>,
    votes: CachePadded<AtomicU32>,
}

impl Throttle {
    fn new(width: u32, adapts_up_to: Option<u32>) -> Self {
        let setting = AtomicU64::new(Setting(0).then(width).0);
        Self { setting, adapts_up_to, votes: CachePadded::default() }
    }

    /// Every one of `slots` is always open.
    pub fn fixed(slots: usize) -> Self {
        Self::new(if slots == 1 { 0 } else { u32::MAX / 2 }, None)
    }

    /// Exact at first, and at most `widest` wide.
    pub fn adaptive(widest: usize) -> Self {
        Self::new(0, (widest > 1).then(|| widest.next_power_of_two() as u32))
    }

    #[inline(always)]
    pub fn setting(&self) -> Setting {
        Setting(self.setting.load(Acquire))
    }

    /// Has no effect if the setting is no longer `seen`.
    fn change(&self, seen: Setting, width: u32) {
        let _ = self.setting.compare_exchange(seen.0, seen.then(width).0, AcqRel, Relaxed);
    }

    /// The caller has locked every slot but the first under the setting `seen`, and found it empty.
    pub fn closed(&self, seen: Setting) {
        self.change(seen, 0);
    }

    /// A cursor had to wait for the slot that it was meant to use.
    #[cold]
    pub fn collided(&self, gauge: &Gauge, seen: Setting) {
        let Some(widest) = self.adapts_up_to else { return };
        self.stir(gauge);
        gauge.collided.set(true);
        gauge.pressure.set(gauge.pressure.get() + 1);
        if gauge.pressure.get() >= PRESSURE_TO_WIDEN {
            gauge.pressure.set(0);
            match seen.width() {
                Width::Open(width) if width >= widest => {}
                Width::Open(width) => self.change(seen, width * 2),
                Width::Exact | Width::Closing => self.change(seen, 2),
            }
        }
    }

    /// A cursor has made a choice, in which it saw another thread at work or did not.
    #[inline]
    pub fn chose(&self, gauge: &Gauge, seen: Setting, saw_others: bool) {
        if self.adapts_up_to.is_none() {
            return;
        }
        let collided = gauge.collided.take();
        gauge.pressure.set(gauge.pressure.get().saturating_sub((!collided).into()));
        let Width::Open(width) = seen.width() else { return };
        if saw_others || collided {
            self.stir(gauge);
        } else if gauge.until_vote.get() > 0 {
            gauge.until_vote.set(gauge.until_vote.get() - 1);
        } else if self.votes.fetch_add(1, Relaxed) + 1 >= VOTES_TO_NARROW {
            let kept = if width > 2 { VOTES_TO_NARROW.saturating_sub(CALM_TO_VOTE) } else { 0 };
            self.votes.store(kept, Relaxed);
            self.change(seen, width / 2);
        }
    }

    fn stir(&self, gauge: &Gauge) {
        if gauge.until_vote.replace(CALM_TO_VOTE) == 0 {
            self.votes.store(0, Relaxed);
        }
    }
}
