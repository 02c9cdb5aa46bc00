//! The steps of one wait: asking for a turn, spinning, sleeping, and leaving.

use std::time::Instant;

use scopeguard::{ScopeGuard, guard};

use super::caller::{Caller, Kind, Sleeper};
use super::line::Ticket;
use super::lobby::{Lobby, Locked};
use super::searchers::{Micros, has_passed, now};
use super::state::{Bars, PATIENCE};
use super::supply::Supply;
use crate::host;
use crate::sync::Backoff;
use crate::sync::Ordering::Relaxed;

/// How often a thread yields in a flood before it sleeps, so that the other side can use its CPU
/// without having to wake it. At other times it never yields: on a busy host that gives up a whole
/// time slice, which no wake-up can cut short.
const YIELDS: usize = 16;
/// The most threads that spin in one lobby. Each new unit costs all of them a cache miss.
const MOST_SPINNERS: usize = 6;
/// A spinning thread takes another domain's spare units once it has seen this many, over its looks in a
/// row. Until then that domain's own threads are likely to come for them.
const SPARE_TO_CROSS: usize = 4;

/// One caller's wait.
pub struct Claim {
    domain: u32,
    /// Whether it may use the supply's reserve. Urgent claims rank before all others.
    is_urgent: bool,
    ticket: Option<Ticket>,
}

impl Claim {
    #[inline]
    pub fn in_domain(domain: usize) -> Self {
        Self { domain: domain as u32, is_urgent: true, ticket: None }
    }

    #[inline]
    pub fn with_urgency(is_urgent: bool) -> Self {
        Self { domain: 0, is_urgent, ticket: None }
    }

    #[inline]
    pub fn has_ticket(&self) -> bool {
        self.ticket.is_some()
    }
}

/// Leave to take a unit.
#[derive(Clone, Copy)]
pub struct Grant {
    /// The domain to take it from, or `None` for any.
    pub domain: Option<usize>,
    /// The units that others hold. A caller that takes more than one must leave them.
    pub held: usize,
}

impl Grant {
    pub const ANY: Self = Self { domain: None, held: 0 };
    /// For one unit, and no more.
    pub const LAST: Self = Self { domain: None, held: usize::MAX };
}

/// Tries to take a unit, and says whether the wait is over.
pub type Take<'a> = &'a mut dyn FnMut(Grant) -> bool;

/// Runs under the lobby's lock when a claim gets its ticket, and again when it gives that up. A caller
/// that has a rank does a [`Ranks::trade`](super::Ranks::trade), and any other says `true`.
pub type Trade<'a> = &'a mut dyn FnMut(Ticket) -> bool;

impl dyn Supply + '_ {
    /// Whether a newcomer may take a unit, from any domain.
    #[inline]
    pub fn offer(&self, is_urgent: bool, kind: Kind) -> Option<Grant> {
        if self.turns().has_holds() {
            self.offer_past_holds(is_urgent, kind)
        } else {
            Some(Grant::ANY)
        }
    }

    fn offer_past_holds(&self, is_urgent: bool, kind: Kind) -> Option<Grant> {
        let (reserve, backoff) = (if is_urgent { 0 } else { self.reserve() }, Backoff::default());
        loop {
            let bars = self.bars(is_urgent);
            let barred =
                if kind == Kind::Thread { bars.firm } else { bars.held + bars.streams } as usize;
            if self.has_ended() {
                return Some(Grant::ANY);
            } else if barred == 0 || self.count(None, reserve + barred + 1) > reserve + barred {
                return Some(Grant { domain: None, held: bars.held as usize });
            }
            // A hold whose unit has just been taken would hide another.
            if bars.trying == 0 && self.bars(is_urgent) == bars {
                return None;
            }
            backoff.wait();
        }
    }

    fn bars(&self, is_urgent: bool) -> Bars {
        let add = |sum: Bars, (_, lobby): (_, &Lobby)| {
            let Bars { firm, held, streams, trying } = lobby.bars(is_urgent);
            let (firm, held) = (sum.firm + firm, sum.held + held);
            Bars { firm, held, streams: sum.streams + streams, trying: sum.trying + trying }
        };
        self.turns().lobbies().fold(Bars::default(), add)
    }

    /// Tries the claim's own domain, and then the one that has most to spare, if `is_enough` is true of
    /// that number.
    fn take_near(
        &self,
        claim: &Claim,
        (kind, grant): (Kind, Grant),
        is_enough: &mut dyn FnMut(usize) -> bool,
        take: Take<'_>,
    ) -> bool {
        let domain = claim.domain as usize;
        if !self.is_split() {
            return take(grant);
        } else if take(Grant { domain: Some(domain), ..grant }) {
            return true;
        }
        let spare = self.others(domain).map(|other| (self.spare(other, kind), other));
        let (spare, other) = spare.max_by_key(|&(spare, _)| spare).unwrap_or_default();
        is_enough(spare) && take(Grant { domain: Some(other), ..grant })
    }

    /// Some or all of the units in `domain` for which it has no waiter.
    fn spare(&self, domain: usize, kind: Kind) -> usize {
        let cover = match self.turns().lobby(domain) {
            None => 0,
            Some(lobby) if lobby.notice().has_sleepers => return 0,
            Some(lobby) => {
                let Bars { firm, held, .. } = lobby.bars(true);
                self.searchers_of(lobby) + if kind == Kind::Thread { firm } else { held } as usize
            }
        };
        self.count(Some(domain), cover + SPARE_TO_CROSS).saturating_sub(cover)
    }

    /// Has a thread try for a moment, if that has been paying, and says whether it succeeded. Nobody is
    /// woken for the unit that it is about to find.
    pub fn spin(&self, claim: &Claim, take: Take<'_>) -> bool {
        let (domain, mut seen) = (claim.domain as usize, 0);
        let mut is_enough = |spare| {
            seen = if spare == 0 { 0 } else { seen + spare };
            seen >= SPARE_TO_CROSS
        };
        let mut attempt = || {
            let grant = self.offer(claim.is_urgent, Kind::Thread);
            grant.is_some_and(|grant| {
                self.take_near(claim, (Kind::Thread, grant), &mut is_enough, take)
            })
        };
        if self.is_split() && attempt() {
            return true;
        }
        let (Some(lobby), now) = (self.turns().open(domain, self.domains()), now()) else {
            return false;
        };
        self.review_flood(now);
        let (spins, yields) =
            (lobby.spinner.is_worth_it(), if self.is_flood() { YIELDS } else { 0 });
        // With few CPUs, further searchers are only waiting for one.
        let may_be_crowded = self.turns().threads as usize > MOST_SPINNERS;
        if !spins && yields == 0 || may_be_crowded && self.searchers_of(lobby) >= MOST_SPINNERS {
            return false;
        }
        let party = lobby.searchers.join(now);
        let mut found = guard(false, |found| {
            lobby.searchers.leave(party);
            if found {
                self.note_overtaking(domain);
            }
            self.serve(domain);
        });
        *found = spins
            && lobby.spinner.spin(self.turns().threads, |now| {
                (lobby.searchers.renew(now.as_micros() as Micros), attempt()).1
            })
            || (0..yields).any(|_| {
                host::yield_now();
                attempt()
            });
        *found
    }

    /// A newcomer has taken a unit that the first sleeper of `domain` could have had. It takes the
    /// lobby's lock only a few times within the sleeper's patience.
    pub fn note_overtaking(&self, domain: usize) {
        if let Some(lobby) = self.turns().lobby(domain)
            && lobby.notice().has_sleepers
            && let now = now()
            && (cfg!(loom) || has_passed(PATIENCE / 4, lobby.last_overtaken.load(Relaxed), now))
        {
            lobby.last_overtaken.store(now, Relaxed);
            let mut state = lobby.lock();
            state.line.first().into_iter().for_each(|first| state.note_loss(first));
            self.publish_and_serve(state, domain);
        }
    }

    /// Sleeps until `take` succeeds or the deadline has passed, and says whether it has succeeded.
    pub fn block(&self, claim: Claim, deadline: Option<Instant>, take: Take<'_>) -> bool {
        self.block_ranked(claim, &mut |_| true, deadline, take)
    }

    /// The same for a caller that has a rank.
    pub fn block_ranked(
        &self,
        claim: Claim,
        trade: Trade<'_>,
        deadline: Option<Instant>,
        take: Take<'_>,
    ) -> bool {
        let is_urgent = claim.is_urgent;
        let mut wait = guard((claim, trade), |(mut claim, trade)| self.leave(&mut claim, trade));
        let ((claim, trade), backoff) = (&mut *wait, Backoff::default());
        while !self.poll(claim, *trade, Caller::THREAD, take) {
            match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
                Some(left) if left.is_zero() => {
                    drop(wait);
                    // Those that were woken in its place may have had no CPU.
                    return self.offer(is_urgent, Kind::Thread).is_some_and(take);
                }
                // There was no memory for it in the line.
                _ if claim.ticket.is_none() => backoff.wait(),
                Some(left) => host::park_timeout(left),
                None => host::park(),
            }
        }
        true
    }

    /// Runs `take` if the claim may have a unit, and says whether it succeeded. If not, the caller
    /// will be woken.
    pub fn poll(
        &self,
        claim: &mut Claim,
        trade: Trade<'_>,
        caller: Caller<'_>,
        take: Take<'_>,
    ) -> bool {
        let outcome = match claim.ticket {
            None => self.offer(claim.is_urgent, caller.kind).map(|grant| {
                self.take_near(claim, (caller.kind, grant), &mut |spare| spare > 0, take)
            }),
            Some(ticket) => self.take_turn(claim, ticket, caller.kind, take),
        };
        if outcome == Some(true) {
            self.leave(claim, trade);
            return true;
        }
        // Cloning or dropping a waker runs the executor's code, so it is done without the lock.
        let (domain, mut sleeper) = (claim.domain as usize, Some(caller.sleeper()));
        let Some(lobby) = self.turns().open(domain, self.domains()) else {
            sleeper.into_iter().for_each(Sleeper::wake);
            return false;
        };
        let (mut state, order) = (lobby.lock(), &|a, b| self.order(a, b));
        let was_awake = claim.ticket.is_none() || outcome.is_some();
        match claim.ticket {
            Some(ticket) if was_awake => state.lose_turn(ticket, &lobby.searchers, order),
            None if state.line.reserve().is_some_and(trade) => {
                claim.ticket = Some(state.add(caller.kind, claim.is_urgent, order));
            }
            _ => {}
        }
        // It may have been woken since it began, or there may be no memory for it in the line.
        let sleeps = claim.ticket.filter(|&ticket| state.line.is_standing(ticket));
        if let Some(ticket) = sleeps {
            std::mem::swap(&mut state.line[ticket].sleeper, &mut sleeper);
            lobby.sleeps.store(lobby.sleeps.load(Relaxed) + u64::from(was_awake), Relaxed);
        }
        if self.publish_and_serve(state, domain) && caller.kind == Kind::Thread {
            // A task's waker may have parked this thread, and used up its own wake-up.
            caller.sleeper().wake();
        }
        sleeper.into_iter().filter(|_| sleeps.is_none()).for_each(Sleeper::wake);
        false
    }

    /// Says whether the waiter has succeeded, or gives `None` if it has not been woken.
    fn take_turn(&self, claim: &Claim, ticket: Ticket, kind: Kind, take: Take<'_>) -> Option<bool> {
        let lobby = self.lobby_of(claim);
        let mut state = lobby.lock();
        if state.line.is_standing(ticket) {
            return None;
        }
        let (own, starves) = (state.begin_turn(ticket), state.line[ticket].starves);
        state.publish(self);
        let held = self.bars(claim.is_urgent).held.saturating_sub(own.into());
        let grant = Grant { domain: None, held: held as usize };
        if !starves {
            return Some(self.take_near(claim, (kind, grant), &mut |spare| spare > 0, take));
        }
        // Newcomers wait for the end of this try, and a future may be kept after a panic.
        let unwinding = guard((), |()| {
            let mut state = lobby.lock();
            state.end_turn(ticket);
            self.publish_and_serve(state, claim.domain as usize);
        });
        let has_succeeded = take(grant);
        ScopeGuard::into_inner(unwinding);
        Some(has_succeeded)
    }

    /// Ends a wait. A unit that the claim was woken for and has not taken goes to the next in line.
    pub fn leave(&self, claim: &mut Claim, trade: Trade<'_>) {
        if let Some(ticket) = claim.ticket.take() {
            let lobby = self.lobby_of(claim);
            let mut state = lobby.lock();
            let entry = state.remove(ticket, &lobby.searchers, &|a, b| self.order(a, b));
            trade(ticket);
            if entry.starves {
                self.turns().has_overruled.store(false, Relaxed);
            }
            self.publish_and_serve(state, claim.domain as usize);
        }
    }

    fn lobby_of(&self, claim: &Claim) -> &Lobby {
        self.turns().lobby(claim.domain as usize).expect("it has given the claim a ticket")
    }

    /// Unlocks the lobby of `domain`, and says whether it woke any waiter.
    fn publish_and_serve(&self, state: Locked<'_>, domain: usize) -> bool {
        if state.publish(self) {
            self.barrier();
            return self.serve_all();
        }
        self.serve(domain)
    }
}
