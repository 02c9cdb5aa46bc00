//! What a slot shows to threads that do not hold it.

use numaq_platform::CpuId;

use super::Age;
use super::age::AgeClock;
use crate::seq::{Hint, prefetch};
use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{self, AtomicBool, AtomicU32};
use crate::sync::hook::{Event, Hook, Part};

/// What a steal without a wait takes off the heat. It is also gone after this many looks.
const HEAT: u8 = 32;
/// A slot that feeds others less often than once in this many looks needs no alert.
const FEEDING_LOOKS: u8 = 4;
/// A saturated slot's equal keys may lag this many times as far. Its own tenant soon makes that up,
/// and thieves would serve them at a lock each.
const SATURATED_LAGS: u64 = 4;

/// A cache line of its own, which only the slot's holder writes, and seldom. Reading it therefore
/// does not slow the slot's operations.
#[repr(C)]
pub struct Sign {
    /// No key in the slot has a smaller hint, and it is `EMPTY` only if there is no key. Pops past an
    /// intake rely on this. The other fields only steer.
    floor: AtomicU64,
    horizon: advisory::AtomicU64,
    stamp: AtomicU32,
    items: AtomicU32,
    tended: AtomicBool,
    /// It rises when a thief waits for a lock or a leader for its rival, and falls otherwise.
    heat: advisory::AtomicU8,
    /// For how many more of its tenant's looks it counts as feeding threads that have no items.
    feeds: advisory::AtomicU8,
    /// The steals since its tenant's last look.
    neglect: advisory::AtomicU8,
    /// The steals that `thieves` covers, and its number of bits at the end of the period before.
    steals: advisory::AtomicU8,
    earlier_thieves: advisory::AtomicU8,
    pub age: AgeClock,
    /// A bit for each cursor that has stolen from the slot lately.
    thieves: advisory::AtomicU64,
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
    /// A thread whose best key lies beyond this should take items from the slot.
    pub horizon: Hint,
    /// The age that goes with the horizon, which settles ties.
    pub due: Age,
    /// Whether a cursor pops from the slot as its home, as far as anybody has noticed.
    pub tended: bool,
    /// Whether others have to pop its items, as they come faster than any tenant pops them.
    pub is_source: bool,
    /// It differs between two postings that have operations between them.
    pub stamp: u32,
    pub items: u32,
}

impl Default for Sign {
    fn default() -> Self {
        Self {
            floor: AtomicU64::new(Hint::EMPTY.0),
            horizon: Hint::EMPTY.0.into(),
            stamp: 0.into(),
            items: 0.into(),
            tended: false.into(),
            heat: 0.into(),
            feeds: 0.into(),
            neglect: 0.into(),
            age: AgeClock::default(),
            thieves: 0.into(),
            steals: 0.into(),
            earlier_thieves: u8::MAX.into(),
            runner: 0.into(),
        }
    }
}

impl Sign {
    #[inline]
    pub(super) fn post<K: Hook>(
        &self,
        floor: Hint,
        horizon: Hint,
        tended: bool,
        stamp: u64,
        items: usize,
    ) {
        Part::Sign.write::<K>(self, 1);
        self.floor.store(floor.0, Relaxed);
        self.horizon.store(horizon.0, Relaxed);
        self.stamp.store(stamp as u32, Relaxed);
        self.items.store(items.try_into().unwrap_or(u32::MAX), Relaxed);
        self.tended.store(tended, Relaxed);
    }

    #[inline(always)]
    pub fn floor<K: Hook>(&self) -> Hint {
        Part::Sign.read::<K>(&self.floor, 1);
        Hint(self.floor.load(Relaxed))
    }

    #[inline]
    pub(super) fn stamp(&self) -> u32 {
        self.stamp.load(Relaxed)
    }

    #[inline]
    pub fn is_tended(&self) -> bool {
        self.tended.load(Relaxed)
    }

    #[inline]
    pub fn prefetch<K: Hook>(&self) {
        Part::Sign.prefetch::<K>(self, 1);
        prefetch(std::ptr::from_ref(self).cast());
    }

    /// Takes the line back from its readers, so that the next posting need not wait for that.
    #[inline]
    pub fn prefetch_for_writing<K: Hook>(&self) {
        Part::Sign.report::<K>(Event::PrefetchForWriting(std::ptr::from_ref(self).addr()));
        prefetch_for_writing(std::ptr::from_ref(self).cast());
    }

    /// `None` if the slot is empty.
    #[inline]
    pub fn read<K: Hook>(&self) -> Option<Reading> {
        (self.floor::<K>() != Hint::EMPTY).then(|| Reading {
            horizon: Hint(self.horizon.load(Relaxed)),
            due: self.due(),
            tended: self.tended.load(Relaxed),
            is_source: !self.is_tended() || self.feeds.load(Relaxed) > 0,
            stamp: self.stamp.load(Relaxed),
            items: self.items.load(Relaxed),
        })
    }

    /// The age past which other slots give way to this one's equal keys.
    #[inline]
    pub fn due(&self) -> Age {
        self.age.due(if self.is_saturated() { SATURATED_LAGS } else { 1 })
    }

    /// Notes a steal from or into the slot, for which the thief has `waited` or has not.
    pub fn note_steal(&self, waited: bool) {
        let heat = self.heat.load(Relaxed);
        let heat = if waited { heat.saturating_add(3 * HEAT) } else { heat.saturating_sub(HEAT) };
        self.heat.store(heat, Relaxed);
    }

    /// Notes a steal from the slot, and says how many there were before since its tenant's last look.
    pub fn note_neglect(&self) -> u8 {
        let before = self.neglect.load(Relaxed);
        self.neglect.store(before.saturating_add(1), Relaxed);
        before
    }

    /// Notes a steal by a cursor that had nothing at home.
    pub fn note_feeding(&self) {
        self.feeds.store(FEEDING_LOOKS, Relaxed);
    }

    /// Notes a look by the slot's tenant, with which earlier steals fade.
    #[inline]
    pub fn note_look(&self) {
        self.neglect.store(0, Relaxed);
        for count in [&self.heat, &self.feeds] {
            count.store(count.load(Relaxed).saturating_sub(1), Relaxed);
        }
    }

    /// Whether a thief has lately had to wait, here or from here.
    #[inline]
    pub fn is_warm(&self) -> bool {
        self.heat.load(Relaxed) > 0
    }

    /// Whether thieves have lately had to wait in over a quarter of their steals.
    #[inline]
    pub fn is_saturated(&self) -> bool {
        self.heat.load(Relaxed) > 3 * HEAT
    }

    /// Whether it is the home of a producer that does little else, and keeps thieves waiting.
    #[inline]
    pub fn is_swamped(&self) -> bool {
        self.is_saturated() && !self.is_tended()
    }

    pub fn note_runner(&self, runner: Runner) {
        self.runner.store(runner.0, Relaxed);
    }

    /// Whether another thread last popped here, on the CPU that `runner` has now.
    pub fn shares_cpu_with(&self, runner: Runner) -> bool {
        let last = self.runner.load(Relaxed);
        last != 0 && last != runner.0 && (last ^ runner.0).trailing_zeros() >= Runner::CPU_BITS
    }

    /// Notes a steal by the cursor whose home is the slot `thief`, and estimates how many cursors
    /// share this slot's items. It remembers a few steals for each of the `occupied` slots.
    pub fn count_thief(&self, thief: usize, occupied: usize) -> usize {
        let period = (2 * occupied).clamp(16, 128) as u8;
        let thieves = self.thieves.load(Relaxed) | 1 << (thief % 64);
        let (count, steals) = (thieves.count_ones() as u8, self.steals.load(Relaxed) + 1);
        let ended = steals >= period;
        self.thieves.store(if ended { 0 } else { thieves }, Relaxed);
        self.steals.store(if ended { 0 } else { steals }, Relaxed);
        if ended {
            self.earlier_thieves.store(count, Relaxed);
        }
        count.max(self.earlier_thieves.load(Relaxed)).into()
    }
}

#[inline(always)]
#[allow(unsafe_code)]
fn prefetch_for_writing(address: *const u8) {
    // SAFETY: a prefetch never faults, and x86-64 CPUs that lack this one ignore it.
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    // SAFETY: a prefetch never faults.
    #[cfg(all(target_arch = "aarch64", not(miri)))]
    unsafe {
        std::arch::asm!("prfm pstl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}
