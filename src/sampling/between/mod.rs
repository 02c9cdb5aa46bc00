//! The rule between domains. Each domain's slots are a queue of their own, and an item leaves it only
//! if it is overdue, or if another domain has too little to do.
//!
//! Now and then a cursor that has chosen its next item *visits* the other domains. It counts the items
//! of one of their slots that come before its own, and takes some if they are beyond a tolerance. If
//! they are many, it summons all cursors to that slot. A domain whose own cursors make no visits is
//! *deserted*, and gets no tolerance.
//!
//! A domain that gets much of its work from others is a *helper*. Its cursors weigh their slots at every
//! choice, like those of its own. Helpers do not help each other, so items then cross in one direction,
//! and only as many as must.

mod pulse;

use std::cell::Cell;

use self::pulse::Standing;
pub use self::pulse::{Pulse, Visits};
use super::balanced::{MAX_SLACK, Own, Pop, Victim, count_before};
use super::{Attempt, Sampler, lock_any};
use crate::key::Sealed;
use crate::slot::{Guard, Reading, Slot};
use crate::sync::{LONGEST_HOLD, Purpose, Wait};

/// The most domains that a helper weighs at one choice. Each costs a few cache misses.
const MOST_WEIGHED: usize = 7;
/// The slots that a visit reads in a domain that is deserted, or that has just had overdue items. With
/// more, a visitor that is mistaken falls behind.
const FURTHER_DRAWS: usize = 4;
/// The equal keys of another domain may lag this many times as far as within one.
const TIE_LAGS: u64 = 2;

/// How many of a slot's items may come before a visitor's own. A domain's lead is shared among its
/// `producers`, if the slot is one of theirs, and otherwise among its `cursors`, which drift apart by the
/// `slack` in any case.
fn tolerance(visits: &Visits, producers: Option<usize>, slack: usize) -> usize {
    let (lead, cursors) = (visits.lead(), visits.cursors());
    let tolerance = match producers {
        Some(producers) => lead.div_ceil(producers.max(1)),
        None => (lead / cursors.max(1)).max(slack),
    };
    tolerance.min(MAX_SLACK * 3 / 4)
}

/// Says whether a slot with this sign is worth taking from.
type Judge<'a, K, V> = &'a dyn Fn(&Slot<K, V>, Reading) -> Option<Victim>;

/// One pop's dealings with the other domains.
pub(super) struct Visit<'a, 'b, K, V> {
    pub sampler: &'a Sampler<K, V>,
    pub pop: Pop<'a, 'b, K, V>,
}

impl<'a, K: Sealed, V> Visit<'a, '_, K, V> {
    /// Locks a slot of the cursor's domain, unless that has no item or another's should go first.
    #[inline(never)]
    pub fn lock_for_pop(&self) -> Option<Guard<'a, K, V>> {
        let Self { sampler, pop } = self;
        let (visits, run) = (&pop.cursor.visits, &pop.cursor.worker.run);
        // No slot may be held while the other domains' boards are made.
        sampler.board(1);
        let (run_left, is_helper) = (run.left(), visits.is_helper.get());
        let own = pop.lock_in_domain(&|own| is_helper.then(|| self.find_stranger(own))?);
        let mut guard = own.or_else(|| self.take_any());
        if let Some(own) = guard.take() {
            let is_due = visits.count_pops(run_left);
            if is_due {
                pop.cursor
                    .worker
                    .census
                    .note_visit(self.standing(self.any_other()) != Standing::Deserted);
                let pulse = |domain| &sampler.board(domain).pulse;
                let supplier = visits
                    .supplier
                    .get()
                    .map(|index| pulse(sampler.slots.entries()[index].domain()));
                visits.begin(pulse(pop.domain), supplier, pop.listed, sampler.layout.domains() - 1);
            }
            let may_visit = (is_due || !is_helper) && !pop.is_foreign(own.slot());
            guard = if may_visit { self.visit(own, is_due) } else { Some(own) };
        }
        visits.run_left.set(run.left());
        guard
    }

    fn others(&self) -> impl Iterator<Item = usize> + use<K, V> {
        let (own, all) = (self.pop.domain, self.sampler.layout.domains());
        (own + 1..all).chain(0..own)
    }

    fn any_other(&self) -> usize {
        let all = self.sampler.layout.domains();
        (self.pop.domain + 1 + self.pop.cursor.below(all - 1)) % all
    }

    fn standing(&self, domain: usize) -> Standing {
        self.sampler.board(domain).pulse.standing()
    }

    /// The slot that the cursor is summoned to, or else one that it has lately taken from.
    fn known(&self) -> Option<&'a Slot<K, V>> {
        let summons = self.sampler.board(self.pop.domain).alerts.summons();
        let Visits { supplier, has_just_taken, is_helper, .. } = &self.pop.cursor.visits;
        let supplier = supplier.get().filter(|_| has_just_taken.take() || is_helper.get());
        Some(&self.sampler.slots[summons.or(supplier)?])
    }

    /// The best slot of `domain` that `judge` accepts, among some that have alerts. Failing that, it is the
    /// best of so many `draws`. They must not hide a producer's slot, as its consumers have the best few of
    /// its items.
    fn sample(&self, domain: usize, draws: usize, judge: Judge<'_, K, V>) -> Option<Victim> {
        let Self { sampler: Sampler { slots, .. }, pop } = self;
        let (roster, best) = (slots.roster(domain)?, Cell::new(None));
        let consider = |index: usize| {
            let sign = pop.read_sign(&slots[index]);
            sign.inspect(|&sign| best.set(pop.better(best.get(), judge(&slots[index], sign))))
                .is_some()
        };
        for bit in self.sampler.board(domain).alerts.draw(pop.cursor) {
            roster.every_64th(bit).for_each(|index| _ = consider(index));
        }
        if draws > 0 && best.get().is_none() {
            let round = roster.round(pop.cursor.below(roster.len()));
            round.filter(|member| consider(member.index)).take(draws).for_each(drop);
        }
        best.get()
    }

    /// A slot of another domain that a helper should weigh against its `own` keys.
    #[inline(never)]
    fn find_stranger(&self, own: &Own) -> Option<Victim> {
        let Self { sampler, pop } = self;
        // A receiver that has nothing leaves it to the channel whether it may cross.
        let is_modest = own.is_nothing() && matches!(pop.attempt, Attempt::Near(_));
        let may_help = |domain| match self.standing(domain) {
            Standing::Deserted => true,
            Standing::Served => !is_modest,
            Standing::Helping => false,
        };
        let judge = |slot: &Slot<K, V>, sign: Reading| {
            if sign.is_active
                && !sign.is_stale
                && self.standing(sampler.slots.domain_of(slot)) == Standing::Deserted
            {
                slot.sign.note_look();
            }
            pop.judge_by(slot.index(), sign, own)
        };
        let is_summoned = !is_modest && sampler.board(pop.domain).alerts.summons().is_some();
        let known =
            self.known().filter(|slot| is_summoned || may_help(sampler.slots.domain_of(slot)));
        let (first, all) = (self.any_other(), sampler.layout.domains());
        let domains =
            (first..all).chain(0..first).filter(|&domain| domain != pop.domain).take(MOST_WEIGHED);
        let victims =
            domains.filter(|&domain| may_help(domain)).map(|domain| self.sample(domain, 1, &judge));
        // An active slot must not hide a producer from a cursor that needs a batch.
        let known = known.and_then(|slot| pop.judge(slot, own));
        let known = known.filter(|known| !(known.sign.is_active && own.is_nothing()));
        victims.fold(known, |best, victim| pop.better(best, victim))
    }

    /// Gives the slot to pop from, which is the `own` choice unless another domain has overdue items.
    /// Unless a visit `is_due`, only a known slot is considered.
    fn visit(&self, own: Guard<'a, K, V>, is_due: bool) -> Option<Guard<'a, K, V>> {
        let Self { sampler, pop } = self;
        let has_lead = |slot: &Slot<K, V>, sign: Reading| {
            (sign.floor <= own.hint(0)).then_some(Victim { index: slot.index(), sign })
        };
        // One overdue slot makes others likely.
        let samples = is_due || pop.cursor.visits.has_just_taken.get();
        let mut best = self.known().and_then(|slot| has_lead(slot, slot.sign.read()?));
        best = best.filter(|&victim| self.may_be_due(victim, &own));
        if is_due {
            sampler.board(pop.domain).alerts.dismiss();
        }
        if samples {
            // Alerts are cheap to read, but only one domain has a slot drawn at random.
            let drawn = self.any_other();
            for domain in self.others() {
                let Some(mut victim) = self.sample(
                    domain,
                    usize::from(domain == drawn) * if is_due { 1 } else { FURTHER_DRAWS },
                    &has_lead,
                ) else {
                    continue;
                };
                let is_behind = victim.sign.floor < own.hint(0);
                let is_deserted = self.standing(domain) == Standing::Deserted;
                if is_deserted {
                    victim = self.sample(domain, FURTHER_DRAWS, &has_lead).unwrap_or(victim);
                    if victim.sign.is_active && !victim.sign.is_stale {
                        sampler.slots[victim.index].sign.note_desertion();
                    }
                } else if is_behind && is_due {
                    sampler.board(domain).pulse.note_behind();
                }
                if is_deserted && is_behind && victim.sign.is_stale || self.may_be_due(victim, &own)
                {
                    best = pop.better(best, Some(victim));
                }
            }
        }
        pop.cursor.visits.earlier.set(Some(own.hint(0)));
        match best {
            Some(victim) => self.compare(victim, own, is_due),
            None => Some(own),
        }
    }

    /// Whether a slot's sign makes it worth a lock.
    fn may_be_due(&self, victim: Victim, own: &Guard<'a, K, V>) -> bool {
        let (mut key, slot) = (own.hint(0), &self.sampler.slots[victim.index]);
        if victim.sign.is_active && self.pop.cursor.worker.run.is_contended() {
            // Contended cursors drift further apart, and a lock would stop one that is already late.
            key = key.min(self.pop.cursor.visits.earlier.get().unwrap_or(key));
        }
        victim.sign.key < key
            || victim.sign.key == key && (key.may_hide_order::<K>() || is_older(slot, own.slot()))
    }

    /// Takes what is overdue in the `victim`, in place of the first item of the `own` slot.
    fn compare(
        &self,
        victim: Victim,
        own: Guard<'a, K, V>,
        is_due: bool,
    ) -> Option<Guard<'a, K, V>> {
        let Self { sampler, pop } = self;
        let (slot, own_slot, run) =
            (&sampler.slots[victim.index], own.slot(), &pop.cursor.worker.run);
        let (domain, is_unseen) = (sampler.slots.domain_of(slot), victim.sign.floor == own.hint(0));
        // A busy domain looks deserted now and then, but its signs do not stay stale.
        let is_deserted = self.standing(domain) == Standing::Deserted
            && (!victim.sign.is_active || victim.sign.is_stale);
        drop(own);
        let source = slot.try_lock(Purpose::Steal).or_else(|| self.outwait(victim));
        let own = own_slot.lock_within(Purpose::Pop, pop.attempt.allows(Wait::Spin));
        let alerts = &sampler.board(pop.domain).alerts;
        // Otherwise a summons could have all cursors keep a slot's own out.
        let in_vain = || (alerts.summons() == Some(victim.index)).then(|| alerts.dismiss());
        let (mut source, mut own) = match (source, own.filter(|own| own.len() > 0)) {
            (Some(source), Some(own)) => (source, own),
            (_, own) => return (in_vain(), own).1,
        };
        own_slot.sign.age.catch_up(&slot.sign.age);
        slot.sign.age.catch_up(&own_slot.sign.age);

        let is_active = source.is_active() && !is_deserted;
        let ahead = own.peek(0).map_or(0, |key| count_before(&mut source, key));
        if is_due && is_unseen && ahead > 0 {
            sampler.board(domain).pulse.note_behind();
        }
        let producers = (!is_active).then(|| sampler.board(domain).alerts.count());
        let tolerated =
            if is_deserted { 0 } else { tolerance(&pop.cursor.visits, producers, run.slack()) };
        let wins_tie =
            ahead == 0 && source.len() > 0 && is_older(slot, own_slot) && !own.precedes(&source);
        // A slot shows only a few large items, and a user's own queue only one.
        let is_countless =
            ahead == MAX_SLACK || ahead > 0 && ahead < source.len() && source.peek(ahead).is_none();
        if ahead <= tolerated && !is_countless && !wins_tie {
            in_vain();
            source.count_remote(0);
            source.post(is_active, run.slack());
            return Some(own);
        }

        // A helper's batches are ahead of everything.
        if is_countless || !is_active || ahead > 3 * run.slack() {
            sampler.board(domain).pulse.note_overdue();
        }
        // In contended or long runs a countless lead is common.
        let is_usual = run.is_contended() || is_active && run.is_long();
        if ahead > 1 && (is_deserted || is_countless && !is_usual) {
            sampler.summon_others(slot);
        }
        // Each item that moves takes two off the lead, which is left at half the tolerance.
        let due = (ahead - tolerated.min(ahead) / 2).div_ceil(2);
        let wanted = if own_slot.index() == pop.home.index() { due } else { 0 };
        let guard = match pop.transfer(&mut own, &mut source, wanted) {
            Some(moved) => pop.finish_transfer(own, source, moved, is_active),
            None => pop.pop_in_place(source, is_active),
        };
        run.spend(1);
        guard
    }

    /// Waits for a holder that has stopped, as the slot's own domain does, so that this one does not run
    /// ahead. A holder that is only busy is left alone, as a queue of visitors would stall whole domains.
    fn outwait(&self, victim: Victim) -> Option<Guard<'a, K, V>> {
        let Self { sampler, pop } = self;
        let (slot, alerts) = (&sampler.slots[victim.index], &sampler.board(pop.domain).alerts);
        let Wait::AtMost(patience) = pop.patience() else { return None };
        let is_suspect = !victim.sign.is_active
            || victim.sign.is_stale
            || alerts.summons() == Some(victim.index);
        (is_suspect && slot.stays_stuck_for(patience.min(LONGEST_HOLD)))
            .then(|| slot.wait_for_lock(Purpose::Steal, Wait::AtMost(patience)))?
    }

    /// Gets the cursor, whose domain has no item, some from another.
    fn take_any(&self) -> Option<Guard<'a, K, V>> {
        let Self { sampler, pop } = self;
        let only = match pop.attempt {
            Attempt::Near(other) => {
                Some(other.map(usize::from).filter(|&other| other != pop.domain)?)
            }
            _ => None,
        };
        let any = |slot: &Slot<K, V>, sign| Some(Victim { index: slot.index(), sign });
        let mut best = None;
        for domain in self.others().filter(|&domain| only.is_none_or(|only| only == domain)) {
            best = pop.better(best, self.sample(domain, 1, &any));
        }
        best.and_then(|victim| pop.steal(victim, &Own::NOTHING)).or_else(|| {
            let source = lock_any(&sampler.slots, only, pop.attempt)?;
            let is_active = source.is_active();
            pop.pop_in_place(source, is_active)
        })
    }
}

impl<K: Sealed, V> Sampler<K, V> {
    /// Calls the cursors of all other domains to the `slot`.
    pub(super) fn summon_others(&self, slot: &Slot<K, V>) {
        let own = self.slots.domain_of(slot);
        for other in (0..self.layout.domains()).filter(|&other| other != own) {
            self.board(other).alerts.summon(slot.index());
        }
    }
}

/// Whether the oldest items of `slot` are far older than those of `own`.
fn is_older<K: Sealed, V>(slot: &Slot<K, V>, own: &Slot<K, V>) -> bool {
    slot.sign.due(TIE_LAGS) < own.sign.age.now()
}
