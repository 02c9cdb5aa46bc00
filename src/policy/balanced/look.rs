//! Reading signs, to find a slot that is worth stealing from.

use std::cmp::Ordering;

use super::search::Search;
use crate::key::Sealed;
use crate::policy::notes::{Guard, Slot};
use crate::policy::rules::look::{self, HomeKeys, Seen, Verdict};
use crate::policy::tuning::{CLEARING_ODDS, UNLISTING_ODDS};
use crate::seq::Hint;
use crate::slot::{Member, Purpose};

/// A slot that seems to have better items than the home.
#[derive(Clone, Copy)]
pub struct Victim {
    pub index: usize,
    pub sign: Seen,
}

impl<K: Sealed, V> Search<'_, '_, K, V> {
    /// The best victim among the one that is `known`, the last one, and the next few slots of the domain.
    #[inline]
    pub(super) fn look(&self, keys: &HomeKeys, known: Option<Victim>) -> Option<Victim> {
        let (slots, cursor, mut best) = (self.slots, self.cursor, known);
        if let Some(index) = cursor.looks.last_victim.take()
            && let Some(sign) = slots[index].look()
        {
            let victim = self.judge(index, sign, keys);
            cursor.looks.last_victim.set((victim.is_some() || !sign.is_active).then_some(index));
            best = self.better(best, victim);
        }
        // The home is one of the choices. A contended cursor has no extra ones, as they are all cache misses.
        let mut choices = self.policy.choices - 1;
        if !cursor.run.is_contended() {
            choices += look::extra_choices(self.crowd(), keys.is_thin);
        }
        if choices == 0 {
            return best;
        }
        for Member { position, index } in self.roster.round(cursor.looks.next.get()) {
            if index == self.home.index() {
                continue;
            }
            cursor.looks.next.set(position + 1);
            let sign = self.read_sign(&slots[index]);
            let is_active = sign.is_some_and(|sign| sign.is_active && !sign.is_stale);
            if is_active {
                slots[index].notes().note_looks(1);
            }
            cursor.occupancy.note(sign.is_none(), is_active, self.listed);
            best = self.better(best, sign.and_then(|sign| self.judge(index, sign, keys)));
            // An empty slot is no choice, unless there is a victim already.
            choices -= usize::from(sign.is_some() || best.is_some());
            if choices == 0 {
                break;
            }
        }
        best
    }

    /// The best victim among a few slots that have alerts. `home` is held if it has items.
    #[inline(never)]
    pub(super) fn answer_alerts(
        &self,
        keys: &HomeKeys,
        home: Option<&Guard<'_, K, V>>,
    ) -> Option<Victim> {
        let Self { alerts, roster, slots, cursor, .. } = *self;
        let mut best = None;
        for bit in alerts.draw(cursor) {
            for index in roster.every_64th(bit) {
                best = self.better(best, self.consider(&slots[index], keys));
            }
            if cursor.one_in(CLEARING_ODDS)
                && !roster.every_64th(bit).any(|index| self.needs_alert(&slots[index], home))
            {
                alerts.clear(bit);
            }
        }
        best
    }

    /// Whether nobody pops from `slot`, and its best key is among the next few of this cursor's.
    fn needs_alert(&self, slot: &Slot<K, V>, home: Option<&Guard<'_, K, V>>) -> bool {
        let rank = self.cursor.run.slack();
        let last = home.filter(|home| home.len() > rank).and_then(|home| home.peek(rank));
        let is_soon = |key: &K| last.is_none_or(|last| key.sorts_before(last));
        slot.look().is_some_and(|sign| !sign.is_active)
            && slot.try_lock(Purpose::Move).is_none_or(|slot| slot.peek(0).is_some_and(is_soon))
    }

    /// `None` if the slot is empty. Now and then it is then taken off the list.
    #[inline]
    pub(super) fn read_sign(&self, slot: &Slot<K, V>) -> Option<Seen> {
        let sign = slot.look();
        if sign.is_none() && self.cursor.one_in(UNLISTING_ODDS) {
            self.slots.unlist(slot);
        }
        sign
    }

    /// Reads the sign of `slot`, and gives it if it is worth a lock.
    #[inline]
    pub(super) fn consider(&self, slot: &Slot<K, V>, keys: &HomeKeys) -> Option<Victim> {
        self.judge(slot.index(), slot.look()?, keys)
    }

    /// Gives the slot `index`, which has this `sign`, if it is worth a lock.
    #[inline]
    pub(super) fn judge(&self, index: usize, sign: Seen, keys: &HomeKeys) -> Option<Victim> {
        let is_worth_it = match look::judge::<K>(sign, keys, self.cursor.run.is_contended()) {
            Verdict::Steal => true,
            Verdict::StealIfOlder => self.slots[index].notes().is_older_than(self.home.notes(), 1),
            Verdict::Leave => false,
        };
        (is_worth_it && index != self.home.index()).then_some(Victim { index, sign })
    }

    #[inline(always)]
    pub(super) fn better(&self, a: Option<Victim>, b: Option<Victim>) -> Option<Victim> {
        let (Some(first), Some(second)) = (a, b) else { return a.or(b) };
        let order = look::rank(first.sign).cmp(&look::rank(second.sign));
        let tie = || self.break_tie(first.sign.key, [first.index, second.index]);
        if order.then_with(tie).is_le() { a } else { b }
    }

    /// Orders two slots whose signs show the same `key`: by their best keys if those may differ and both can be
    /// locked at once, and then by age.
    #[inline(never)]
    fn break_tie(&self, key: Hint, indices: [usize; 2]) -> Ordering {
        let [a, b] = indices.map(|index| &self.slots[index]);
        let by_age = a.notes().due(1).cmp(&b.notes().due(1));
        if !K::EXACT_SUMMARY
            && key.may_hide_order::<K>()
            && let Some(a) = a.try_lock_uncounted(Purpose::Move)
            && let Some(b) = b.try_lock_uncounted(Purpose::Move)
        {
            return b.precedes(&a).cmp(&a.precedes(&b)).then(by_age);
        }
        by_age
    }
}
