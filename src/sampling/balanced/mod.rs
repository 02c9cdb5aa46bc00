//! The balanced policy: work stealing by priority, among the slots of one domain.
//!
//! A cursor pushes to its *home* slot, and pops there in *runs*. Between two runs it *looks* at the
//! signs of other slots, and *steals* from one that has better items. `docs/architecture.md` says
//! what each rule is for.

mod alerts;
mod census;
mod home;
mod look;
mod outlook;
mod run;
mod steal;
#[cfg(all(test, not(loom)))]
mod tests;

use std::cell::Cell;
use std::time::Duration;

pub use self::alerts::Alerts;
use self::alerts::Urgency;
use self::census::Census;
use self::home::Home;
use self::look::Round;
pub use self::look::{Own, Victim};
pub use self::run::MAX_SLACK;
use self::run::{Load, Run, Stride};
pub use self::steal::count_before;
use super::{Attempt, Cursor, Layout, Sampler, Tuning, count_empty_probe, lock_any};
use crate::key::Sealed;
use crate::seq::Hint;
use crate::slot::{Guard, Roster, Runner, Slot, Slots};
use crate::sync::{Purpose, Wait};

/// The choices of a contended pop before it takes any item at all, which costs a scan.
const CONTENDED_TRIES: usize = 5;

pub struct Balanced {
    choices: usize,
    calm: Stride,
    patience: Duration,
}

/// A cursor's state under this policy.
#[derive(Default)]
pub struct Worker {
    pub home: Home,
    pub run: Run,
    round: Round,
    pub census: Census,
    urgency: Urgency,
    /// Whether its last victim had over twice the items of its home, as when a thread joins a
    /// busy queue. The home's keys then lie far apart, so each pop out of turn is a large error.
    is_outsized: Cell<bool>,
}

/// Finds a slot outside the domain that is better than the cursor's own keys.
pub type Stranger<'a> = &'a dyn Fn(&Own) -> Option<Victim>;

/// One pop's view of its domain.
pub struct Pop<'a, 'b, K, V> {
    policy: &'a Balanced,
    slots: &'a Slots<K, V>,
    layout: &'a Layout,
    sampler: &'a Sampler<K, V>,
    pub cursor: &'b Cursor,
    pub attempt: Attempt,
    pub home: &'a Slot<K, V>,
    /// The home's domain, with its roster, the number of slots listed there, and its alerts.
    pub domain: usize,
    roster: &'a Roster,
    pub listed: usize,
    alerts: &'a Alerts,
    /// See [`Self::feed_from`].
    is_fed: Cell<bool>,
}

impl Balanced {
    pub fn new(tuning: Tuning) -> Self {
        let Tuning { choices, stickiness, patience, .. } = tuning;
        Self { choices: choices as usize, calm: Stride::new(stickiness), patience }
    }

    /// Locks the home, if it is free.
    #[inline(always)]
    pub fn relock_for_push<'a, K: Sealed, V>(
        &self,
        slots: &'a Slots<K, V>,
        cursor: &Cursor,
    ) -> Option<Guard<'a, K, V>> {
        cursor.worker.home.slot(slots)?.try_lock_uncounted(Purpose::Push)
    }

    /// Locks the home, or another slot if thieves keep the home busy or its holder has stopped.
    pub fn lock_for_push<'a, K: Sealed, V>(
        &self,
        slots: &'a Slots<K, V>,
        layout: &Layout,
        cursor: &Cursor,
    ) -> Guard<'a, K, V> {
        let home = Home::find(slots, layout, cursor, Wait::Forever);
        if home.lock.is_held_for(Purpose::Steal)
            && cursor.worker.home.blocks_producer()
            && home.sign.is_contended()
            && let Some(guard) = Home::switch(slots, cursor)
        {
            return guard;
        }
        let elsewhere = || {
            let roster = slots.roster(slots.domain_of(home))?;
            let others = roster.listed().map(|member| &slots[member.index]);
            others.filter(|slot| !slot.lock.is_held()).find_map(|slot| slot.try_lock(Purpose::Push))
        };
        loop {
            let guard = home.lock_within(Purpose::Push, Wait::Spin).or_else(elsewhere);
            if let Some(guard) = guard.or_else(|| home.lock_within(Purpose::Push, Wait::Briefly)) {
                return guard;
            }
        }
    }

    /// Follows up the push of an urgent key, which is one below the slot's floor. Says whether the slot
    /// needs an alert.
    pub fn announce<K: Sealed, V>(&self, cursor: &Cursor, guard: &mut Guard<'_, K, V>) -> bool {
        let is_usual = cursor.worker.urgency.note_push() && guard.is_active();
        if is_usual {
            guard.lower_floor()
        } else {
            guard.post_passive()
        }
        !is_usual
    }

    /// Locks the home, if the run goes on and the home has an item.
    #[inline(always)]
    pub fn relock_for_pop<'a, K: Sealed, V>(
        &self,
        slots: &'a Slots<K, V>,
        alerts: impl FnOnce() -> &'a Alerts,
        cursor: &Cursor,
    ) -> Option<Guard<'a, K, V>> {
        let Worker { home, run, .. } = &cursor.worker;
        if !goes_on::<K>(run, alerts) {
            return None;
        }
        let guard = home.slot(slots)?.try_lock_uncounted(Purpose::Pop);
        let guard = guard.filter(|guard| guard.len() > 0 && guard.is_active())?;
        if run.step() {
            prefetch_signs(slots, cursor, guard.slot());
        }
        Some(guard)
    }

    /// The same for a slot that is still held.
    #[inline]
    pub fn pops_again<K: Sealed, V>(
        &self,
        alerts: &Alerts,
        cursor: &Cursor,
        guard: &Guard<'_, K, V>,
    ) -> bool {
        let Worker { home, run, .. } = &cursor.worker;
        let is_home = home.index() == Some(guard.slot().index());
        let goes_on = is_home && goes_on::<K>(run, || alerts);
        run.spend(goes_on.into());
        goes_on
    }
}

/// Whether the `run` is not over, and no alert ends it.
#[inline(always)]
fn goes_on<'a, K: Sealed>(run: &Run, alerts: impl FnOnce() -> &'a Alerts) -> bool {
    run.goes_on() && (run.ignores_alerts() || !alerts().any())
}

/// Fetches the two signs that the next look writes, so that it waits for neither.
#[inline(always)]
fn prefetch_signs<K: Sealed, V>(slots: &Slots<K, V>, cursor: &Cursor, home: &Slot<K, V>) {
    home.sign.prefetch();
    if let Some(next) = slots.entries().get(cursor.worker.round.upcoming()) {
        next.slot().sign.prefetch();
    }
}

impl<'a, 'b, K: Sealed, V> Pop<'a, 'b, K, V> {
    #[inline]
    pub fn new(sampler: &'a Sampler<K, V>, cursor: &'b Cursor, attempt: Attempt) -> Self {
        let Sampler { balanced: policy, slots, layout, .. } = sampler;
        let home = Home::find(slots, layout, cursor, attempt.allows(Wait::Briefly));
        let domain = slots.domain_of(home);
        let roster = slots.roster(domain).expect("the home is on it");
        let (listed, alerts) = (roster.count_listed().max(1), &sampler.board(domain).alerts);
        Self {
            policy,
            slots,
            layout,
            sampler,
            cursor,
            attempt,
            home,
            domain,
            roster,
            listed,
            alerts,
            is_fed: false.into(),
        }
    }

    #[inline]
    pub fn is_foreign(&self, slot: &Slot<K, V>) -> bool {
        self.layout.has_domains() && self.slots.domain_of(slot) != self.domain
    }

    /// One attempt to lock a good slot that has an item. Each choice also weighs any `stranger`.
    #[inline]
    pub fn lock_in_domain(&self, stranger: Stranger<'_>) -> Option<Guard<'a, K, V>> {
        // A contended cursor may have passed a held slot by, and one that is fed has seen a producer.
        let may_retry = |&tries: &usize| {
            tries == 0 || self.cursor.worker.run.is_contended() || self.is_fed.take()
        };
        (0..CONTENDED_TRIES).take_while(may_retry).find_map(|_| self.choose(stranger)).or_else(
            || {
                count_empty_probe(self.slots, self.cursor);
                lock_any(self.slots, Some(self.domain), self.attempt)
            },
        )
    }

    /// How long to wait for a slot that has items that should be popped now.
    pub fn patience(&self) -> Wait {
        self.attempt.allows(Wait::AtMost(self.policy.patience))
    }

    #[inline]
    fn runner(&self) -> Option<Runner> {
        self.layout.runner(self.slots.entries().len())
    }

    #[inline(never)]
    fn choose(&self, stranger: Stranger<'_>) -> Option<Guard<'a, K, V>> {
        let run = &self.cursor.worker.run;
        // A home that cannot be locked counts as empty.
        let mut held = self.home.lock_within(Purpose::Pop, self.patience());
        let was_active = held.as_ref().is_some_and(|home| home.len() > 0 && home.is_active());
        let is_over = !(was_active && run.goes_on());
        if is_over && let Some(home) = &mut held {
            self.start_run(home);
        }
        let mut held = held.filter(|home| home.len() > 0);
        let mut own = self.own_keys(held.as_ref(), was_active, is_over);
        let is_alerted = self.alerts.any();
        let mut victim = is_alerted.then(|| self.answer_alerts(&own, held.as_ref())).flatten();
        if self.layout.has_domains() && (is_over || is_alerted) {
            victim = self.better(victim, stranger(&own));
        }
        if let Some(producer) = victim.filter(|victim| held.is_none() && victim.sign.is_producers)
            && self.cursor.worker.census.has_company()
        {
            own = self.feed_from(producer);
        }
        if is_over {
            victim = self.look(&own, victim);
            if let (None, Some(home)) = (victim, &mut held) {
                self.put_off_look(&own, home);
            }
        }
        let guard = match victim {
            Some(victim) => {
                drop(held);
                self.steal(victim, &own)?
            }
            None => held?,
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
        let Worker { run, census, urgency, is_outsized, .. } = &self.cursor.worker;
        let (sign, domains) = (&self.home.sign, self.layout.domains());
        let load = match self.slots.entries().len() {
            1 if !self.sampler.gate.adapts() => Load::Alone,
            _ if sign.is_contended() && !is_outsized.get() => {
                Load::Contended { occupied: census.occupied(self.listed) * domains }
            }
            _ => Load::Calm,
        };
        let served = run.restart(self.policy.calm, load);
        urgency.note_run(self.listed * domains);
        self.cursor.worker.home.note_run();
        // A thread that polls an empty queue leaves its sign alone, for the others to keep cached.
        if home.len() > 0 || self.home.floor() != Hint::EMPTY {
            sign.note_run(self.runner());
            sign.age.advance(served, home.len());
            home.post_active(run.slack());
        }
    }
}
