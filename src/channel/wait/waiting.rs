//! The steps of one wait: trying, going to sleep in the line, trying again when woken, and leaving.

use std::time::Instant;

use scopeguard::{ScopeGuard, guard};

use super::caller::{Caller, Kind};
use super::lobby::Lobby;
use super::register::Ticket;
use super::request::{Permit, Request, Take};
use super::rules::Cover;
use super::supply::Supply;
use crate::host;
use crate::sync::Backoff;
use crate::sync::Ordering::Relaxed;

/// What has come of one try for a unit.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    Won,
    Lost,
    /// The waiter has not been woken, so it has not tried.
    NotYet,
}

impl Turn {
    fn of(has_won: bool) -> Self {
        if has_won { Self::Won } else { Self::Lost }
    }
}

impl dyn Supply + '_ {
    /// Sleeps until `take` succeeds or the deadline has passed, and says whether it has succeeded.
    pub fn block(&self, request: Request, deadline: Option<Instant>, take: Take<'_>) -> bool {
        let (is_urgent, backoff) = (request.is_urgent, Backoff::default());
        let mut request = guard(request, |mut request| self.leave(&mut request));
        while !self.poll(&mut request, Caller::THREAD, take) {
            match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
                Some(left) if left.is_zero() => {
                    drop(request);
                    // Those that were woken in its place may have had no CPU.
                    return self.permit(is_urgent, Kind::Thread).is_some_and(take);
                }
                // There was no memory for it in the line.
                _ if !request.is_in_line() => backoff.wait(),
                Some(left) => host::park_timeout(left),
                None => host::park(),
            }
        }
        true
    }

    /// Runs `take` if the request may have a unit, and says whether it succeeded. If not, the caller will be woken.
    pub fn poll(&self, request: &mut Request, caller: Caller<'_>, take: Take<'_>) -> bool {
        let turn = match request.ticket {
            None => self.try_as_newcomer(request, caller.kind, take),
            Some(ticket) => self.try_if_woken(request, ticket, caller.kind, take),
        };
        if turn == Turn::Won {
            self.leave(request);
        } else {
            self.stand_in_line(request, caller, turn);
        }
        turn == Turn::Won
    }

    fn try_as_newcomer(&self, request: &Request, kind: Kind, take: Take<'_>) -> Turn {
        let permit = self.permit(request.is_urgent, kind);
        Turn::of(permit.is_some_and(|permit| self.take_near(request.domain(), kind, permit, take)))
    }

    fn try_if_woken(&self, request: &Request, ticket: Ticket, kind: Kind, take: Take<'_>) -> Turn {
        let lobby = self.lobby_of(request);
        let mut line = lobby.lock();
        if line.is_asleep(ticket) {
            return Turn::NotYet;
        }
        let waiter = line.begin_turn(ticket);
        let (has_hold, starves) =
            (matches!(waiter.cover(), Cover::SoftHold | Cover::FirmHold), waiter.starves);
        self.publish(line);
        let held = self.holds(request.is_urgent).all.saturating_sub(has_hold.into());
        let permit = Permit { domain: None, held: held as usize };
        if !starves {
            return Turn::of(self.take_near(request.domain(), kind, permit, take));
        }
        // Newcomers wait for the end of this try, and a future may be kept after a panic.
        let unwinding = guard((), |()| {
            let mut line = lobby.lock();
            line.end_turn(ticket);
            self.publish_and_notify(line, request.domain());
        });
        let has_won = take(permit);
        ScopeGuard::into_inner(unwinding);
        Turn::of(has_won)
    }

    /// Has the caller woken at its next turn. It then counts the units once more, and may wake itself.
    fn stand_in_line(&self, request: &mut Request, caller: Caller<'_>, turn: Turn) {
        // Cloning or dropping a waker runs the executor's code, so it is done without the lock.
        let sleeper = caller.sleeper();
        let Some(lobby) = self.waiters().open(request.domain(), self.domains()) else {
            return sleeper.wake();
        };
        let (mut line, by_rank) = (lobby.lock(), &|a, b| self.compare_ranks(a, b));
        match request.ticket {
            None => request.ticket = line.add(request, caller.kind, by_rank),
            Some(ticket) if turn == Turn::Lost => line.lose_turn(ticket, &lobby.searchers, by_rank),
            Some(_) => {}
        }
        // It may have been woken since it began, or there may be no memory for it in the line.
        let Some(ticket) = request.ticket.filter(|&ticket| line.is_asleep(ticket)) else {
            self.publish_and_notify(line, request.domain());
            return sleeper.wake();
        };
        let _earlier = line.set_sleeper(ticket, sleeper);
        lobby.sleeps.store(lobby.sleeps.load(Relaxed) + u64::from(turn == Turn::Lost), Relaxed);
        if self.publish_and_notify(line, request.domain()) && caller.kind == Kind::Thread {
            // A task's waker may have parked this thread, and used up its own wake-up.
            caller.sleeper().wake();
        }
    }

    /// Ends a wait. A unit that it was woken for and has not taken goes to the next in line.
    pub fn leave(&self, request: &mut Request) {
        if let Some(ticket) = request.ticket.take() {
            let lobby = self.lobby_of(request);
            let mut line = lobby.lock();
            let waiter = line.remove(ticket, &lobby.searchers, &|a, b| self.compare_ranks(a, b));
            if waiter.starves {
                self.waiters().allow_overruling();
            }
            self.publish_and_notify(line, request.domain());
        }
    }

    fn lobby_of(&self, request: &Request) -> &Lobby {
        self.waiters().lobby(request.domain()).expect("it has given the request a ticket")
    }
}
