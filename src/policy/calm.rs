//! Finding out that the contention is over, so that an adaptive queue can be exact again.
//!
//! Now and then a cursor *probes*: it watches the locks for a moment. Producers that wait for one busy consumer
//! hold none, and yet collide as soon as the queue is exact. So after such a mistake probes become rarer, until
//! the pushes stop.

use super::cursor::Cursor;
use super::notes::{Slot, Slots};
use super::rules::gate::count_mistake;
use super::tuning::{LOOKS_PER_PROBE, POPS_PER_LOOK, QUIET_POPS, ROUNDS_PER_PROBE};
use crate::host;
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{AtomicU8, AtomicU64};

/// Times are told by the first slot's operations.
#[derive(Default)]
pub struct CalmDetector {
    last_closing: AtomicU64,
    /// The closings in a row that were soon undone.
    mistakes: AtomicU8,
    /// All pushes and pops so far, when a cursor last saw the pushes change.
    pushed: AtomicU64,
    popped: AtomicU64,
}

impl CalmDetector {
    pub fn note_closing(&self, now: u64) {
        self.last_closing.store(now, Relaxed);
    }

    /// Collisions have opened the gate, which `was_closing` or else was closed.
    pub fn note_opening(&self, now: u64, was_closing: bool) {
        let closing_for = was_closing.then(|| now.wrapping_sub(self.last_closing.load(Relaxed)));
        self.mistakes.store(count_mistake(self.mistakes.load(Relaxed), closing_for), Relaxed);
    }

    /// Counts one of the cursor's looks, and says whether it is time to probe.
    #[inline(never)]
    pub fn is_probe_due<K: Sealed, V>(&self, slots: &Slots<K, V>, cursor: &Cursor) -> bool {
        let looks = 1 + cursor.run.length() / POPS_PER_LOOK;
        if let Some(left) = cursor.until_probe.get().checked_sub(looks) {
            cursor.until_probe.set(left);
            return false;
        }
        let is_due =
            cursor.one_in(1 << self.mistakes.load(Relaxed)) || self.have_pushes_stopped(slots);
        let looks = if is_due {
            // At random, or cursors that work in step would all put it off for as long as one does.
            cursor.below(LOOKS_PER_PROBE)
        } else {
            // The count of pushes takes a line from every producer, so with more of them it is rarer.
            (slots.entries().len() / 2).clamp(LOOKS_PER_PROBE / 4, 2 * LOOKS_PER_PROBE)
        };
        cursor.until_probe.set(looks as u32);
        is_due
    }

    fn have_pushes_stopped<K: Sealed, V>(&self, slots: &Slots<K, V>) -> bool {
        let (mut pushed, mut popped) = (0u64, 0u64);
        for slot in slots.listed(None) {
            observe::read(Part::Lock, std::ptr::from_ref(slot).cast::<u8>(), 1);
            (pushed, popped) =
                (pushed.wrapping_add(slot.pushed()), popped.wrapping_add(slot.popped()));
        }
        if self.pushed.swap(pushed, Relaxed) != pushed {
            self.popped.store(popped, Relaxed);
        }
        popped.saturating_sub(self.popped.load(Relaxed)) >= QUIET_POPS
    }
}

/// Watches the slots for a moment, and says whether none of them `has_rival`. Those of the caller's `domain`
/// come first, as their locks are near.
#[cold]
pub fn probe<K: Sealed, V>(
    slots: &Slots<K, V>,
    domain: usize,
    has_rival: impl Fn(&Slot<K, V>) -> bool,
) -> bool {
    (0..ROUNDS_PER_PROBE).all(|_| {
        host::spin_loop();
        !slots.listed(Some(domain)).any(&has_rival) && !slots.listed(None).any(&has_rival)
    })
}
