//! Which slots a cursor looks at, and which of them it picks to steal from.

use std::cell::Cell;
use std::cmp::Ordering;

use super::Pop;
use super::run::MAX_SLACK;
use crate::key::Sealed;
use crate::seq::Hint;
use crate::slot::{Guard, Reading, Slot};
use crate::sync::Purpose;

/// A cursor that is not hurried looks at one in this many of the slots of other domains. More would
/// notice a shift of the work sooner, and cost more remote misses while there is none.
const REMOTE_ODDS: usize = 12;
/// The further choices of a cursor whose home has next to nothing to compare with. A contended one
/// does without, as the signs that it reads are all misses.
const EXTRA_CHOICES: usize = 2;

/// Goes round the slots in turn, so that a lone cursor misses none for long.
#[derive(Default)]
pub struct Round {
    next: Cell<usize>,
    /// The steps for which it passes no slot by.
    hurried: Cell<usize>,
    /// The last victim that was passive or far behind. The round alone cannot keep up with a slot that
    /// has most of the best items.
    supplier: Cell<Option<usize>>,
    /// The home's second key at the last look.
    earlier: Cell<Option<Hint>>,
}

impl Round {
    pub fn start_at(&self, index: usize) {
        self.next.set(index);
        self.earlier.set(None);
    }

    #[inline]
    pub fn upcoming(&self) -> usize {
        self.next.get()
    }

    /// Has it look at every one of the next so many `slots`, in whichever domain.
    pub fn hurry(&self, slots: usize) {
        self.hurried.set(slots);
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
    second: Hint,
    /// Whether the home has few items, or has been left to thieves. Its keys then say little.
    pub is_thin: bool,
}

impl Own {
    /// Whether this active `sign` would show it if its slot caught up with the home. It does not
    /// while their keys differ only beyond the summaries.
    #[inline]
    pub fn can_see_progress<K: Sealed>(&self, sign: Reading) -> bool {
        !self.is_thin && (K::EXACT_SUMMARY || sign.key != self.second)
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
            return Own { best: Hint::EMPTY, second: Hint::EMPTY, is_thin: true };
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

    /// The best victim among the `alerted` one, the supplier, and the next slots of the round.
    #[inline]
    pub(super) fn look(&self, own: &Own, alerted: Option<Victim>) -> Option<Victim> {
        let (slots, worker, count) = (self.slots, &self.cursor.worker, self.slots.entries().len());
        let mut best = alerted;
        if let Some(index) = worker.round.supplier.take()
            && let Some(sign) = slots[index].sign.read::<K>()
        {
            let victim = self.judge_by(index, sign, own);
            worker.round.supplier.set((victim.is_some() || !sign.is_active).then_some(index));
            best = self.better(best, victim);
        }
        // The home is one of the choices. Empty slots are none, unless there is a victim already.
        let mut choices = self.policy.choices - 1
            + if own.is_thin && !worker.run.is_contended() { EXTRA_CHOICES } else { 0 };
        for _ in 1..count {
            if choices == 0 {
                break;
            }
            let index = self.advance(own.best == Hint::EMPTY);
            let sign = slots[index].sign.read::<K>();
            let is_active = sign.is_some_and(|sign| sign.is_active && !sign.is_stale);
            if is_active {
                slots[index].sign.note_look::<K>();
            }
            worker.census.note(sign.is_none(), is_active, count);
            best = self.better(best, sign.and_then(|sign| self.judge_by(index, sign, own)));
            choices -= usize::from(sign.is_some() || best.is_some());
        }
        best
    }

    /// Gives the round's next slot but the home. Unless it is hurried or the home `is_empty`, it
    /// passes most slots of other domains by.
    #[inline]
    fn advance(&self, is_empty: bool) -> usize {
        let Round { next, hurried, .. } = &self.cursor.worker.round;
        let hurried = hurried.replace(hurried.get().saturating_sub(1)) > 0 || is_empty;
        let (all, home, cursor) = (self.slots.entries(), self.home.index(), self.cursor);
        let after = |index: usize| if index + 1 < all.len() { index + 1 } else { 0 };
        let is_wanted = |index: usize| {
            hurried || all[index].domain() == cursor.domain() || cursor.one_in(REMOTE_ODDS)
        };
        let current = if next.get() == home { after(home) } else { next.get() };
        next.set(after(current));
        while next.get() != current && (next.get() == home || !is_wanted(next.get())) {
            next.set(after(next.get()));
        }
        if next.get() == current {
            next.set(after(current));
        }
        current
    }

    /// Reads the sign of `slot`, and gives it if it is worth locking.
    #[inline]
    pub(super) fn judge(&self, slot: &Slot<K, V>, own: &Own) -> Option<Victim> {
        self.judge_by(slot.index(), slot.sign.read::<K>()?, own)
    }

    #[inline]
    fn judge_by(&self, index: usize, sign: Reading, own: &Own) -> Option<Victim> {
        let key = if sign.is_active { own.second } else { own.best };
        // Equal hints may hide different keys, which only their locks can tell.
        let may_differ = !K::EXACT_SUMMARY || key >= Hint::LARGEST;
        // A contended consumer finishes its batch first, or it would pop older ties one by one.
        let minds_age = || !(own.is_thin && self.cursor.worker.run.is_contended());
        let wins_tie = || may_differ || minds_age() && self.is_older(index);
        let is_ahead = sign.key < key || sign.key == key && wins_tie();
        ((is_ahead || sign.is_stale) && index != self.home.index())
            .then_some(Victim { index, sign })
    }

    /// Whether the slot's oldest items are clearly older than the home's.
    pub(super) fn is_older(&self, index: usize) -> bool {
        self.slots[index].sign.due() < self.home.sign.age.now()
    }

    /// A stale sign wins, as it may hide anything. Then go the keys, and then the ages.
    #[inline(always)]
    pub(super) fn better(&self, a: Option<Victim>, b: Option<Victim>) -> Option<Victim> {
        let (Some(first), Some(second)) = (a, b) else { return a.or(b) };
        let rank = |victim: Victim| (!victim.sign.is_stale, victim.sign.key);
        let order = rank(first).cmp(&rank(second));
        if order.then_with(|| self.break_tie([first.index, second.index])).is_le() { a } else { b }
    }

    /// Compares the best keys of two slots with equal signs, if both can be locked at once.
    #[inline(never)]
    fn break_tie(&self, indices: [usize; 2]) -> Ordering {
        let [a, b] = indices.map(|index| &self.slots[index]);
        let by_age = a.sign.due().cmp(&b.sign.due());
        if !K::EXACT_SUMMARY
            && let Some(a) = a.try_lock_uncounted(Purpose::Steal)
            && let Some(b) = b.try_lock_uncounted(Purpose::Steal)
        {
            return b.precedes(&a).cmp(&a.precedes(&b)).then(by_age);
        }
        by_age
    }
}
