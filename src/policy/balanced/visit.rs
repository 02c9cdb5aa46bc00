//! The rule between domains. Each domain's slots are a queue of their own, and an item leaves it only if it is
//! overdue, or if another domain has too little to do.
//!
//! Now and then a cursor that has chosen its next item *visits* the other domains. It counts the items of one
//! of their slots that come before its own, and takes some if they are beyond a tolerance. A domain whose own
//! cursors make no visits is *stalled*, and gets no tolerance.
//!
//! A domain that gets much of its work from others is a *helper*. Its cursors look at their slots in every
//! choice, as they do at those of its own.

use super::look::Victim;
use super::progress::Progress;
use super::search::Search;
use super::steal::{count_before, wins_tie};
use crate::key::Sealed;
use crate::policy::attempt::Attempt;
use crate::policy::fallback::lock_any;
use crate::policy::notes::{Guard, Slot};
use crate::policy::rules::look::{HomeKeys, Seen};
use crate::policy::rules::visit::{self, Comparison, Import, Status};
use crate::policy::tuning::{FURTHER_DRAWS, MAX_SLACK, MOST_HELPED, REMOTE_LAGS, STALE_LOOKS};
use crate::slot::Purpose;
use crate::sync::Wait;
use crate::sync::lock::LONGEST_HOLD;

/// Gives a slot with this sign if it is worth taking from.
type Accept<'a, K, V> = &'a dyn Fn(&Slot<K, V>, Seen) -> Option<Victim>;

impl<'a, K: Sealed, V> Search<'a, '_, K, V> {
    /// Gives the slot to pop from, which is the `own` choice unless another domain has overdue items. The
    /// cursor's run had so many pops `left` when the search began.
    pub(super) fn visit(&self, own: Guard<'a, K, V>, left: u32) -> Option<Guard<'a, K, V>> {
        let visits = &self.cursor.visits;
        let (was_helper, is_due) = (visits.is_helper.get(), visits.count_pops(left));
        if is_due {
            self.report_progress();
        }
        // A helper has already looked at the others.
        if was_helper && !is_due || self.is_remote(own.slot()) {
            return Some(own);
        }
        let victim = self.find_overdue(&own, is_due);
        visits.last_key.set(Some(own.hint(0)));
        match victim {
            Some(victim) => self.import(victim, own, is_due),
            None => Some(own),
        }
    }

    /// Tells the other domains that this one is at work, and what it has taken from them.
    fn report_progress(&self) {
        let visits = &self.cursor.visits;
        self.cursor.occupancy.note_visit(self.status(self.any_other()) != Status::Stalled);
        match (visits.last_victim.get(), visits.imports.get()) {
            (Some(index), items @ 1..) => {
                self.progress(self.slots.entries()[index].domain()).note_exports(items)
            }
            _ => visits.last_victim.set(None),
        }
        self.progress(self.domain).note_visit(visits, self.listed, self.layout.domains() - 1);
    }

    /// A slot of another domain whose sign makes it worth a lock. Unless a visit `is_due` or the last one took
    /// items, only a known slot is considered.
    fn find_overdue(&self, own: &Guard<'a, K, V>, is_due: bool) -> Option<Victim> {
        let has_lead = |slot: &Slot<K, V>, sign: Seen| {
            (sign.floor <= own.hint(0)).then_some(Victim { index: slot.index(), sign })
        };
        let has_just_taken = self.cursor.visits.has_just_taken.get();
        let known = self.known_slot().and_then(|slot| has_lead(slot, slot.look()?));
        let mut best = known.filter(|&victim| self.may_be_overdue(victim, own));
        if is_due {
            self.alerts.dismiss_remote();
        } else if !has_just_taken {
            return best;
        }
        // Alerts are cheap to read, but only one domain has slots drawn at random.
        let (drawn, draws) = (self.any_other(), if is_due { 1 } else { FURTHER_DRAWS });
        for domain in self.others() {
            let draws = if domain == drawn { draws } else { 0 };
            let Some(mut victim) = self.sample(domain, draws, &has_lead) else { continue };
            let is_behind = victim.sign.floor < own.hint(0);
            let is_stalled = self.status(domain) == Status::Stalled;
            if is_stalled {
                victim = self.sample(domain, FURTHER_DRAWS, &has_lead).unwrap_or(victim);
                if victim.sign.is_active && !victim.sign.is_stale {
                    self.slots[victim.index].notes().note_looks(STALE_LOOKS / 2);
                }
            } else if is_behind && is_due {
                self.progress(domain).note_behind();
            }
            if is_stalled && is_behind && victim.sign.is_stale || self.may_be_overdue(victim, own) {
                best = self.better(best, Some(victim));
            }
        }
        best
    }

    fn may_be_overdue(&self, victim: Victim, own: &Guard<'a, K, V>) -> bool {
        let mut key = own.hint(0);
        if victim.sign.is_active && self.cursor.run.is_contended() {
            // Contended cursors drift further apart, and a lock would stop one that is already late.
            key = key.min(self.cursor.visits.last_key.get().unwrap_or(key));
        }
        let is_older =
            || self.slots[victim.index].notes().is_older_than(own.slot().notes(), REMOTE_LAGS);
        victim.sign.key < key || victim.sign.key == key && (key.may_hide_order::<K>() || is_older())
    }

    /// Locks the `victim`, and takes what is overdue there in place of the first item of the `own` slot.
    fn import(
        &self,
        victim: Victim,
        own: Guard<'a, K, V>,
        is_due: bool,
    ) -> Option<Guard<'a, K, V>> {
        let (slot, own_slot) = (&self.slots[victim.index], own.slot());
        let (domain, signs_tie) = (self.slots.domain_of(slot), victim.sign.floor == own.hint(0));
        // A busy domain looks stalled now and then, but its signs do not stay stale.
        let is_stalled = self.status(domain) == Status::Stalled
            && (!victim.sign.is_active || victim.sign.is_stale);
        drop(own);
        let source = slot.try_lock(Purpose::Move).or_else(|| self.wait_if_stopped(victim));
        let own = own_slot.lock_within(Purpose::Pop, self.attempt.allows(Wait::Spin));
        let (mut source, own) = match (source, own.filter(|own| own.len() > 0)) {
            (Some(source), Some(own)) => (source, own),
            (_, own) => {
                self.note_nothing_due(victim);
                return own;
            }
        };
        own_slot.notes().age.meet(&slot.notes().age);

        let lead = own.peek(0).map_or(0, |key| count_before(&mut source, key));
        if is_due && signs_tie && lead > 0 {
            self.progress(domain).note_behind();
        }
        let (run, is_active) = (&self.cursor.run, source.is_active() && !is_stalled);
        let plan = visit::plan(&Comparison {
            lead,
            producers: (!is_active).then(|| self.policy.domain(domain).alerts.count()),
            wins_tie: lead == 0 && wins_tie(&source, &own, REMOTE_LAGS),
            // A slot shows only a few large items, and a user's own queue only one.
            is_open_ended: lead == MAX_SLACK
                || lead > 0 && lead < source.len() && source.peek(lead).is_none(),
            is_stalled,
            cursors: self.cursor.visits.cursors(),
            slack: run.slack(),
            is_contended: run.is_contended(),
            is_long: run.is_long(),
        });
        let Some(plan) = plan else {
            self.note_nothing_due(victim);
            source.count_remote(0);
            source.post_as(is_active, run.slack());
            return Some(own);
        };
        let guard = self.take_overdue(plan, own, source, is_active);
        run.spend(1);
        guard
    }

    fn take_overdue(
        &self,
        plan: Import,
        mut own: Guard<'a, K, V>,
        mut source: Guard<'a, K, V>,
        is_active: bool,
    ) -> Option<Guard<'a, K, V>> {
        let domain = self.slots.domain_of(source.slot());
        if plan.ends_help {
            self.progress(domain).stop_helping();
        }
        if plan.alerts {
            self.policy.alert_others(domain, source.slot().index());
        }
        let wanted = if own.slot().index() == self.home.index() { plan.items } else { 0 };
        match self.move_items(&mut own, &mut source, wanted) {
            Some(moved) => self.end_move(own, source, moved, is_active),
            None => self.pop_in_place(source, is_active),
        }
    }

    /// An alert for the `victim` could otherwise have all cursors keep its owner out.
    fn note_nothing_due(&self, victim: Victim) {
        if self.alerts.remote() == Some(victim.index) {
            self.alerts.dismiss_remote();
        }
    }

    /// Waits for a holder that has stopped, as the slot's own domain does, so that this one does not run
    /// ahead. A holder that is only busy is left alone, as a queue of visitors would stall whole domains.
    fn wait_if_stopped(&self, victim: Victim) -> Option<Guard<'a, K, V>> {
        let Wait::AtMost(patience) = self.patience() else { return None };
        let (slot, sign) = (&self.slots[victim.index], victim.sign);
        let is_suspect =
            !sign.is_active || sign.is_stale || self.alerts.remote() == Some(victim.index);
        (is_suspect && slot.stays_stuck_for(patience.min(LONGEST_HOLD)))
            .then(|| slot.wait_for_lock(Purpose::Move, Wait::AtMost(patience)))?
    }

    /// A helper's look at the other domains.
    #[inline(never)]
    pub(super) fn look_remotely(&self, keys: &HomeKeys) -> Option<Victim> {
        // With nothing at home, the caller of such an attempt has chosen where it may search.
        let keeps_near = keys.is_empty() && matches!(self.attempt, Attempt::Near(_));
        let may_help = |domain| visit::may_help(self.status(domain), keeps_near);
        let accept = |slot: &Slot<K, V>, sign: Seen| {
            if sign.is_active
                && !sign.is_stale
                && self.status(self.slots.domain_of(slot)) == Status::Stalled
            {
                slot.notes().note_looks(1);
            }
            self.judge(slot.index(), sign, keys)
        };
        let is_called = !keeps_near && self.alerts.remote().is_some();
        let known =
            self.known_slot().filter(|slot| is_called || may_help(self.slots.domain_of(slot)));
        let (first, all) = (self.any_other(), self.layout.domains());
        // An active slot must not hide a producer from a cursor that needs a batch.
        let mut best = known.and_then(|slot| self.consider(slot, keys));
        best = best.filter(|known| !(known.sign.is_active && keys.is_empty()));
        for domain in
            (first..all).chain(0..first).filter(|&domain| domain != self.domain).take(MOST_HELPED)
        {
            if may_help(domain) {
                best = self.better(best, self.sample(domain, 1, &accept));
            }
        }
        best
    }

    /// Gets the cursor, whose domain has no item, some from another.
    pub(super) fn take_remotely(&self) -> Option<Guard<'a, K, V>> {
        let only = match self.attempt {
            Attempt::Near(other) => {
                Some(other.map(usize::from).filter(|&other| other != self.domain)?)
            }
            _ => None,
        };
        let any = |slot: &Slot<K, V>, sign| Some(Victim { index: slot.index(), sign });
        let mut best = None;
        for domain in self.others().filter(|&domain| only.is_none_or(|only| only == domain)) {
            best = self.better(best, self.sample(domain, 1, &any));
        }
        best.and_then(|victim| self.steal(victim, &HomeKeys::NONE)).or_else(|| {
            let source = lock_any(self.slots, only, self.attempt)?;
            let is_active = source.is_active();
            self.pop_in_place(source, is_active)
        })
    }

    /// The best slot of `domain` that is accepted, among some that have alerts. Failing that, it is the best of
    /// so many `draws`. They must not hide a producer's slot, as its consumers have the best few of its items.
    fn sample(&self, domain: usize, draws: usize, accept: Accept<'_, K, V>) -> Option<Victim> {
        let (roster, mut best) = (self.slots.roster(domain)?, None);
        let consider = |index: usize, best: &mut Option<Victim>| {
            let Some(sign) = self.read_sign(&self.slots[index]) else { return false };
            *best = self.better(*best, accept(&self.slots[index], sign));
            true
        };
        for bit in self.policy.domain(domain).alerts.draw(self.cursor) {
            roster.every_64th(bit).for_each(|index| _ = consider(index, &mut best));
        }
        if draws > 0 && best.is_none() {
            let round = roster.round(self.cursor.below(roster.len()));
            round.filter(|member| consider(member.index, &mut best)).take(draws).for_each(drop);
        }
        best
    }

    /// The slot of another domain that has an alert here, or else one that the cursor has lately taken from.
    fn known_slot(&self) -> Option<&'a Slot<K, V>> {
        let visits = &self.cursor.visits;
        let last = visits
            .last_victim
            .get()
            .filter(|_| visits.has_just_taken.take() || visits.is_helper.get());
        Some(&self.slots[self.alerts.remote().or(last)?])
    }

    fn others(&self) -> impl Iterator<Item = usize> + use<K, V> {
        (self.domain + 1..self.layout.domains()).chain(0..self.domain)
    }

    fn any_other(&self) -> usize {
        let all = self.layout.domains();
        (self.domain + 1 + self.cursor.below(all - 1)) % all
    }

    fn progress(&self, domain: usize) -> &'a Progress {
        &self.policy.domain(domain).progress
    }

    fn status(&self, domain: usize) -> Status {
        self.progress(domain).status()
    }
}
