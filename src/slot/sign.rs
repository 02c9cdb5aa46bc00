//! What a slot shows to threads that do not hold it.

use numaq_platform::CpuId;

use super::Age;
use super::age::AgeClock;
use crate::observe::{self, Part};
use crate::seq::{Hint, prefetch_for_writing};
use crate::sync::AtomicU64;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::advisory::{self, AtomicBool};

/// A lock that a thief gets at once takes this off the contention, and a collision adds three times
/// as much. Each run takes off 1, so it lasts for some dozens of runs.
const STEP: u8 = 32;
/// An active sign is stale when it has had this many looks since its cursor's last run, where it
/// would have one. With fewer, threads that are merely slow would be robbed of their next items.
const STALE: u8 = 8;
/// A contended slot's equal keys may lag this many times as far. Its own cursor soon makes that up,
/// and thieves would serve them at a lock each. It is twice what a steal leaves of a lag, or each look
/// would go on to another.
const CONTENDED_LAGS: u64 = 8;

/// A cache line of its own, which the slot's cursor touches about once in a run. Looks therefore do
/// not slow its pushes and pops.
#[repr(C)]
pub struct Sign {
    /// No key in the slot has a smaller hint, and it is `EMPTY` only if there is no key. Counts, and pops
    /// past an intake, rely on this. The other fields only steer.
    floor: AtomicU64,
    /// As in a [`Reading`]. Only the slot's holder writes these and the floor.
    key: advisory::AtomicU64,
    is_active: AtomicBool,
    was_ever_active: AtomicBool,
    /// Any thread writes these two, without an atomic update: a lost one does no harm.
    contention: advisory::AtomicU8,
    staleness: advisory::AtomicU8,
    pub age: AgeClock,
    /// The [`Runner`] of its last run of pops, while there are more slots than CPUs. Else 0.
    runner: advisory::AtomicU64,
}

#[cfg(not(loom))]
const _: () = assert!(size_of::<Sign>() <= 64);

/// A thread, and the CPU that it was seen on.
#[derive(Clone, Copy)]
pub struct Runner(u64);

impl Runner {
    const CPU_BITS: u32 = 16;

    pub fn on(cpu: CpuId) -> Self {
        thread_local!(static MARK: u8 = const { 0 });
        let thread = MARK.with(|mark| std::ptr::from_ref(mark).addr()) as u64;
        Self(thread << Self::CPU_BITS | u64::from(cpu.0 as u16))
    }
}

/// What a look at a [`Sign`] finds.
#[derive(Clone, Copy)]
pub struct Reading {
    /// No key in the slot has a smaller hint.
    pub floor: Hint,
    /// A thread whose best keys lie beyond this should take items from the slot.
    pub key: Hint,
    /// Whether a cursor pops from the slot as its home. The key is then some way behind the best.
    pub is_active: bool,
    /// Whether it is active, but that cursor seems to have stopped.
    pub is_stale: bool,
    /// Whether its cursors have only ever pushed.
    pub is_producers: bool,
}

impl Default for Sign {
    fn default() -> Self {
        Self {
            floor: AtomicU64::new(Hint::EMPTY.0),
            key: Hint::EMPTY.0.into(),
            is_active: false.into(),
            was_ever_active: false.into(),
            contention: 0.into(),
            staleness: 0.into(),
            age: AgeClock::default(),
            runner: 0.into(),
        }
    }
}

impl Sign {
    #[inline]
    pub(super) fn post(&self, floor: Hint, key: Hint, is_active: bool) {
        observe::write(Part::Sign, self, 1);
        self.floor.store(floor.0, Release);
        self.key.store(key.0, Relaxed);
        self.is_active.store(is_active, Relaxed);
        if is_active {
            self.was_ever_active.store(true, Relaxed);
        }
    }

    #[inline(always)]
    pub fn floor(&self) -> Hint {
        observe::read(Part::Sign, &self.floor, 1);
        Hint(self.floor.load(Acquire))
    }

    #[inline]
    pub(super) fn key(&self) -> Hint {
        Hint(self.key.load(Relaxed))
    }

    /// Asks to own the line, so that the next look or posting need not wait for it.
    #[inline]
    pub fn prefetch(&self) {
        prefetch_for_writing(Part::Sign, std::ptr::from_ref(self).cast());
    }

    /// `None` if the slot is empty.
    #[inline]
    pub fn read(&self) -> Option<Reading> {
        let floor = self.floor();
        (floor != Hint::EMPTY).then(|| {
            observe::read(Part::Sign, &self.floor, 2);
            let is_active = self.is_active.load(Relaxed);
            let is_stale = is_active && self.staleness.load(Relaxed) >= STALE;
            let is_producers = !self.was_ever_active.load(Relaxed);
            Reading { floor, key: self.key(), is_active, is_stale, is_producers }
        })
    }

    /// The age past which other slots give way to this one's equal keys, which may lag so many
    /// times as far as usual.
    #[inline]
    pub fn due(&self, lags: u64) -> Age {
        self.age.due(if self.is_contended() { CONTENDED_LAGS.max(lags) } else { lags })
    }

    /// Notes that a cursor begins a run here.
    #[inline]
    pub fn note_run(&self, runner: Option<Runner>) {
        self.staleness.store(0, Relaxed);
        change(&self.contention, -1);
        runner.inspect(|runner| self.runner.store(runner.0, Relaxed));
    }

    /// Notes another cursor's look.
    #[inline]
    pub fn note_look(&self) {
        observe::write(Part::Sign, &self.staleness, 1);
        change(&self.staleness, 1);
    }

    /// Notes a look by a cursor that takes the slot's domain for deserted.
    pub fn note_desertion(&self) {
        observe::write(Part::Sign, &self.staleness, 1);
        change(&self.staleness, (STALE / 2).into());
    }

    /// Notes a steal from an active slot, and says whether its cursor still seems to be at work. It
    /// does not after two steals in one run, unless thieves have been keeping it out.
    pub fn note_steal(&self) -> bool {
        change(&self.staleness, if self.is_contended() { 0 } else { (STALE / 2).into() }) < STALE
    }

    /// Notes an attempt to steal from or for the slot, and whether it `collided` with a holder.
    pub fn note_attempt(&self, collided: bool) {
        change(&self.contention, i16::from(STEP) * if collided { 3 } else { -1 });
    }

    /// Whether over a quarter of those attempts have lately collided.
    #[inline]
    pub fn is_contended(&self) -> bool {
        self.contention.load(Relaxed) > 3 * STEP
    }

    /// Whether another thread last popped here, on the CPU that `runner` has now.
    pub fn shares_cpu_with(&self, runner: Runner) -> bool {
        let last = self.runner.load(Relaxed);
        last != 0 && last != runner.0 && (last ^ runner.0).trailing_zeros() >= Runner::CPU_BITS
    }
}

/// Adds to a `count` as far as it goes, and gives the result.
#[inline]
fn change(count: &advisory::AtomicU8, by: i16) -> u8 {
    let changed = (i16::from(count.load(Relaxed)) + by).clamp(0, u8::MAX.into()) as u8;
    count.store(changed, Relaxed);
    changed
}
