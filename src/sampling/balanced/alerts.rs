//! How urgent items are found at once, whoever pushed them.
//!
//! While there are *alerts*, each pop compares its home with some of those slots. A contended cursor
//! does so only at its looks. The slots of producers keep theirs for as long as they feed others.

use std::cell::Cell;
use std::iter::successors;

use super::Pop;
use super::look::{Own, Victim};
use crate::key::Sealed;
use crate::slot::{Guard, Slot};
use crate::sync::Ordering::Relaxed;
use crate::sync::Purpose;
use crate::sync::advisory::AtomicU64;
use crate::sync::hook::{Hook, Part};

/// The most alerts that one pop answers. More would choose better among many producers, at a cache
/// miss each.
const ANSWERED: usize = 2;
/// One answer in this many checks whether the alert is still needed. Every thread pays a cache miss
/// for each change, so alerts must not come and go with each item.
const CLEARING_ODDS: usize = 16;
/// A cursor's urgent pushes are usual if they come within this many runs for each slot. With fewer,
/// alerts would be up most of the time.
const USUAL_WITHIN: usize = 4;

/// A bit for each slot. Slots whose indices differ by 64 share one.
#[derive(Default)]
pub struct Alerts(AtomicU64);

impl Alerts {
    #[inline(always)]
    fn bits<K: Hook>(&self) -> u64 {
        Part::Alerts.read::<K>(&self.0, 1);
        self.0.load(Relaxed)
    }

    #[inline(always)]
    pub fn any<K: Hook>(&self) -> bool {
        self.bits::<K>() != 0
    }

    pub fn raise<K: Hook>(&self, index: usize) {
        if self.bits::<K>() & 1 << (index % 64) == 0 {
            Part::Alerts.update::<K>(self);
            self.0.fetch_or(1 << (index % 64), Relaxed);
        }
    }

    fn clear<K: Hook>(&self, bit: usize) {
        Part::Alerts.update::<K>(self);
        self.0.fetch_and(!(1 << bit), Relaxed);
    }
}

impl<K: Sealed, V> Pop<'_, '_, K, V> {
    /// The best victim among a few slots that have alerts. `home` is held if it has items.
    #[inline(never)]
    pub(super) fn answer_alerts(
        &self,
        own: &Own,
        home: Option<&Guard<'_, K, V>>,
    ) -> Option<Victim> {
        let Self { policy, slots, cursor, .. } = *self;
        let bits = Some(policy.alerts.bits::<K>()).filter(|&bits| bits != 0)?;
        let (count, mut best) = (bits.count_ones() as usize, None);
        let skipped = if count > ANSWERED { cursor.below(count) } else { 0 };
        let mut rest = bits;
        for turn in 0..skipped + count.min(ANSWERED) {
            let bit = rest.trailing_zeros() as usize;
            rest = Some(rest & (rest - 1)).filter(|&rest| rest != 0).unwrap_or(bits);
            if turn < skipped {
                continue;
            }
            let alerted = || {
                let indices = successors(Some(bit), |index| Some(index + 64));
                indices.map_while(|index| Some(slots.entries().get(index)?.slot()))
            };
            for slot in alerted() {
                best = self.better(best, self.judge(slot, own));
            }
            if cursor.one_in(CLEARING_ODDS) && !alerted().any(|slot| self.needs_help(slot, home)) {
                policy.alerts.clear::<K>(bit);
            }
        }
        best
    }

    /// Whether nobody pops from `slot`, and its best key is among the next few of this cursor's.
    fn needs_help(&self, slot: &Slot<K, V>, home: Option<&Guard<'_, K, V>>) -> bool {
        let rank = self.cursor.worker.run.slack();
        let last = home.filter(|home| home.len() > rank).and_then(|home| home.peek(rank));
        let is_soon = |key: &K| last.is_none_or(|last| key.sorts_before(last));
        slot.sign.read::<K>().is_some_and(|sign| !sign.is_active)
            && slot.try_lock(Purpose::Steal).is_none_or(|slot| slot.peek(0).is_some_and(is_soon))
    }
}

/// Tells the urgent pushes that need an alert from those that a cursor will pop itself.
///
/// With keys that are independent of the ones popped, most pushes come before all the backlog. An
/// alert for each would have all threads share one slot.
#[derive(Default)]
pub struct Urgency {
    /// The runs since the last urgent push, unless that was long ago.
    runs: Cell<Option<u32>>,
}

impl Urgency {
    /// Notes an urgent push, and says whether those are usual.
    pub fn note_push(&self) -> bool {
        self.runs.replace(Some(0)).is_some()
    }

    #[inline]
    pub fn note_run(&self, slots: usize) {
        let runs = self.runs.get().map(|runs| runs + 1);
        self.runs.set(runs.filter(|&runs| runs as usize <= USUAL_WITHIN * slots));
    }
}
