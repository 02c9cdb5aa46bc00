//! What the policies note on each slot's sign, and what a sign means to them.
//!
//! A slot is *active* while a cursor pops there. Its sign then shows a key some places behind the best,
//! so that it can hold a small lead in peace. A *passive* slot shows its best key, as only thieves empty it.

use std::sync::OnceLock;

use triomphe::Arc;

use super::age::{Age, AgeClock};
use super::layout::ThreadOnCpu;
use super::rules::look::Seen;
use super::tuning::{CONTENDED_LAGS, CONTENTION_STEP, STALE_LOOKS};
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::slot::{self, Posted, Purpose};
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{AtomicBool, AtomicU8, AtomicU64};

pub type Slot<K, V> = slot::Slot<K, V, Notes>;
pub type Slots<K, V> = slot::Slots<K, V, Notes>;
pub type Guard<'a, K, V> = slot::Guard<'a, K, V, Notes>;

/// A cursor's claim on its home. It borrows nothing, so it may outlive the queue.
pub type Lease = Arc<()>;

/// All of it only steers. Threads write it without atomic updates, as a lost one does no harm.
#[derive(Default)]
#[repr(C)]
pub struct Notes {
    was_ever_active: AtomicBool,
    contention: AtomicU8,
    /// The looks of others since its owner's last run.
    staleness: AtomicU8,
    /// Whether it was made as a busy producer's second slot.
    pub(super) is_spare: bool,
    pub(super) age: AgeClock,
    /// The [`ThreadOnCpu`] of its last run, while there are more slots than CPUs. Else 0.
    last_owner: AtomicU64,
    /// Each of its owners holds a clone. Only the holder of the table's lock sets it.
    lease: OnceLock<Lease>,
}

// All that a look reads shares the sign's first cache line.
#[cfg(not(loom))]
const _: () = assert!(std::mem::offset_of!(slot::Sign<Notes>, notes.lease) <= 64);

impl Notes {
    pub(super) fn spare() -> Self {
        Self { is_spare: true, ..Self::default() }
    }

    /// How many cursors have it as their home.
    pub(super) fn owners(&self) -> usize {
        self.lease.get().map_or(0, |lease| Lease::strong_count(lease) - 1)
    }

    /// Makes the caller an owner, unless there is no memory to note that.
    pub(super) fn lease(&self) -> Option<Lease> {
        if self.lease.get().is_none() {
            _ = self.lease.set(Lease::try_new(()).ok()?);
        }
        self.lease.get().cloned()
    }

    /// The age past which other slots give way to this one's equal keys, if so many `lags` are tolerated.
    #[inline]
    pub(super) fn due(&self, lags: u64) -> Age {
        self.age.due(if self.is_contended() { CONTENDED_LAGS } else { lags })
    }

    /// Whether this slot's oldest items are older than those of `other`, by more than so many `lags`.
    #[inline]
    pub(super) fn is_older_than(&self, other: &Self, lags: u64) -> bool {
        self.due(lags) < other.age.now()
    }

    /// Notes that an `owner` begins a run here.
    #[inline]
    pub(super) fn note_run(&self, owner: Option<ThreadOnCpu>) {
        self.staleness.store(0, Relaxed);
        change(&self.contention, -1);
        owner.inspect(|owner| self.last_owner.store(owner.0, Relaxed));
    }

    /// Notes so many `looks` by other cursors.
    #[inline]
    pub(super) fn note_looks(&self, looks: u8) {
        observe::write(Part::Sign, &self.staleness, 1);
        change(&self.staleness, looks.into());
    }

    /// Notes a steal from an active slot, and says whether its owner still seems to be at work. It does
    /// not after two steals in one run, unless thieves have been keeping it out.
    #[inline]
    pub(super) fn note_steal(&self) -> bool {
        let looks = if self.is_contended() { 0 } else { STALE_LOOKS / 2 };
        change(&self.staleness, looks.into()) < STALE_LOOKS
    }

    /// Notes an attempt to steal from or for the slot, and whether it `collided` with a holder.
    #[inline]
    pub(super) fn note_attempt(&self, collided: bool) {
        change(&self.contention, i16::from(CONTENTION_STEP) * if collided { 3 } else { -1 });
    }

    /// Whether over a quarter of those attempts have lately collided.
    #[inline]
    pub(super) fn is_contended(&self) -> bool {
        self.contention.load(Relaxed) > 3 * CONTENTION_STEP
    }

    /// Whether another thread last popped here, on the CPU that `thread` has now.
    pub(super) fn shares_cpu_with(&self, thread: ThreadOnCpu) -> bool {
        let last = self.last_owner.load(Relaxed);
        last != 0 && thread.takes_turns_with(ThreadOnCpu(last))
    }
}

/// Adds to a `count` as far as it goes, and gives the result.
#[inline]
fn change(count: &AtomicU8, by: i16) -> u8 {
    let changed = (i16::from(count.load(Relaxed)) + by).clamp(0, u8::MAX.into()) as u8;
    count.store(changed, Relaxed);
    changed
}

impl<K: Sealed, V> Slot<K, V> {
    #[inline(always)]
    pub(super) fn notes(&self) -> &Notes {
        &self.sign.notes
    }

    /// Reads the sign, and gives `None` if the slot is empty.
    #[inline]
    pub(super) fn look(&self) -> Option<Seen> {
        let (Posted { floor, key, is_later_key: is_active }, notes) =
            (self.sign.read()?, self.notes());
        let is_stale = is_active && notes.staleness.load(Relaxed) >= STALE_LOOKS;
        Some(Seen {
            floor,
            key,
            is_active,
            is_stale,
            is_producer: !notes.was_ever_active.load(Relaxed),
        })
    }

    /// Whether it is held, and not by a thief or a search.
    #[inline]
    pub(super) fn is_held_by_owner(&self) -> bool {
        matches!(self.holder(), Some(Purpose::Push | Purpose::Pop | Purpose::Upkeep))
    }
}

impl<K: Sealed, V> Guard<'_, K, V> {
    #[inline(always)]
    pub(super) fn is_active(&self) -> bool {
        self.shows_later_key()
    }

    /// Posts the sign of an active slot, which shows the key at the rank `slack`.
    #[inline]
    pub(super) fn post_active(&mut self, slack: usize) {
        self.post_later_key(slack);
        self.slot().notes().was_ever_active.store(true, Relaxed);
    }

    /// Posts either kind of sign.
    #[inline]
    pub(super) fn post_as(&mut self, is_active: bool, slack: usize) {
        if is_active { self.post_active(slack) } else { self.post_best() }
    }
}
