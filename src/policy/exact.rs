//! The exact policy: every pop goes through the first slot, and gives the smallest key.
//!
//! Pushes go to the first slot too, or else to a second one, the *inbox*. Its items move to the first in
//! batches, and only when one of them is next, so a push and a pop seldom touch the same cache line.

use super::attempt::Attempt;
use super::gate::{Gate, Mode};
use super::notes::{Guard, Slot, Slots};
use super::tuning::{MOST_MOVED, PUSHERS_TURN};
use crate::key::Sealed;
use crate::seq::Hint;
use crate::slot::Purpose;
use crate::sync::{Wait, spin_for};

/// How pushes get into an exact queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exact {
    /// They share the first slot with the pops, and their collisions count towards opening the gate.
    OneSlot,
    /// They go to the inbox, and never open the gate.
    WithInbox,
    /// They share the first slot, as items cannot move between slots, but never open the gate.
    WithoutInbox,
}

impl Exact {
    /// How many slots it uses. They come first in the table.
    #[inline(always)]
    pub fn slots(self) -> usize {
        1 + usize::from(self == Self::WithInbox)
    }

    /// The slot that takes the pushes.
    #[inline(always)]
    pub(super) fn push_slot<K, V>(self, slots: &Slots<K, V>) -> &Slot<K, V> {
        &slots[self.slots() - 1]
    }

    /// Whether the holder of `slot` is a thread that a pop would collide with in an exact queue.
    pub(super) fn has_rival_in<K: Sealed, V>(self, slot: &Slot<K, V>) -> bool {
        slot.is_held_for(Purpose::Pop)
            || slot.is_held_for(Purpose::Move)
            || self == Self::OneSlot && slot.is_held_for(Purpose::Push)
    }

    /// Gives `None` if the gate has opened meanwhile.
    #[inline(always)]
    pub(super) fn lock_for_push<'a, K: Sealed, V>(
        self,
        slots: &'a Slots<K, V>,
        gate: &Gate,
    ) -> Option<Guard<'a, K, V>> {
        let push_slot = self.push_slot(slots);
        match self {
            Self::OneSlot => self.lock_first(slots, gate, Purpose::Push, Attempt::Wait),
            _ => push_slot
                .try_lock(Purpose::Push)
                .or_else(|| await_turn(push_slot, gate, Purpose::Push)),
        }
    }

    /// Locks the first slot, and reports a collision to the gate.
    #[inline(always)]
    fn lock_first<'a, K: Sealed, V>(
        self,
        slots: &'a Slots<K, V>,
        gate: &Gate,
        purpose: Purpose,
        attempt: Attempt,
    ) -> Option<Guard<'a, K, V>> {
        let wait = || attempt.waits().then(|| self.wait_for_first(slots, gate, purpose))?;
        slots[0].try_lock(purpose).or_else(wait)
    }

    #[cold]
    fn wait_for_first<'a, K: Sealed, V>(
        self,
        slots: &'a Slots<K, V>,
        gate: &Gate,
        purpose: Purpose,
    ) -> Option<Guard<'a, K, V>> {
        let is_rival = self.has_rival_in(&slots[0]);
        let first = await_turn(&slots[0], gate, purpose)?;
        if is_rival {
            gate.collided(&first);
        }
        Some(first)
    }

    /// Whether the first slot, which is `held`, is sure to have the smallest key. The queue is not
    /// closing.
    #[inline(always)]
    pub(super) fn has_smallest<K: Sealed, V>(
        self,
        slots: &Slots<K, V>,
        held: &Guard<'_, K, V>,
    ) -> bool {
        held.len() > 0
            && (self != Self::WithInbox || !may_precede::<K>(slots[1].sign.floor(), held.hint(0)))
    }

    /// Locks the first slot, if it is free and has the smallest key.
    #[inline(always)]
    pub(super) fn lock_for_pop_at_once<'a, K: Sealed, V>(
        self,
        slots: &'a Slots<K, V>,
        gate: &Gate,
    ) -> Option<Guard<'a, K, V>> {
        let first = slots.entries().first()?.slot();
        let first = (first.len() > 0).then(|| first.try_lock_uncounted(Purpose::Pop))??;
        (gate.is(Mode::Exact) && self.has_smallest(slots, &first)).then_some(first)
    }

    /// Gives `None` if the queue looks empty, or if a slot could not be had.
    #[inline(always)]
    pub(super) fn lock_for_pop<'a, K: Sealed, V>(
        self,
        slots: &'a Slots<K, V>,
        gate: &Gate,
        attempt: Attempt,
    ) -> Option<Guard<'a, K, V>> {
        // Threads that poll an empty queue must not look like contention.
        if slots[0].len() == 0
            && gate.mode() == Mode::Exact
            && (self != Self::WithInbox || slots[1].sign.floor() == Hint::EMPTY)
        {
            return None;
        }
        let first = self.lock_first(slots, gate, Purpose::Pop, attempt)?;
        if gate.mode() == Mode::Exact && self.has_smallest(slots, &first) {
            return Some(first);
        }
        self.compare(slots, gate, first, attempt)
    }

    #[inline(never)]
    fn compare<'a, K: Sealed, V>(
        self,
        slots: &'a Slots<K, V>,
        gate: &Gate,
        mut first: Guard<'a, K, V>,
        attempt: Attempt,
    ) -> Option<Guard<'a, K, V>> {
        let wait = attempt.allows(Wait::Forever);
        if gate.mode() == Mode::Closing {
            self.try_finish_closing(slots, gate, &first);
        }
        if self != Self::WithInbox || gate.mode() != Mode::Exact {
            return self.smallest(slots, first, Purpose::Pop, wait);
        }
        let mut inbox = slots[1].try_lock(Purpose::Pop).or_else(|| {
            if first.len() > 0 && attempt.waits() {
                spin_for(PUSHERS_TURN, || false);
            }
            slots[1].wait_for_lock(Purpose::Pop, wait)
        })?;
        inbox.post_at_unlock();
        // A lone item is popped where it is, so a queue that keeps up needs memory for one slot.
        let wanted =
            if inbox.len() > 1 && slots.allows_moves() { inbox.len().min(MOST_MOVED) } else { 0 };
        let is_short = first.take_from(&mut inbox, wanted) < wanted && attempt.waits();
        if is_short || inbox.has_surplus() {
            slots.tend_after_move(first, inbox, is_short);
            return self.smallest(
                slots,
                slots[0].lock_within(Purpose::Pop, wait)?,
                Purpose::Pop,
                wait,
            );
        }
        let best = if inbox.precedes(&first) { inbox } else { first };
        (best.len() > 0).then_some(best)
    }

    /// Ends the closing if only this policy's slots have items. The caller has seen `Closing` since it locked
    /// the `first` slot.
    fn try_finish_closing<K: Sealed, V>(
        self,
        slots: &Slots<K, V>,
        gate: &Gate,
        first: &Guard<'_, K, V>,
    ) {
        // Only a slot's lock rules out a push that began while the gate was open, and only the
        // registrar's a slot that is being added for one.
        let is_empty =
            |slot: &Slot<K, V>| slot.try_lock(Purpose::Upkeep).is_some_and(|slot| slot.len() == 0);
        if slots.listed(None).skip(self.slots()).all(|slot| slot.len() == 0)
            && slots.registrar(Wait::Never).is_some()
            && slots.iter().skip(self.slots()).all(is_empty)
        {
            gate.finish_closing(first);
            slots.listed(None).for_each(|slot| slots.unlist(slot));
        }
    }

    /// Goes from the `first` slot to the one with the smallest key. Of equal keys it takes those
    /// that a relaxed spell has left behind, then the first slot's, and the inbox's last.
    pub(super) fn smallest<'a, K: Sealed, V>(
        self,
        slots: &'a Slots<K, V>,
        first: Guard<'a, K, V>,
        purpose: Purpose,
        wait: Wait,
    ) -> Option<Guard<'a, K, V>> {
        let mut best: Option<Guard<'a, K, V>> = None;
        // Starting with the lowest floor rules out most other slots without locking them.
        let others = || slots.listed(None).skip(1);
        let lowest = others().min_by_key(|slot| slot.floor());
        let is_lowest = |slot: &Slot<K, V>| lowest.is_some_and(|own| own.index() == slot.index());
        for slot in lowest.into_iter().chain(others().filter(|slot| !is_lowest(slot))) {
            let rival = best.as_ref().unwrap_or(&first);
            if slot.floor() == Hint::EMPTY || slot.floor() > rival.hint(0) {
                continue;
            }
            if purpose == Purpose::Search {
                slot.warn_of_wait(best.iter().chain([&first]));
            }
            let guard = slot.lock_within(purpose, wait)?;
            guard.post_at_unlock();
            let wins_ties = self.seniority(slot) < self.seniority(rival.slot());
            if guard.len() > 0
                && if wins_ties { !rival.precedes(&guard) } else { guard.precedes(rival) }
            {
                best = Some(guard);
            }
        }
        best.or(Some(first)).filter(|best| best.len() > 0)
    }

    /// Lower for slots whose items have waited longer.
    fn seniority<K: Sealed, V>(self, slot: &Slot<K, V>) -> usize {
        if slot.index() < self.slots() { 1 + slot.index() } else { 0 }
    }
}

/// Waits for a held `slot`, unless the gate opens. A crowd would otherwise go on waiting for it, one by one.
#[cold]
fn await_turn<'a, K: Sealed, V>(
    slot: &'a Slot<K, V>,
    gate: &Gate,
    purpose: Purpose,
) -> Option<Guard<'a, K, V>> {
    loop {
        let guard = slot.wait_for_lock(purpose, Wait::Briefly);
        if guard.is_some() || !gate.mode().is_exact() {
            return guard;
        }
    }
}

/// Whether a slot with this `floor` may have a key before one with this `hint`.
#[inline(always)]
fn may_precede<K: Sealed>(floor: Hint, hint: Hint) -> bool {
    floor < hint || floor == hint && hint.may_hide_order::<K>()
}
