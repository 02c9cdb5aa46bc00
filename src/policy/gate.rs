//! Which policy is in force. `Preset::Adaptive` *opens* the gate under contention, which relaxes the queue, and
//! *closes* it when the contention is over. The other presets never move it.

use super::calm::CalmDetector;
use super::notes::Guard;
use super::rules::gate::count_collision;
use crate::Preset;
use crate::key::Sealed;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicU8, advisory};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Mode {
    /// Only the exact policy's slots hold items.
    Exact,
    /// The exact policy is in force, but other slots may have items left.
    Closing,
    Balanced,
    Paper,
}

impl Mode {
    #[inline(always)]
    pub fn is_exact(self) -> bool {
        matches!(self, Self::Exact | Self::Closing)
    }
}

pub struct Gate {
    /// A [`Mode`]. Only the holder of the first slot changes it from `Exact` or `Closing`.
    mode: AtomicU8,
    adapts: bool,
    /// While this is above 0 it does not close, and one collision opens it.
    reasons_to_stay_open: advisory::AtomicI32,
    is_open_for_good: advisory::AtomicBool,
    /// The holder of the first slot keeps these two: the recent collisions, and that slot's operations at the
    /// last one.
    collisions: advisory::AtomicU64,
    last_collision: advisory::AtomicU64,
    pub calm: CalmDetector,
}

impl Gate {
    /// A queue `is_single` if it can never have a second slot.
    pub fn new(preset: Preset, is_single: bool) -> Self {
        let mode = match preset {
            Preset::Paper => Mode::Paper,
            Preset::Balanced | Preset::Throughput if !is_single => Mode::Balanced,
            _ => Mode::Exact,
        };
        let (mode, adapts) = (AtomicU8::new(mode as u8), preset == Preset::Adaptive && !is_single);
        let (reasons_to_stay_open, is_open_for_good, collisions, last_collision, calm) =
            Default::default();
        Self {
            mode,
            adapts,
            reasons_to_stay_open,
            is_open_for_good,
            collisions,
            last_collision,
            calm,
        }
    }

    #[inline(always)]
    pub fn mode(&self) -> Mode {
        match self.mode.load(Acquire) % 4 {
            0 => Mode::Exact,
            1 => Mode::Closing,
            2 => Mode::Balanced,
            _ => Mode::Paper,
        }
    }

    /// Quicker than matching on [`Self::mode`].
    #[inline(always)]
    pub fn is(&self, mode: Mode) -> bool {
        self.mode.load(Acquire) == mode as u8
    }

    #[inline]
    pub fn adapts(&self) -> bool {
        self.adapts
    }

    #[inline]
    pub fn may_close(&self) -> bool {
        self.adapts && self.reasons_to_stay_open.load(Relaxed) <= 0
    }

    /// The caller holds the `first` slot, for which it had to wait.
    pub fn collided<K: Sealed, V>(&self, first: &Guard<'_, K, V>) {
        if !self.adapts {
            return;
        }
        let now = first.slot().operations();
        let calm = now.wrapping_sub(self.last_collision.load(Relaxed));
        let collisions = count_collision(self.collisions.load(Relaxed), calm);
        self.last_collision.store(now, Relaxed);
        self.collisions.store(collisions.unwrap_or(0), Relaxed);
        if collisions.is_none() || !self.may_close() {
            let was = self.mode.swap(Mode::Balanced as u8, Release);
            if was != Mode::Balanced as u8 {
                self.calm.note_opening(now, was == Mode::Closing as u8);
            }
        }
    }

    /// Opens an adaptive queue's gate. The caller holds the `_first` slot.
    pub fn open<K: Sealed, V>(&self, _first: &Guard<'_, K, V>) {
        self.mode.swap(Mode::Balanced as u8, Release);
    }

    /// Says whether it was open.
    pub fn start_closing(&self) -> bool {
        self.mode
            .compare_exchange(Mode::Balanced as u8, Mode::Closing as u8, AcqRel, Relaxed)
            .is_ok()
    }

    /// The caller has held the `_first` slot since it saw `Closing`, and has found the relaxed slots empty.
    pub fn finish_closing<K: Sealed, V>(&self, _first: &Guard<'_, K, V>) {
        self.mode.swap(Mode::Exact as u8, Release);
    }

    /// Adds a reason for an open gate to stay so, or takes one away.
    pub fn keep_open(&self, adds: bool) {
        self.reasons_to_stay_open.fetch_add(if adds { 1 } else { -1 }, Relaxed);
    }

    pub fn keep_open_for_good(&self) {
        if !self.is_open_for_good.load(Relaxed) && !self.is_open_for_good.swap(true, Relaxed) {
            self.keep_open(true);
        }
    }
}
