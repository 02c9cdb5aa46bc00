//! Moving a victim's best items to the home.

use super::home;
use super::look::Victim;
use super::search::Search;
use crate::key::Sealed;
use crate::policy::gate::Mode;
use crate::policy::notes::{Guard, Slot};
use crate::policy::rules::look::HomeKeys;
use crate::policy::rules::steal::{self, IfHeld, Steal, Theft};
use crate::policy::tuning::{GRACE, LOOKS_PER_PROBE, MAX_SLACK, STALLED_HOLDER, WAITING_ODDS};
use crate::slot::Purpose;
use crate::sync::{Wait, spin_for};

/// What [`Search::move_items`] has done.
#[derive(Clone, Copy, Default)]
pub struct Moved {
    pub items: usize,
    /// Whether the home lacked the memory for more.
    pub is_short: bool,
}

impl<'a, K: Sealed, V> Search<'a, '_, K, V> {
    /// Locks the victim and then the home, moves what the order demands, and gives the slot to pop from. The
    /// caller holds no slot.
    #[inline(never)]
    pub(super) fn steal(&self, victim: Victim, keys: &HomeKeys) -> Option<Guard<'a, K, V>> {
        let source = self.lock_victim(victim, keys);
        let home = self.home.lock_within(Purpose::Pop, self.attempt.allows(Wait::Spin));
        let Some(mut source) = source else { return home.filter(|home| home.len() > 0) };
        let is_active = source.is_active() && source.slot().notes().note_steal();
        let Some(mut home) = home else { return self.pop_in_place(source, is_active) };
        self.meet(&home, &source, is_active);

        let lead = match home.peek(usize::from(is_active)) {
            Some(own) => count_before(&mut source, own),
            None => source.len().min(MAX_SLACK),
        };
        let mut wanted = 0;
        if lead > 0 {
            let plan = steal::plan(&self.theft(&home, &source, lead, is_active));
            self.follow(plan, source.slot());
            wanted = self.short_of_ties(plan.items, lead, &home, &mut source);
        }
        if let Some(moved) = self.move_items(&mut home, &mut source, wanted) {
            self.end_move(home, source, moved, is_active)
        } else if wanted > 0 && source.precedes(&home) {
            self.pop_in_place(source, is_active)
        } else if wins_tie(&source, &home, 1) {
            self.note_older_ties(source.slot());
            self.pop_in_place(source, is_active)
        } else {
            self.end_move(home, source, Moved::default(), is_active)
        }
    }

    fn lock_victim(&self, victim: Victim, keys: &HomeKeys) -> Option<Guard<'a, K, V>> {
        let (slot, cursor) = (&self.slots[victim.index], self.cursor);
        let at_once = slot.try_lock_uncounted(Purpose::Move);
        self.home.notes().note_attempt(at_once.is_none());
        slot.notes().note_attempt(at_once.is_none());
        if at_once.is_some() {
            return at_once;
        }
        self.home.counts.failed_locks.add_one();
        // It has just met another thread, so the queue is not calm.
        cursor.until_probe.set(LOOKS_PER_PROBE as u32 - 1);
        match steal::if_held::<K>(
            victim.sign,
            keys,
            cursor.run.is_contended() && self.attempt.waits(),
        ) {
            IfHeld::GiveGrace if spin_for(GRACE, || self.consider(slot, keys).is_none()) => None,
            IfHeld::GiveGrace => {
                cursor.run.end_within(MAX_SLACK);
                slot.try_lock(Purpose::Move)
            }
            IfHeld::PassBy if !cursor.one_in(WAITING_ODDS) => {
                cursor.run.end_within(1);
                None
            }
            IfHeld::PassBy | IfHeld::Wait => self.wait_for_victim(slot),
        }
    }

    /// A stopped holder soon holds up its whole domain, so the others are told not to run ahead.
    fn wait_for_victim(&self, slot: &'a Slot<K, V>) -> Option<Guard<'a, K, V>> {
        if self.layout.has_domains() && self.attempt.waits() {
            if let Some(source) = slot.wait_for_lock(Purpose::Move, Wait::Spin) {
                return Some(source);
            } else if slot.stays_stuck_for(STALLED_HOLDER) && slot.is_held_by_owner() {
                self.policy.alert_others(self.slots.domain_of(slot), slot.index());
            }
        }
        slot.wait_for_lock(Purpose::Move, self.patience())
    }

    /// Learns what it can from having both slots locked, whether or not any item moves.
    fn meet(&self, home: &Guard<'a, K, V>, source: &Guard<'a, K, V>, is_active: bool) {
        let slot = source.slot();
        self.cursor.looks.is_outsized.set(steal::is_outsized(home.len(), source.len()));
        self.home.notes().age.meet(&slot.notes().age);
        // Only one of two threads on a CPU may move, or they could swap homes for ever.
        if !is_active
            && slot.index() < self.home.index()
            && self.crowded_cpu().is_some_and(|thread| slot.notes().shares_cpu_with(thread))
        {
            home::join(self.slots, self.cursor, slot);
        }
    }

    #[inline]
    fn theft(
        &self,
        home: &Guard<'a, K, V>,
        source: &Guard<'a, K, V>,
        lead: usize,
        is_active: bool,
    ) -> Theft {
        let run = &self.cursor.run;
        Theft {
            lead,
            home_len: home.len(),
            victim_len: source.len(),
            is_victim_active: is_active,
            is_victim_contended: source.slot().notes().is_contended(),
            slack: run.slack(),
            is_contended: run.is_contended(),
            is_long: run.is_long(),
            is_consumer: self.is_consumer.get(),
            crowd: self.crowd(),
        }
    }

    /// Does all that the `plan` says, but for moving the items.
    #[inline]
    fn follow(&self, plan: Steal, victim: &Slot<K, V>) {
        if plan.returns && !self.is_remote(victim) {
            self.cursor.looks.last_victim.set(Some(victim.index()));
        }
        if plan.alerts {
            self.alert(victim);
        }
        self.cursor.run.penalize(plan.excess);
        if plan.ends_run {
            self.cursor.run.end_within(plan.items);
        }
    }

    /// How many of the `wanted` items may move. Those that tie with many of the home's would go behind them, and
    /// start their wait anew.
    fn short_of_ties(
        &self,
        wanted: usize,
        lead: usize,
        home: &Guard<'a, K, V>,
        source: &mut Guard<'a, K, V>,
    ) -> usize {
        if wanted > lead
            && let Some(own) = home.peek(self.cursor.run.slack())
            && source
                .peek(wanted.min(MAX_SLACK) - 1)
                .is_some_and(|last| last.full_order(own).is_eq())
        {
            return wanted.min(count_before(source, own));
        }
        wanted
    }

    /// Has this cursor, and maybe others, soon come back to a `slot` whose equal keys have waited too long.
    fn note_older_ties(&self, slot: &Slot<K, V>) {
        self.cursor.run.penalize(self.cursor.run.slack());
        // Among busy threads an alert would have all queue for this one lock, and keep its owner out.
        if !slot.notes().is_contended() {
            self.alert(slot);
        }
    }

    /// Moves up to `wanted` items, unless moves are barred, or there is only one to move.
    pub(super) fn move_items(
        &self,
        home: &mut Guard<'a, K, V>,
        source: &mut Guard<'a, K, V>,
        wanted: usize,
    ) -> Option<Moved> {
        let wanted = wanted.min(source.len());
        // Asked under both locks, so nothing arrives in a slot that a closing queue found empty.
        if !(wanted > 1 && self.slots.allows_moves() && self.gate.is(Mode::Balanced)) {
            return None;
        }
        self.slots.list(home);
        let items = home.take_from(source, wanted);
        if items > 0 {
            let age = &source.slot().notes().age;
            age.advance(items, source.len());
            if home.len() == items {
                self.home.notes().age.inherit(age, items);
            }
            home.post_active(self.cursor.run.slack());
            if self.is_consumer.get() {
                self.cursor.run.cover_batch(home.len());
            }
        }
        Some(Moved { items, is_short: items < wanted })
    }

    /// Unlocks the `source`, sees to both slots' memory, and gives the slot to pop from.
    pub(super) fn end_move(
        &self,
        mut home: Guard<'a, K, V>,
        mut source: Guard<'a, K, V>,
        Moved { items, is_short }: Moved,
        is_active: bool,
    ) -> Option<Guard<'a, K, V>> {
        source.post_as(is_active, self.cursor.run.slack());
        if self.is_remote(source.slot()) {
            self.count_imports(&source, items);
            if items > 0 {
                self.policy.note_migration();
            }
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

    /// Gives `source` for one pop, if it has an item.
    pub(super) fn pop_in_place(
        &self,
        source: Guard<'a, K, V>,
        is_active: bool,
    ) -> Option<Guard<'a, K, V>> {
        if !is_active {
            source.post_at_unlock();
        }
        source.slot().notes().age.advance(1, source.len().checked_sub(1)?);
        if self.is_remote(source.slot()) {
            self.count_imports(&source, 1);
        }
        Some(source)
    }

    /// Counts so many `items` that the cursor takes from a `source` in another domain.
    #[inline(never)]
    fn count_imports(&self, source: &Guard<'a, K, V>, items: usize) {
        source.count_remote(items);
        if items > 0 {
            self.cursor.visits.note_import(source.slot().index(), items);
            // No alert will end its run if there are more.
            self.cursor.run.end_within(items);
        }
    }
}

/// Whether the best key of `source` is no worse than that of `own`, and its items are so many `lags` older. They are
/// popped in place, as they would queue behind their equals if they moved.
pub fn wins_tie<K: Sealed, V>(source: &Guard<'_, K, V>, own: &Guard<'_, K, V>, lags: u64) -> bool {
    source.slot().notes().is_older_than(own.slot().notes(), lags)
        && source.len() > 0
        && !own.precedes(source)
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
