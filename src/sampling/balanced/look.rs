//! Which slots a cursor looks at, and which of them it picks to steal from.

use std::cell::Cell;
use std::cmp::Ordering;

use super::run::MAX_SLACK;
use super::{Pop, Worker};
use crate::key::Sealed;
use crate::seq::Hint;
use crate::slot::{Guard, Member, Reading, Slot};
use crate::sync::Purpose;

/// A look takes an empty slot off the list one time in this many. Every cursor pays a cache miss for each
/// change, so a slot that is often empty for a moment must mostly stay listed.
const UNLISTING_ODDS: usize = if cfg!(loom) { 1 } else { 32 };
/// The further choices of a cursor whose home has next to nothing to compare with.
const THIN_CHOICES: usize = 2;
/// The most further choices of one that has many producers to itself.
const MOST_EXTRA_CHOICES: usize = 12;

/// Goes round the slots in turn, so that a lone cursor misses none for long.
#[derive(Default)]
pub struct Round {
    /// The position in the roster at which the next look begins, and the slot that it will likely find.
    next: Cell<usize>,
    upcoming: Cell<usize>,
    /// The last victim that was passive or far behind. The round alone cannot keep up with a slot that
    /// has most of the best items.
    supplier: Cell<Option<usize>>,
    /// The home's second key at the last look.
    earlier: Cell<Option<Hint>>,
}

impl Round {
    pub fn start_at(&self, position: usize) {
        self.next.set(position);
        self.supplier.set(None);
        self.earlier.set(None);
    }

    #[inline]
    pub fn upcoming(&self) -> usize {
        self.upcoming.get()
    }

    /// The position in the roster of the slot that was looked at last.
    pub fn last(&self) -> Option<usize> {
        self.next.get().checked_sub(1)
    }

    pub fn note_supplier(&self, index: usize) {
        self.supplier.set(Some(index));
    }
}

/// What a cursor has at home, to compare signs with.
pub struct Own {
    /// For passive signs.
    best: Hint,
    /// For active signs. It is the second key, as the best has often just been pushed.
    pub second: Hint,
    /// Whether the home has few items, or has been left to thieves. Its keys then say little.
    pub is_thin: bool,
}

impl Own {
    pub const NOTHING: Self = Self { best: Hint::EMPTY, second: Hint::EMPTY, is_thin: true };

    #[inline]
    pub fn is_nothing(&self) -> bool {
        self.best == Hint::EMPTY
    }

    /// Whether this active `sign` would show it if its slot caught up with the home. It does not
    /// while their keys differ only beyond the summaries.
    #[inline]
    pub fn can_see_progress<K: Sealed>(&self, sign: Reading) -> bool {
        !self.is_thin && (K::EXACT_INSIDE || sign.key != self.second)
    }
}

/// A slot that seems to have better items than the home.
#[derive(Clone, Copy)]
pub struct Victim {
    pub index: usize,
    pub sign: Reading,
}

impl<K: Sealed, V> Pop<'_, '_, K, V> {
    /// `home` is held if it has items.
    #[inline]
    pub(super) fn own_keys(
        &self,
        home: Option<&Guard<'_, K, V>>,
        was_active: bool,
        looks: bool,
    ) -> Own {
        let worker = &self.cursor.worker;
        let Some(home) = home else {
            return Own::NOTHING;
        };
        let (best, mut second) = (home.hint(0), home.hint(usize::from(home.len() > 1)));
        let is_thin = !was_active || home.len() <= worker.run.slack();
        if looks
            && let Some(earlier) = worker.round.earlier.replace(Some(second))
            && !is_thin
        {
            // A sign is half a run old on average, so it is compared with where the home was then.
            // Going back a whole run widens a slack that cannot be shown any further.
            let share = if worker.run.slack() == MAX_SLACK { 1 } else { 2 };
            second.0 -= second.0.saturating_sub(earlier.0) / share;
        }
        Own { best, second, is_thin }
    }

    /// What a cursor with an empty home compares signs with, on a machine of several domains, if it has
    /// found a `producer`. Other consumers always have better keys than that. It leaves them their batches,
    /// unless they are still at keys from before its own last one. It finishes its own undisturbed.
    pub(super) fn feed_from(&self, producer: Victim) -> Own {
        self.is_fed.set(true);
        let second = self
            .cursor
            .worker
            .round
            .earlier
            .replace(Some(producer.sign.key))
            .unwrap_or(Hint::EMPTY);
        Own { second, is_thin: false, ..Own::NOTHING }
    }

    /// The best victim among the `alerted` one, the supplier, and the next slots of the round.
    #[inline]
    pub(super) fn look(&self, own: &Own, alerted: Option<Victim>) -> Option<Victim> {
        let (slots, worker) = (self.slots, &self.cursor.worker);
        let mut best = alerted;
        if let Some(index) = worker.round.supplier.take()
            && let Some(sign) = slots[index].sign.read()
        {
            let victim = self.judge_by(index, sign, own);
            worker.round.supplier.set((victim.is_some() || !sign.is_active).then_some(index));
            best = self.better(best, victim);
        }
        // The home is one of the choices. Empty slots are none, unless there is a victim already.
        let mut choices = self.policy.choices - 1 + self.extra_choices(own);
        for Member { position, index } in self.roster.round(worker.round.next.get()) {
            if index == self.home.index() {
                continue;
            }
            worker.round.upcoming.set(index);
            if choices == 0 {
                break;
            }
            worker.round.next.set(position + 1);
            let sign = self.read_sign(&slots[index]);
            let is_active = sign.is_some_and(|sign| sign.is_active && !sign.is_stale);
            if is_active {
                slots[index].sign.note_look();
            }
            worker.census.note(sign.is_none(), is_active, self.listed);
            best = self.better(best, sign.and_then(|sign| self.judge_by(index, sign, own)));
            choices -= usize::from(sign.is_some() || best.is_some());
        }
        best
    }

    /// A contended cursor has none, as the signs that it reads are all misses.
    #[inline]
    fn extra_choices(&self, own: &Own) -> usize {
        let Worker { run, census, .. } = &self.cursor.worker;
        if run.is_contended() {
            return 0;
        }
        // A few consumers must get round all their producers as soon as many would.
        let share = census.occupied(self.listed) / (census.active(self.listed) + 1);
        let is_alone = census.active(self.listed) == 0 && !census.has_company();
        let for_producers = if is_alone { 0 } else { 2 * share.saturating_sub(2) };
        for_producers.min(MOST_EXTRA_CHOICES).max(if own.is_thin { THIN_CHOICES } else { 0 })
    }

    /// `None` if the slot is empty.
    #[inline]
    pub fn read_sign(&self, slot: &Slot<K, V>) -> Option<Reading> {
        let sign = slot.sign.read();
        if sign.is_none() && self.cursor.one_in(UNLISTING_ODDS) {
            self.slots.unlist(slot);
        }
        sign
    }

    /// Reads the sign of `slot`, and gives it if it is worth locking.
    #[inline]
    pub fn judge(&self, slot: &Slot<K, V>, own: &Own) -> Option<Victim> {
        self.judge_by(slot.index(), slot.sign.read()?, own)
    }

    #[inline]
    pub fn judge_by(&self, index: usize, sign: Reading, own: &Own) -> Option<Victim> {
        let key = if sign.is_active { own.second } else { own.best };
        // A contended consumer finishes its batch first, or it would pop older ties one by one.
        let minds_age = || !(own.is_thin && self.cursor.worker.run.is_contended());
        let wins_tie = || key.may_hide_order::<K>() || minds_age() && self.is_older(index);
        let is_ahead = sign.key < key || sign.key == key && wins_tie();
        ((is_ahead || sign.is_stale) && index != self.home.index())
            .then_some(Victim { index, sign })
    }

    /// Whether the slot's oldest items are clearly older than the home's.
    pub(super) fn is_older(&self, index: usize) -> bool {
        self.slots[index].sign.due(1) < self.home.sign.age.now()
    }

    /// A stale sign wins, as it may hide anything. Then go the keys, and then the ages.
    #[inline(always)]
    pub fn better(&self, a: Option<Victim>, b: Option<Victim>) -> Option<Victim> {
        let (Some(first), Some(second)) = (a, b) else { return a.or(b) };
        let rank = |victim: Victim| (!victim.sign.is_stale, victim.sign.key);
        let order = rank(first).cmp(&rank(second));
        if order.then_with(|| self.break_tie(first.sign.key, [first.index, second.index])).is_le() {
            a
        } else {
            b
        }
    }

    /// Compares the best keys of two slots with equal signs, if both can be locked at once.
    #[inline(never)]
    fn break_tie(&self, key: Hint, indices: [usize; 2]) -> Ordering {
        let [a, b] = indices.map(|index| &self.slots[index]);
        let by_age = a.sign.due(1).cmp(&b.sign.due(1));
        if !K::EXACT_SUMMARY
            && key.may_hide_order::<K>()
            && let Some(a) = a.try_lock_uncounted(Purpose::Steal)
            && let Some(b) = b.try_lock_uncounted(Purpose::Steal)
        {
            return b.precedes(&a).cmp(&a.precedes(&b)).then(by_age);
        }
        by_age
    }
}
