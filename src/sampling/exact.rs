//! Sampling while one slot takes all pushes: `Exact`, and `Adaptive` when it is calm.

use super::throttle::Width;
use super::{Cursor, Sampler};
use crate::key::Sealed;
use crate::seq::Hint;
use crate::slot::{Guard, Slot};

/// The most waits of one operation that count as contention, however long a preempted holder takes.
const WAITS_THAT_COUNT: u32 = 4;

impl<K: Sealed, V> Sampler<K, V> {
    /// Tries a slot for which there is no alternative. The caller, who has waited `waits` times,
    /// backs off between tries, so that one thread at a time gets a run out of its own cache.
    fn try_sole<'a>(
        &self,
        cursor: &Cursor,
        slot: &'a Slot<K, V>,
        waits: u32,
    ) -> Option<Guard<'a, K, V>> {
        let guard = slot.try_lock();
        if guard.is_none() && waits < WAITS_THAT_COUNT {
            self.throttle.collided(&cursor.gauge, cursor.setting.get());
        }
        guard
    }

    /// Tries a home that is the only slot open to the cursor.
    pub(super) fn lock_shared(&self, cursor: &Cursor, waits: u32) -> Option<Guard<'_, K, V>> {
        let setting = cursor.setting.get();
        let guard = self.try_sole(cursor, &self.slots[cursor.home.get()], waits)?;
        self.throttle.chose(&cursor.gauge, setting, false);
        let exact = setting.width() == Width::Exact;
        cursor.pops_left.set(if exact { self.tuning.stickiness } else { cursor.pops_left.get() });
        self.start_pushes(cursor, cursor.home.get());
        (self.throttle.setting() == setting).then_some(guard)
    }

    /// Tries the slot with the smallest key of all, and ends the closing once only the first has
    /// any.
    pub(super) fn lock_smallest(&self, cursor: &Cursor, waits: u32) -> Option<Guard<'_, K, V>> {
        let closing = || self.slots.iter().skip(1);
        let left_behind = closing().map(Slot::min).min()?;
        // Only a slot's lock rules out a push that began under an older setting.
        let empty = |slot: &Slot<K, V>| slot.try_lock().is_some_and(|slot| slot.len() == 0);
        if left_behind == Hint::EMPTY && closing().all(empty) {
            self.throttle.closed(cursor.setting.get());
        }
        let smallest =
            Some(left_behind.min(self.slots[0].min())).filter(|&min| min != Hint::EMPTY)?;
        // Equal hints can hide different keys. On equal keys the first slot, with the newest,
        // loses.
        let mut best: Option<Guard<'_, K, V>> = None;
        for slot in self.slots.iter().filter(|slot| slot.min() <= smallest) {
            let guard = self.try_sole(cursor, slot, waits)?;
            let keys = best.as_ref().and_then(|best| best.peek(0)).zip(guard.peek(0));
            if guard.len() > 0 && keys.is_none_or(|(best, key)| !best.sorts_before(key)) {
                best = Some(guard);
            }
        }
        self.throttle.chose(&cursor.gauge, cursor.setting.get(), false);
        best
    }
}
