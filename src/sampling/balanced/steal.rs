//! Moving a rival's best items to the home.

use super::Pop;
use super::home::Home;
use super::pace::FURTHEST;
use super::scout::Rival;
use crate::key::Sealed;
use crate::sampling::gate::Mode;
use crate::sampling::{Attempt, count_if_remote};
use crate::slot::{Guard, Slot};
use crate::sync::{Purpose, Wait};

/// The most items that one steal moves. It bounds the time under two locks.
const MOST: usize = 64;
/// A lone thief may take this many from a busy producer, which has another slot to use meanwhile.
const MOST_FROM_PRODUCER: usize = 256;
/// That is at most this part of the slot. With more, the backlog would move to the thief, and each
/// item would be sorted twice.
const PRODUCER_SHARE: usize = 8;
/// Equal keys that are clearly older count as this many better items.
const OLDER_TIE: usize = 8;
/// So many steals in a row may find a busy thread's slot unused, before it counts as untended.
const EXCUSED_STEALS: u8 = 4;
/// After this many, nobody pops there at all.
const STEALS_FROM_A_PRODUCER: u8 = 64;

impl<'a, K: Sealed, V> Pop<'a, '_, K, V> {
    /// Locks the rival and the home, moves what the order demands, and gives the slot to pop from.
    pub(super) fn steal(&self, home: &'a Slot<K, V>, rival: Rival) -> Option<Guard<'a, K, V>> {
        let slot = &self.slots[rival.index];
        slot.sign.prefetch_for_writing::<K>();
        let at_once = slot.try_lock_uncounted(Purpose::Steal);
        let waited = at_once.is_none();
        let wait = || {
            home.count(&home.counts.failed_locks);
            slot.wait_for_lock(Purpose::Steal, self.patience())
        };
        let Some(source) = at_once.or_else(wait) else {
            return home.try_lock(Purpose::Pop).filter(|home| home.len() > 0);
        };
        let Some(home) = home.lock_within(Purpose::Pop, self.attempt.allows(Wait::Spin)) else {
            let tended = source.slot().sign.is_tended() && !rival.is_idle;
            return pop_in_place(source, tended);
        };
        let [own, theirs] = [&home.slot().sign, &slot.sign];
        own.age.catch_up(&theirs.age);
        theirs.age.catch_up(&own.age);
        own.note_steal(waited);
        theirs.note_steal(waited);
        // Among threads that meet, a tenant that has done nothing lately may just be kept waiting.
        let neglect = theirs.note_neglect();
        let is_excused = neglect < EXCUSED_STEALS && own.is_warm();
        if neglect >= STEALS_FROM_A_PRODUCER {
            self.cursor.worker.credit.forfeit();
        }
        let tended = source.is_tended() && !rival.is_idle || is_excused && theirs.is_tended();
        // Only one of two such threads may move, or they could swap homes for ever.
        let may_join = !tended
            && slot.index() < home.slot().index()
            && self.slots.domain_of(slot) == self.cursor.domain();
        if may_join && self.runner().is_some_and(|runner| theirs.shares_cpu_with(runner)) {
            Home::join(self.slots, self.cursor, slot.index());
        }
        self.level(home, source, tended)
    }

    fn level(
        &self,
        mut home: Guard<'a, K, V>,
        mut source: Guard<'a, K, V>,
        tended: bool,
    ) -> Option<Guard<'a, K, V>> {
        let wanted = self.wanted(&home, &mut source, tended);
        // Asked under both locks, so nothing arrives in a slot that a closing queue found empty.
        let may_move = self.slots.allows_moves() && self.gate.mode() == Mode::Balanced;
        let wanted_here = if may_move && source.len() > 1 { wanted } else { 0 };
        let moved = home.take_from(&mut source, wanted_here);
        let horizon = self.cursor.worker.pace.gear().horizon;
        if moved > 0 {
            let [own_age, age] = [home.slot(), source.slot()].map(|slot| &slot.sign.age);
            age.advance(moved, source.len());
            if home.len() == moved {
                own_age.inherit(age, moved);
            }
            home.post_tended(horizon);
        } else if wanted_here == 0
            && (wanted > 0 && source.precedes(&home) || self.wins_tie(&source, &home))
        {
            return pop_in_place(source, tended);
        }
        if tended {
            source.post_tended(horizon)
        } else {
            source.post_untended()
        }
        let is_short = moved < wanted_here;
        if is_short || source.has_surplus() {
            let slots = [home.slot(), source.slot()];
            self.slots.tend_after_move(home, source, is_short && self.attempt == Attempt::Wait);
            if is_short && moved == 0 {
                return pop_in_place(slots[1].try_lock(Purpose::Pop)?, tended);
            }
            home = slots[0].lock_within(Purpose::Pop, self.patience())?;
        } else {
            count_if_remote(self.slots, self.cursor.domain(), &source);
        }
        (home.len() > 0).then_some(home)
    }

    /// Whether the two slots' best keys are equal, and those of `source` are clearly older. They
    /// are popped in place, as they would queue behind the home's if they moved.
    fn wins_tie(&self, source: &Guard<'a, K, V>, home: &Guard<'a, K, V>) -> bool {
        let is_older = source.slot().sign.due() < home.slot().sign.age.now();
        let wins = is_older && source.len() > 0 && !home.precedes(source);
        if wins {
            self.cursor.worker.pace.found(OLDER_TIE);
        }
        // An alert would have every busy thread queue for this one lock, and keep its tenant out.
        if wins && !(source.slot().sign.is_tended() && home.slot().sign.is_warm()) {
            self.policy.alerts.raise::<K>(source.slot().index());
        }
        wins
    }

    /// How many items should move from `source` to `home`. A slot that has many to give gets an
    /// alert, so that other threads come too.
    fn wanted(&self, home: &Guard<'a, K, V>, source: &mut Guard<'a, K, V>, tended: bool) -> usize {
        let (index, pace) = (source.slot().index(), &self.cursor.worker.pace);
        let Some(own) = home.peek(usize::from(tended)) else {
            if source.len() > FURTHEST {
                source.slot().sign.note_feeding();
                self.policy.alerts.raise::<K>(index);
            }
            return self.batch(home, source).min(source.len().div_ceil(2));
        };
        let ahead = count_before(source, own);
        let gear = pace.gear();
        pace.found(ahead.saturating_sub(if tended && ahead < FURTHEST { gear.excused } else { 0 }));
        let is_far = ahead == FURTHEST && (!tended || gear.horizon < FURTHEST);
        if is_far {
            self.policy.alerts.raise::<K>(index);
        }
        let wanted = match ahead {
            0 => return 0,
            _ if !tended => self.batch(home, source),
            _ if is_far => self.batch(home, source).max(FURTHEST / 4),
            FURTHEST => FURTHEST,
            // Each item that moves takes two off the lead, and part of the lead is chance.
            _ => ahead * 3 / 8,
        };
        // Items that tie with many of the home's would go behind them, and start their wait anew.
        match home.peek(gear.horizon) {
            Some(last)
                if wanted > ahead
                    && home.hint(gear.horizon) == source.hint(wanted.min(FURTHEST) - 1) =>
            {
                wanted.min(count_before(source, last))
            }
            _ => wanted,
        }
    }

    /// How many items to take from a slot that lives on steals. A batch is hidden from the other
    /// thieves, so it shrinks with their number. A lone thief spoils no order by taking many.
    fn batch(&self, home: &Guard<'a, K, V>, source: &Guard<'a, K, V>) -> usize {
        let occupied = self.cursor.worker.scout.occupied(self.slots);
        let thieves = source.slot().sign.count_thief(home.slot().index(), occupied);
        let thieves = thieves.min(self.slots.entries().len());
        let horizon = self.cursor.worker.pace.gear().horizon;
        // All the batches together may hide 2/3 of a horizon for each slot, or 2 if it is swamped.
        let is_swamped = source.slot().sign.is_swamped();
        let hidden = horizon * occupied.max(thieves) * if is_swamped { 6 } else { 2 } / 3;
        match thieves {
            1 if is_swamped => (source.len() / PRODUCER_SHARE).clamp(MOST, MOST_FROM_PRODUCER),
            1 => MOST,
            _ => hidden.div_ceil(thieves - 1).clamp(1, MOST),
        }
    }
}

/// How many keys of `slot` come before `key`, up to `FURTHEST`.
fn count_before<K: Sealed, V>(slot: &mut Guard<'_, K, V>, key: &K) -> usize {
    slot.expose(FURTHEST);
    let (mut before, mut beyond) = (0, FURTHEST.min(slot.len()));
    while before < beyond {
        let middle = (before + beyond) / 2;
        let is_before = slot.peek(middle).is_some_and(|other| other.sorts_before(key));
        (before, beyond) = if is_before { (middle + 1, beyond) } else { (before, middle) };
    }
    before
}

/// Gives `source` for one pop, if it has an item.
fn pop_in_place<K: Sealed, V>(source: Guard<'_, K, V>, tended: bool) -> Option<Guard<'_, K, V>> {
    if !tended {
        source.post_at_unlock();
    }
    source.slot().sign.age.advance(1, source.len().checked_sub(1)?);
    Some(source)
}
