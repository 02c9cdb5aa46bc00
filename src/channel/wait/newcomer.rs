//! Trying for a unit without standing in line, and leaving the waiters what is held for them.

use super::caller::Kind;
use super::request::{Permit, Take};
use super::rules::Holds;
use super::supply::Supply;
use crate::channel::clock::{has_passed, now};
use crate::channel::tuning::{SPARE_TO_CROSS, STARVES_AFTER};
use crate::sync::Backoff;
use crate::sync::Ordering::Relaxed;

impl dyn Supply + '_ {
    /// Lets a newcomer try for a unit of any domain, unless all are held.
    #[inline]
    pub fn permit(&self, is_urgent: bool, kind: Kind) -> Option<Permit> {
        if self.waiters().has_holds() {
            self.permit_past_holds(is_urgent, kind)
        } else {
            Some(Permit::ANY)
        }
    }

    fn permit_past_holds(&self, is_urgent: bool, kind: Kind) -> Option<Permit> {
        let (withheld, backoff) = (if is_urgent { 0 } else { self.headroom() }, Backoff::default());
        loop {
            let holds = self.holds(is_urgent);
            let held = holds.against(kind);
            if self.has_ended() {
                return Some(Permit::ANY);
            } else if held == 0 || self.count(None, withheld + held + 1) > withheld + held {
                return Some(Permit { domain: None, held: holds.all as usize });
            }
            // A hold whose unit has just been taken would hide another.
            if holds.trying == 0 && self.holds(is_urgent) == holds {
                return None;
            }
            backoff.wait();
        }
    }

    /// Those of all lobbies, against one that `is_urgent` or is not.
    pub(super) fn holds(&self, is_urgent: bool) -> Holds {
        let mut sum = Holds::default();
        for (_, lobby) in self.waiters().lobbies() {
            let Holds { firm, all, streams, trying } = lobby.holds(is_urgent);
            (sum.firm, sum.all) = (sum.firm + firm, sum.all + all);
            (sum.streams, sum.trying) = (sum.streams + streams, sum.trying + trying);
        }
        sum
    }

    /// Tries for a unit of the caller's own `domain`, if units belong to domains, and otherwise for any.
    pub(super) fn take_at_home(
        &self,
        domain: usize,
        permit: Permit,
        take: Take<'_>,
    ) -> Result<(), Missed> {
        let is_partitioned = self.is_partitioned();
        match take(Permit { domain: is_partitioned.then_some(domain), ..permit }) {
            true => Ok(()),
            false if is_partitioned => Err(Missed::AtHome),
            false => Err(Missed::Everywhere),
        }
    }

    /// The same, and then for a unit of the domain that has most to spare.
    pub(super) fn take_near(
        &self,
        domain: usize,
        kind: Kind,
        permit: Permit,
        take: Take<'_>,
    ) -> bool {
        match self.take_at_home(domain, permit, take) {
            Err(Missed::AtHome) => {
                let (spare, other) = self.most_spare(domain, kind);
                spare > 0 && take(Permit { domain: Some(other), ..permit })
            }
            result => result.is_ok(),
        }
    }

    /// The most units that a domain other than this one has no waiter for, and that domain.
    pub(super) fn most_spare(&self, domain: usize, kind: Kind) -> (usize, usize) {
        let spare = self.others(domain).map(|other| (self.spare(other, kind), other));
        spare.max_by_key(|&(spare, _)| spare).unwrap_or_default()
    }

    /// Some or all of the units in `domain` for which it has no waiter.
    fn spare(&self, domain: usize, kind: Kind) -> usize {
        let covered = match self.waiters().lobby(domain) {
            None => 0,
            Some(lobby) if lobby.head().has_sleepers => return 0,
            Some(lobby) => {
                Holds { streams: 0, ..lobby.holds(true) }.against(kind) + self.searchers_of(lobby)
            }
        };
        self.count(Some(domain), covered + SPARE_TO_CROSS).saturating_sub(covered)
    }

    /// A newcomer has taken a unit that the first sleeper of `domain` could have had. It takes the lobby's lock
    /// only a few times before that sleeper starves.
    pub fn note_overtaking(&self, domain: usize) {
        if let Some(lobby) = self.waiters().lobby(domain)
            && lobby.head().has_sleepers
            && let now = now()
            && (cfg!(loom)
                || has_passed(STARVES_AFTER / 4, lobby.last_overtaken.load(Relaxed), now))
        {
            lobby.last_overtaken.store(now, Relaxed);
            let mut line = lobby.lock();
            line.note_overtaking();
            self.publish_and_notify(line, domain);
        }
    }
}

/// Where a try has found no unit.
pub(super) enum Missed {
    AtHome,
    Everywhere,
}
