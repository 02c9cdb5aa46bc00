//! A pop under the balanced policy. It stays at home while the run lasts, and then chooses anew.

use super::look::Victim;
use super::search::Search;
use super::shared::Balanced;
use crate::key::Sealed;
use crate::policy::cursor::Cursor;
use crate::policy::fallback::{count_empty_probe, lock_any};
use crate::policy::notes::{Guard, Slots};
use crate::policy::rules::look::{HomeKeys, backdate};
use crate::policy::rules::run::Load;
use crate::policy::tuning::CONTENDED_TRIES;
use crate::seq::Hint;
use crate::slot::Purpose;

impl Balanced {
    /// Locks the home, if the run goes on and the home has an item.
    #[inline(always)]
    pub fn lock_for_pop_at_once<'a, K: Sealed, V>(
        &self,
        slots: &'a Slots<K, V>,
        cursor: &Cursor,
    ) -> Option<Guard<'a, K, V>> {
        if !self.run_goes_on(cursor) {
            return None;
        }
        let guard = cursor.home.slot(slots)?.try_lock_uncounted(Purpose::Pop);
        let guard = guard.filter(|guard| guard.len() > 0 && guard.is_active())?;
        cursor.run.step();
        Some(guard)
    }

    /// The same for the slot `index`, which is still held.
    #[inline]
    pub fn pops_again(&self, cursor: &Cursor, index: usize) -> bool {
        let goes_on = cursor.home.index() == Some(index) && self.run_goes_on(cursor);
        cursor.run.spend(goes_on.into());
        goes_on
    }

    #[inline(always)]
    fn run_goes_on(&self, cursor: &Cursor) -> bool {
        cursor.run.goes_on() && (cursor.run.ignores_alerts() || !self.alerts_of(cursor).any())
    }
}

impl<'a, K: Sealed, V> Search<'a, '_, K, V> {
    /// One attempt to lock a good slot that has an item.
    #[inline]
    pub fn lock(&self) -> Option<Guard<'a, K, V>> {
        if self.layout.has_domains() { self.lock_among_domains() } else { self.lock_in_domain() }
    }

    #[inline(never)]
    fn lock_among_domains(&self) -> Option<Guard<'a, K, V>> {
        // This may allocate, so it comes before any lock.
        self.policy.domain(1);
        let left = self.cursor.run.left();
        let own = self.lock_in_domain().or_else(|| self.take_remotely());
        let guard = own.and_then(|own| self.visit(own, left));
        self.cursor.visits.run_left.set(self.cursor.run.left());
        guard
    }

    #[inline]
    fn lock_in_domain(&self) -> Option<Guard<'a, K, V>> {
        for _ in 0..CONTENDED_TRIES {
            if let Some(guard) = self.choose() {
                return Some(guard);
            }
            // A contended cursor may have passed a held slot by, and a consumer has seen a producer.
            if !(self.cursor.run.is_contended() || self.is_consumer.take()) {
                break;
            }
        }
        count_empty_probe(self.slots, self.cursor);
        lock_any(self.slots, Some(self.domain), self.attempt)
    }

    /// Locks the home, begins a run if the last is over, and steals if another slot has better items.
    #[inline(never)]
    fn choose(&self) -> Option<Guard<'a, K, V>> {
        let run = &self.cursor.run;
        // A home that cannot be locked counts as empty.
        let mut home = self.home.lock_within(Purpose::Pop, self.patience());
        let was_active = home.as_ref().is_some_and(|home| home.len() > 0 && home.is_active());
        let is_new_run = !(was_active && run.goes_on());
        if is_new_run && let Some(home) = &mut home {
            self.start_run(home);
        }
        let mut home = home.filter(|home| home.len() > 0);
        let mut keys =
            home.as_ref().map_or(HomeKeys::NONE, |home| self.keys_of(home, was_active, is_new_run));

        let is_alerted = self.alerts.any();
        let mut victim = if is_alerted { self.answer_alerts(&keys, home.as_ref()) } else { None };
        if self.cursor.visits.is_helper.get() && (is_new_run || is_alerted) {
            victim = self.better(victim, self.look_remotely(&keys));
        }
        if let (None, Some(producer)) = (&home, victim.filter(|victim| victim.sign.is_producer))
            && self.cursor.occupancy.other_domains_pop()
        {
            keys = self.become_consumer(producer);
        }
        if is_new_run {
            victim = self.look(&keys, victim);
            if let (None, Some(home)) = (victim, &mut home) {
                self.put_off_look(&keys, home);
            }
        }

        let guard = match victim {
            Some(victim) => {
                drop(home);
                self.steal(victim, &keys)?
            }
            None => home?,
        };
        run.spend(1);
        if guard.slot().index() != self.home.index() {
            run.note_pop_elsewhere();
        }
        Some(guard)
    }

    /// Ends the last run, posts the home's sign, and begins the next.
    #[inline]
    fn start_run(&self, home: &mut Guard<'a, K, V>) {
        let (cursor, notes, domains) = (self.cursor, self.home.notes(), self.layout.domains());
        let load = if self.slots.entries().len() == 1 && !self.gate.adapts() {
            Load::Alone
        } else if notes.is_contended() && !cursor.looks.is_outsized.get() {
            Load::Contended { occupied: cursor.occupancy.occupied(self.listed) * domains }
        } else {
            Load::Calm
        };
        let served = cursor.run.restart(self.policy.stride, load, self.listed * domains);
        cursor.home.forget_blocks();
        // A thread that polls an empty queue leaves its sign alone, for the others to keep cached.
        if home.len() > 0 || self.home.floor() != Hint::EMPTY {
            notes.note_run(self.crowded_cpu());
            notes.age.advance(served, home.len());
            home.post_active(cursor.run.slack());
        }
    }

    /// What a `home` with items is compared by. A cursor that `looks` now also remembers it for next time.
    #[inline]
    fn keys_of(&self, home: &Guard<'a, K, V>, was_active: bool, looks: bool) -> HomeKeys {
        let slack = self.cursor.run.slack();
        let (best, mut second) = (home.hint(0), home.hint(usize::from(home.len() > 1)));
        let is_thin = !was_active || home.len() <= slack;
        if looks
            && let Some(last) = self.cursor.looks.last_key.replace(Some(second))
            && !is_thin
        {
            second = backdate(second, last, slack);
        }
        HomeKeys { best, second, is_thin }
    }

    /// Has the cursor live on the `producer`'s items, and gives what it compares signs with. Other consumers
    /// always have better keys than a producer. It leaves them their batches, unless they are still at keys from
    /// before its own last one.
    fn become_consumer(&self, producer: Victim) -> HomeKeys {
        self.is_consumer.set(true);
        let last = self.cursor.looks.last_key.replace(Some(producer.sign.key));
        HomeKeys { second: last.unwrap_or(Hint::EMPTY), is_thin: false, ..HomeKeys::NONE }
    }
}
