//! Which policy is in force. `Preset::Adaptive` opens the gate under contention and closes it when
//! the contention is over; the other presets never move it.

use std::cell::Cell;

use super::{Cursor, Exact};
use crate::Preset;
use crate::host;
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::slot::{Guard, Slot, Slots};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicU8, Purpose, Wait, advisory};

/// Each collision adds 1 to the pressure, which opens the gate at this level. It takes many in quick
/// succession, so chance meetings of threads that mostly do other things leave the queue exact.
const PRESSURE_TO_OPEN: u64 = if cfg!(loom) { 1 } else { 32 };
/// This many operations without a collision take 1 off the pressure.
const OPERATIONS_PER_RELIEF: u64 = 32;
/// The most looks that a cursor makes between two probes for other threads. A probe costs
/// a busy queue a few cache misses, and a calm one stays relaxed until the next.
const LOOKS_PER_PROBE: usize = if cfg!(loom) { 1 } else { 16 };
/// A longer run of pops than this counts as several looks.
const POPS_PER_LOOK: u32 = 32;
/// A closing that is undone within this many operations was a mistake, as when producers wait for one
/// busy consumer. Each in a row halves the odds of the next, until `QUIET_POPS` see no push.
const BRIEF_CLOSING: u64 = 4096;
const MOST_MISTAKES: u8 = 9;
const QUIET_POPS: u64 = 100;
/// A probe reads every lock this many times. A thread that is busy enough to need the open gate is
/// all but sure to be caught holding one.
const ROUNDS_PER_PROBE: usize = if cfg!(loom) { 1 } else { 48 };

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
    props: advisory::AtomicI32,
    is_propped_for_good: advisory::AtomicBool,
    /// The holder of the first slot keeps these two: the pressure, and that slot's operations at
    /// the last collision.
    pressure: advisory::AtomicU64,
    last_collision: advisory::AtomicU64,
    /// The first slot's operations at the last closing, and the mistaken closings in a row.
    last_closing: advisory::AtomicU64,
    mistakes: advisory::AtomicU8,
    /// All pushes and pops so far, when a probe after a mistake last saw the pushes change.
    pushed: advisory::AtomicU64,
    popped: advisory::AtomicU64,
}

/// A cursor's looks until its next probe.
#[derive(Default)]
pub struct Probes(Cell<u32>);

impl Probes {
    /// The cursor has just met another thread, which spares it the next probe.
    pub fn postpone(&self) {
        self.0.set(LOOKS_PER_PROBE as u32 - 1);
    }
}

impl Gate {
    /// `single` says that the queue can never have a second slot.
    pub fn new(preset: Preset, single: bool) -> Self {
        let mode = match preset {
            Preset::Paper => Mode::Paper,
            Preset::Balanced | Preset::Throughput if !single => Mode::Balanced,
            _ => Mode::Exact,
        };
        Self {
            mode: AtomicU8::new(mode as u8),
            adapts: preset == Preset::Adaptive && !single,
            props: 0.into(),
            is_propped_for_good: false.into(),
            pressure: 0.into(),
            last_collision: 0.into(),
            last_closing: 0.into(),
            mistakes: 0.into(),
            pushed: 0.into(),
            popped: 0.into(),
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

    #[inline]
    pub fn adapts(&self) -> bool {
        self.adapts
    }

    /// Quicker than matching on [`Self::mode`].
    #[inline(always)]
    pub fn is(&self, mode: Mode) -> bool {
        self.mode.load(Acquire) == mode as u8
    }

    /// The caller holds the `first` slot, for which it had to wait.
    pub fn collided<K: Sealed, V>(&self, first: &Guard<'_, K, V>) {
        if self.adapts {
            let now = first.slot().operations();
            let calm = now.wrapping_sub(self.last_collision.load(Relaxed));
            let pressure = self.pressure.load(Relaxed).saturating_sub(calm / OPERATIONS_PER_RELIEF);
            self.last_collision.store(now, Relaxed);
            self.pressure.store((pressure + 1) % PRESSURE_TO_OPEN, Relaxed);
            if pressure + 1 == PRESSURE_TO_OPEN || self.props.load(Relaxed) > 0 {
                let was_brief = now.wrapping_sub(self.last_closing.load(Relaxed)) < BRIEF_CLOSING;
                let mistakes = (self.mistakes.load(Relaxed) + 1).min(MOST_MISTAKES);
                match self.mode.swap(Mode::Balanced as u8, Release) {
                    was if was == Mode::Balanced as u8 => {}
                    was if was == Mode::Closing as u8 && was_brief => {
                        self.mistakes.store(mistakes, Relaxed)
                    }
                    _ => self.mistakes.store(0, Relaxed),
                }
            }
        }
    }

    /// Opens an adaptive queue's gate. The caller holds the `_first` slot.
    pub fn open<K: Sealed, V>(&self, _first: &Guard<'_, K, V>) {
        self.mode.swap(Mode::Balanced as u8, Release);
    }

    /// Adds a reason for an open gate to stay so, or takes one away.
    pub fn prop(&self, adds: bool) {
        self.props.fetch_add(if adds { 1 } else { -1 }, Relaxed);
    }

    pub fn prop_for_good(&self) {
        if !self.is_propped_for_good.load(Relaxed) && !self.is_propped_for_good.swap(true, Relaxed)
        {
            self.prop(true);
        }
    }

    /// Now and then probes an open queue, and starts to close it if no other thread is at work.
    #[inline]
    pub fn closes<K: Sealed, V>(&self, slots: &Slots<K, V>, exact: Exact, cursor: &Cursor) -> bool {
        self.adapts && self.props.load(Relaxed) <= 0 && self.probe(slots, exact, cursor)
    }

    #[inline(never)]
    fn probe<K: Sealed, V>(&self, slots: &Slots<K, V>, exact: Exact, cursor: &Cursor) -> bool {
        let looks = 1 + cursor.worker.run.length() / POPS_PER_LOOK;
        if let Some(left) = cursor.probes.0.get().checked_sub(looks) {
            cursor.probes.0.set(left);
            return false;
        }
        if !cursor.one_in(1 << self.mistakes.load(Relaxed)) && !self.have_pushes_stopped(slots) {
            // That check takes a line from every producer, so with more of them it is rarer.
            let looks = (slots.entries().len() / 2).clamp(LOOKS_PER_PROBE / 4, 2 * LOOKS_PER_PROBE);
            cursor.probes.0.set(looks as u32);
            return false;
        }
        // At random, or cursors that work in step would all put it off for as long as one does.
        cursor.probes.0.set(cursor.below(LOOKS_PER_PROBE) as u32);
        for _ in 0..ROUNDS_PER_PROBE {
            host::spin_loop();
            // Its own domain comes first, as those locks are near.
            let is_rival = |slot| exact.has_rival_in(slot);
            if slots.listed(Some(cursor.domain())).any(is_rival) || slots.listed(None).any(is_rival)
            {
                return false;
            }
        }
        let [open, closing] = [Mode::Balanced as u8, Mode::Closing as u8];
        let closes = self.mode.compare_exchange(open, closing, AcqRel, Relaxed).is_ok();
        if closes {
            self.last_closing.store(slots[0].operations(), Relaxed);
        }
        closes
    }

    fn have_pushes_stopped<K: Sealed, V>(&self, slots: &Slots<K, V>) -> bool {
        let (mut pushed, mut popped) = (0u64, 0u64);
        for slot in slots.listed(None) {
            observe::read(Part::Lock, &slot.lock, 1);
            (pushed, popped) =
                (pushed.wrapping_add(slot.pushed()), popped.wrapping_add(slot.popped()));
        }
        if self.pushed.swap(pushed, Relaxed) != pushed {
            self.popped.store(popped, Relaxed);
        }
        popped.saturating_sub(self.popped.load(Relaxed)) >= QUIET_POPS
    }

    /// Ends the closing if only the exact policy's slots have items. The caller holds the first
    /// slot, and has seen `Closing` since it locked it.
    pub fn try_finish_closing<K: Sealed, V>(&self, slots: &Slots<K, V>, exact: Exact) {
        let others = || slots.iter().skip(exact.slots());
        // Only a slot's lock rules out a push that began while the gate was open, and only the
        // registrar's a slot that is being added for one.
        let is_empty =
            |slot: &Slot<K, V>| slot.try_lock(Purpose::Upkeep).is_some_and(|slot| slot.len() == 0);
        if slots.listed(None).skip(exact.slots()).all(|slot| slot.len() == 0)
            && slots.registrar(Wait::Never).is_some()
            && others().all(is_empty)
        {
            self.mode.swap(Mode::Exact as u8, Release);
            slots.listed(None).for_each(|slot| slots.unlist(slot));
        }
    }
}
