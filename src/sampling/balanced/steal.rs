//! Moving a victim's best items to the home.

use std::time::Duration;

use super::Pop;
use super::home::Home;
use super::look::{Own, Victim};
use super::run::MAX_SLACK;
use crate::key::Sealed;
use crate::sampling::gate::Mode;
use crate::slot::{Guard, Slot};
use crate::sync::spin_for;
use crate::sync::{Purpose, Wait};

/// How long a contended thief lets a busy victim catch up by itself. A steal would stop that thread
/// just when it is late, which calls more thieves. It outlasts the longest push.
const GRACE: Duration = Duration::from_micros(2);
/// The other domains are told of a holder that does nothing for this long. With less, a long push on a
/// slow machine would call them for nothing.
const STALL: Duration = Duration::from_micros(4);
/// A contended thief that finds a passive slot held waits one time in this many, in case the holder
/// has stopped. Otherwise it chooses again, as thieves tend to choose alike.
const WAITING_ODDS: usize = 8;
/// The fewest items that a steal takes from a contended passive slot. With fewer, separate producers
/// and consumers are slower than in the paper's queue, and with more their order is far worse.
const LEAST_CONTENDED: usize = 8;
/// The most items that one steal moves, which bounds the time under two locks. A lone thief may take
/// four times as many from a contended producer, which has another slot to use meanwhile.
const MOST: usize = 64;
/// A home is outsized by a slot with this many times its items, beyond the differences of chance.
const OUTSIZED: usize = 2;

/// What a transfer has done.
#[derive(Clone, Copy, Default)]
pub struct Moved {
    pub items: usize,
    /// Whether the home lacked the memory for more.
    pub is_short: bool,
}

impl<'a, K: Sealed, V> Pop<'a, '_, K, V> {
    /// Locks the victim and the home, moves what the order demands, and gives the slot to pop from.
    #[inline(never)]
    pub fn steal(&self, victim: Victim, own: &Own) -> Option<Guard<'a, K, V>> {
        let slot = &self.slots[victim.index];
        let source = self.lock_victim(slot, victim, own);
        let home = self.home.lock_within(Purpose::Pop, self.attempt.allows(Wait::Spin));
        let Some(source) = source else { return home.filter(|home| home.len() > 0) };
        let is_active = source.is_active() && slot.sign.note_steal();
        let Some(home) = home else { return self.pop_in_place(source, is_active) };

        let is_outsized = home.len() > 0 && source.len() > OUTSIZED * (home.len() + MOST);
        self.cursor.worker.is_outsized.set(is_outsized);
        self.home.sign.age.catch_up(&slot.sign.age);
        slot.sign.age.catch_up(&self.home.sign.age);
        // Only one of two threads on a CPU may move, or they could swap homes for ever.
        if !is_active
            && slot.index() < self.home.index()
            && self.runner().is_some_and(|runner| slot.sign.shares_cpu_with(runner))
        {
            Home::join(self.slots, self.cursor, slot.index());
        }
        self.take(home, source, is_active)
    }

    /// Waits for the holder, so that the order outlasts a preemption. Only contended thieves may
    /// give up at once, as a queue of them would keep the victim's own cursor out.
    fn lock_victim(
        &self,
        slot: &'a Slot<K, V>,
        victim: Victim,
        own: &Own,
    ) -> Option<Guard<'a, K, V>> {
        slot.sign.prefetch();
        let at_once = slot.try_lock_uncounted(Purpose::Steal);
        [self.home, slot].iter().for_each(|slot| slot.sign.note_attempt(at_once.is_none()));
        at_once.or_else(|| {
            self.home.count(&self.home.counts.failed_locks);
            self.cursor.probes.postpone();
            let run = &self.cursor.worker.run;
            let may_pass = run.is_contended() && !victim.sign.is_stale && self.attempt.waits();
            match victim.sign.is_active {
                true if may_pass && own.can_see_progress::<K>(victim.sign) => {
                    let has_caught_up = spin_for(GRACE, || self.judge(slot, own).is_none());
                    if has_caught_up {
                        return None;
                    }
                    run.end_within(MAX_SLACK);
                    slot.try_lock(Purpose::Steal)
                }
                false if may_pass && !self.cursor.one_in(WAITING_ODDS) => {
                    run.end_within(1);
                    None
                }
                _ => self.wait_for_victim(slot),
            }
        })
    }

    /// A stopped holder soon holds up its whole domain, so the others are told not to run ahead.
    fn wait_for_victim(&self, slot: &'a Slot<K, V>) -> Option<Guard<'a, K, V>> {
        if self.layout.has_domains() && self.attempt.waits() {
            if let Some(source) = slot.wait_for_lock(Purpose::Steal, Wait::Spin) {
                return Some(source);
            } else if slot.stays_stuck_for(STALL) && slot.lock.is_held_by_tenant() {
                self.sampler.summon_others(slot);
            }
        }
        slot.wait_for_lock(Purpose::Steal, self.patience())
    }

    fn take(
        &self,
        mut home: Guard<'a, K, V>,
        mut source: Guard<'a, K, V>,
        is_active: bool,
    ) -> Option<Guard<'a, K, V>> {
        let wanted = self.wanted(&home, &mut source, is_active);
        match self.transfer(&mut home, &mut source, wanted) {
            Some(moved) => self.finish_transfer(home, source, moved, is_active),
            None if wanted > 0 && source.precedes(&home) || self.wins_tie(&source, &home) => {
                self.pop_in_place(source, is_active)
            }
            None => self.finish_transfer(home, source, Moved::default(), is_active),
        }
    }

    /// Moves up to `wanted` items, unless moves are barred, or there is only one to move.
    pub fn transfer(
        &self,
        home: &mut Guard<'a, K, V>,
        source: &mut Guard<'a, K, V>,
        wanted: usize,
    ) -> Option<Moved> {
        let wanted = wanted.min(source.len());
        // Asked under both locks, so nothing arrives in a slot that a closing queue found empty.
        if !(wanted > 1 && self.slots.allows_moves() && self.sampler.gate.mode() == Mode::Balanced)
        {
            return None;
        }
        self.slots.list(home);
        let items = home.take_from(source, wanted);
        if items > 0 {
            let age = &source.slot().sign.age;
            age.advance(items, source.len());
            if home.len() == items {
                self.home.sign.age.inherit(age, items);
            }
            home.post_active(self.cursor.worker.run.slack());
            if self.is_fed.get() {
                self.cursor.worker.run.cover_batch(home.len());
            }
        }
        Some(Moved { items, is_short: items < wanted })
    }

    /// Gives `source` for one pop, if it has an item.
    pub fn pop_in_place(
        &self,
        source: Guard<'a, K, V>,
        is_active: bool,
    ) -> Option<Guard<'a, K, V>> {
        if !is_active {
            source.post_at_unlock();
        }
        source.slot().sign.age.advance(1, source.len().checked_sub(1)?);
        self.count_if_foreign(&source, 1);
        Some(source)
    }

    #[inline]
    fn count_if_foreign(&self, source: &Guard<'a, K, V>, items: usize) {
        if self.is_foreign(source.slot()) {
            self.sampler.count_import(self.cursor, source, items);
        }
    }

    /// Unlocks the `source`, sees to both slots' memory, and gives the slot to pop from.
    pub fn finish_transfer(
        &self,
        mut home: Guard<'a, K, V>,
        mut source: Guard<'a, K, V>,
        Moved { items, is_short }: Moved,
        is_active: bool,
    ) -> Option<Guard<'a, K, V>> {
        source.post(is_active, self.cursor.worker.run.slack());
        self.count_if_foreign(&source, items);
        if items > 0 && self.is_foreign(source.slot()) {
            self.sampler.note_shift();
        }
        if is_short || source.has_surplus() {
            let slot = source.slot();
            self.slots.tend_after_move(home, source, is_short && self.attempt.waits());
            if is_short && items == 0 {
                return self.pop_in_place(slot.try_lock(Purpose::Pop)?, is_active);
            }
            home = self.home.lock_within(Purpose::Pop, self.patience())?;
        }
        (home.len() > 0).then_some(home)
    }

    /// How many items should move from `source` to `home`. A slot that has many to give gets an
    /// alert, so that other threads come too.
    fn wanted(
        &self,
        home: &Guard<'a, K, V>,
        source: &mut Guard<'a, K, V>,
        is_active: bool,
    ) -> usize {
        let (index, run) = (source.slot().index(), &self.cursor.worker.run);
        let ahead = match home.peek(usize::from(is_active)) {
            Some(own) => count_before(source, own),
            None => source.len().min(MAX_SLACK),
        };
        if ahead == 0 {
            return 0;
        }
        // Such a slot is behind for a reason, and not just by chance.
        let is_lagging = !is_active || ahead == MAX_SLACK;
        if is_lagging && !self.is_foreign(source.slot()) {
            self.cursor.worker.round.note_supplier(index);
        }
        // In contended or long runs such leads are common, and alerts would have all threads chase them.
        let is_usual =
            (run.is_contended() || run.is_long()) && !self.cursor.worker.is_outsized.get();
        if ahead == MAX_SLACK && (home.len() == 0 || !is_usual) {
            self.alert(source.slot());
        }
        if home.len() == 0 {
            return self.batch(source).min(source.len().div_ceil(2));
        }
        let allowed = if is_active { run.slack() } else { 0 };
        run.found(ahead.saturating_sub(allowed * 3 / 4));
        let wanted = match ahead {
            _ if !is_active => self.batch(source),
            MAX_SLACK if run.is_long() => MAX_SLACK,
            // Each item that moves takes two off the lead. Part of the lead is chance, and is left
            // to chance.
            _ => (ahead * 3 + 2) / 8,
        };
        if ahead == MAX_SLACK {
            run.end_within(wanted);
        }
        // Items that tie with many of the home's would go behind them, and start their wait anew.
        let ties = |last: &&K| {
            source.peek(wanted.min(MAX_SLACK) - 1).is_some_and(|key| key.full_order(last).is_eq())
        };
        match home.peek(run.slack()).filter(|_| wanted > ahead).filter(ties) {
            Some(last) => wanted.min(count_before(source, last)),
            None => wanted,
        }
    }

    /// How many items to take from a slot that lives on steals. A batch is hidden from the other
    /// threads that pop, so it shrinks with their number. A lone thief spoils no order by taking many.
    fn batch(&self, source: &Guard<'a, K, V>) -> usize {
        let (worker, slots) = (&self.cursor.worker, self.listed);
        // All batches together may hide two thirds of the slack for each slot.
        let hidden = worker.run.slack() * worker.census.occupied(slots) * 2 / 3;
        let rivals = worker.census.active(slots).max(worker.census.has_company().into());
        let batch = hidden.checked_div(rivals).unwrap_or(usize::MAX);
        match source.slot().sign.is_contended() {
            // Beyond an eighth, the backlog would move to the thief, and each item be sorted twice.
            true => batch.clamp(LEAST_CONTENDED, (source.len() / 8).clamp(MOST, 4 * MOST)),
            // Lines cross a machine of several domains slowly, so some order is traded for fewer steals.
            false if self.is_fed.get() => batch.clamp(worker.run.slack() + 2, MOST),
            false => batch.clamp(2, MOST),
        }
    }

    /// Whether the two slots' best keys are equal, and those of `source` are clearly older. They
    /// are popped in place, as they would queue behind the home's if they moved.
    fn wins_tie(&self, source: &Guard<'a, K, V>, home: &Guard<'a, K, V>) -> bool {
        let (slot, run) = (source.slot(), &self.cursor.worker.run);
        let wins = self.is_older(slot.index()) && source.len() > 0 && !home.precedes(source);
        if wins {
            run.found(run.slack());
        }
        // Among busy threads an alert would have all queue for this one lock, and keep its tenant out.
        if wins && !slot.sign.is_contended() {
            self.alert(slot);
        }
        wins
    }
}

/// How many keys of `slot` come before `key`, up to `MAX_SLACK`.
pub fn count_before<K: Sealed, V>(slot: &mut Guard<'_, K, V>, key: &K) -> usize {
    slot.expose(MAX_SLACK);
    let (mut before, mut beyond) = (0, MAX_SLACK.min(slot.len()));
    while before < beyond {
        let middle = (before + beyond) / 2;
        let is_before = slot.peek(middle).is_some_and(|other| other.sorts_before(key));
        (before, beyond) = if is_before { (middle + 1, beyond) } else { (before, middle) };
    }
    before
}
