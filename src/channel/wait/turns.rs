//! A line of waiters for a supply, shared between threads.
//!
//! No wake-up is lost, because whoever adds to the supply or changes the [`State`] goes on to count
//! the supply under the line's lock. The last of them to lock sees what all the others did. One who
//! adds may skip that while `wants_units` is false, as setting it is followed by a barrier and a count.

use std::cmp::Ordering;
#[cfg(not(loom))]
use std::sync::MutexGuard;
use std::sync::PoisonError;

#[cfg(loom)]
use loom::sync::MutexGuard;

use super::caller::{Caller, Kind, Sleeper};
use super::line::Ticket;
use super::state::{State, Units};
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicBool, Mutex, Spinner, advisory, shield};

/// How often a thread yields in a flood before it sleeps, so that the other side can use its CPU
/// without having to wake it. At other times it never yields: on a busy host that gives up a whole
/// time slice, which no wake-up can cut short.
const YIELDS: usize = 16;

/// What waiters wait for. Whoever adds to it, or hides some of it for a moment, must then call
/// `serve`, if its line [`wants_units`](Turns::wants_units).
pub trait Supply {
    fn turns(&self) -> &Turns;

    /// The units there are, or `usize::MAX` to end all waits.
    fn count(&self) -> usize;

    /// Ensures that each addition is either counted from now on, or sees this thread's stores. It
    /// need do nothing if every addition is followed by `serve`.
    fn barrier(&self) {}

    /// How much has happened so far, to tell a flood by.
    fn operations(&self) -> u64 {
        0
    }

    /// Compares the ranks of two waiters, under the line's lock. Never unwinds.
    fn order(&self, _: Ticket, _: Ticket) -> Ordering {
        Ordering::Equal
    }
}

/// One caller's wait.
pub struct Claim {
    /// The units that it may not use. They are no fewer for a rank further back in the line.
    withheld: usize,
    pub(super) ticket: Option<Ticket>,
}

impl Claim {
    #[inline]
    pub fn withholding(withheld: usize) -> Self {
        Self { withheld, ticket: None }
    }
}

/// Runs under the line's lock when a claim gets its ticket, and again when it gives that up. A caller
/// that has a rank does a [`Ranks::trade`](super::Ranks::trade), and any other says `true`.
pub type Trade<'a> = &'a mut dyn FnMut(Ticket) -> bool;

pub struct Turns {
    state: Mutex<State>,
    /// [`State::wants_units`], as of the last unlock.
    wants_units: AtomicBool,
    /// [`State::has_holds`], as of the last unlock. Only fairness rests on it.
    has_holds: advisory::AtomicBool,
    spinner: Spinner,
    sleeps: advisory::AtomicU64,
}

type Locked<'a> = MutexGuard<'a, State>;

impl Default for Turns {
    fn default() -> Self {
        Self::new(1)
    }
}

impl Turns {
    pub fn new(threads: usize) -> Self {
        Self {
            state: Mutex::new(State::new(threads)),
            wants_units: AtomicBool::new(false),
            has_holds: false.into(),
            spinner: Spinner::default(),
            sleeps: 0.into(),
        }
    }

    /// How often a waiter has gone to sleep.
    pub fn sleeps(&self) -> u64 {
        self.sleeps.load(Relaxed)
    }

    /// While this is false, a newcomer may help itself.
    #[inline]
    pub fn has_holds(&self) -> bool {
        self.has_holds.load(Relaxed)
    }

    /// While this is false, one who has added to the supply need not serve the line.
    #[inline]
    pub fn wants_units(&self) -> bool {
        self.wants_units.load(Relaxed)
    }
}

impl dyn Supply + '_ {
    /// Wakes as many waiters as the supply allows.
    #[cold]
    pub fn serve(&self) {
        self.serve_and_unlock(self.lock());
    }

    /// Whether a newcomer may take a unit, and if so, how many more.
    #[inline]
    pub fn offer(&self, withheld: usize, kind: Kind) -> Option<usize> {
        if self.turns().has_holds() {
            self.offer_under_lock(withheld, kind)
        } else {
            Some(usize::MAX)
        }
    }

    fn offer_under_lock(&self, withheld: usize, kind: Kind) -> Option<usize> {
        let state = self.lock();
        state.offer(kind, self.units(withheld))
    }

    /// Repeats a thread's `attempt` for a moment, if that has been paying, and says whether it
    /// succeeded. Nobody is woken for the unit that it is about to find.
    pub fn spin(&self, attempt: &mut dyn FnMut() -> bool) -> bool {
        let (spinner, mut state) = (&self.turns().spinner, self.lock());
        state.searchers.review(|| self.operations());
        let (spins, yields) =
            (spinner.is_worth_it(), if state.searchers.is_flood() { YIELDS } else { 0 });
        if !spins && yields == 0 {
            return false;
        }
        let party = state.searchers.join();
        self.publish(&state);
        drop(state);
        let mut found = scopeguard::guard(false, |found| {
            let mut state = self.lock();
            state.searchers.leave(party);
            if found && let Some(first) = state.line.first() {
                state.note_loss(first);
            }
            self.serve_and_unlock(state);
        });
        *found = spins && spinner.spin(&mut *attempt)
            || (0..yields).any(|_| {
                std::thread::yield_now();
                attempt()
            });
        *found
    }

    /// Runs `take` if the claim may have a unit, and says whether it succeeded. If not, the caller
    /// will be woken. `take` is told how many further units nobody holds.
    pub fn poll(
        &self,
        claim: &mut Claim,
        trade: Trade<'_>,
        caller: Caller<'_>,
        take: &mut dyn FnMut(usize) -> bool,
    ) -> bool {
        let offer = match claim.ticket {
            None => self.offer(claim.withheld, caller.kind),
            Some(ticket) => self.begin_turn(ticket),
        };
        if offer.is_some_and(take) {
            self.leave(claim, trade);
            return true;
        }
        // Cloning or dropping a waker runs the executor's code, so it is done without the lock.
        let mut sleeper = Some(caller.sleeper());
        let mut state = self.lock();
        let was_awake = claim.ticket.is_none() || offer.is_some();
        let order = &|a, b| self.order(a, b);
        match claim.ticket {
            Some(ticket) if offer.is_some() => state.lose_turn(ticket, order),
            None if state.line.reserve().is_some_and(trade) => {
                claim.ticket = Some(state.add(caller.kind, claim.withheld, order));
            }
            _ => {}
        }
        // It may have been woken since it began, or there may be no memory for it in the line.
        let sleeps = claim.ticket.filter(|&ticket| state.line.is_standing(ticket));
        if let Some(ticket) = sleeps {
            std::mem::swap(&mut state.line[ticket].sleeper, &mut sleeper);
            self.turns().sleeps.fetch_add(was_awake.into(), Relaxed);
        }
        if self.serve_and_unlock(state) && caller.kind == Kind::Thread {
            // A task's waker may have parked this thread, and used up its own wake-up.
            caller.sleeper().wake();
        }
        sleeper.into_iter().filter(|_| sleeps.is_none()).for_each(Sleeper::wake);
        false
    }

    /// Gives `None` if the waiter has not been woken.
    fn begin_turn(&self, ticket: Ticket) -> Option<usize> {
        let mut state = self.lock();
        (!state.line.is_standing(ticket)).then(|| {
            state.searchers.review(|| self.operations());
            let units = self.units(state.line[ticket].withheld);
            state.begin_turn(ticket, units)
        })
    }

    /// Ends a wait. A unit that the claim was woken for and has not taken goes to the next in line.
    pub fn leave(&self, claim: &mut Claim, trade: Trade<'_>) {
        if let Some(ticket) = claim.ticket.take() {
            let mut state = self.lock();
            let entry = state.remove(ticket, &|a, b| self.order(a, b));
            trade(ticket);
            self.serve_and_unlock(state);
            drop(entry);
        }
    }

    fn units(&self, withheld: usize) -> Units {
        let count = self.count();
        let count = if count == usize::MAX { count } else { count.saturating_sub(withheld) };
        Units { count, is_urgent: withheld == 0 }
    }

    fn lock(&self) -> Locked<'_> {
        self.turns().state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Says whether it woke anybody.
    fn serve_and_unlock<'a>(&'a self, mut state: Locked<'a>) -> bool {
        let servable = |state: &State| {
            self.publish(state);
            let first = state.line.first()?;
            state.can_serve(first, self.units(state.line[first].withheld)).then_some(first)
        };
        if state.line.first().is_some() {
            state.searchers.review(|| self.operations());
        }
        let mut next = servable(&state).map(|ticket| (ticket, state));
        let has_woken = next.is_some();
        while let Some((ticket, mut state)) = next {
            let sleeper = state.wake(ticket, &|a, b| self.order(a, b));
            let has_more = servable(&state).is_some();
            drop(state);
            sleeper.into_iter().for_each(Sleeper::wake);
            next = has_more.then(|| self.lock()).and_then(|state| Some((servable(&state)?, state)));
        }
        // A key that panicked in the line or in the barrier may be no party to this call.
        shield::discard();
        has_woken
    }

    /// Every send and receive reads these flags, so they are written only to change them.
    fn publish(&self, state: &State) {
        let turns = self.turns();
        if state.has_holds() != turns.has_holds() {
            turns.has_holds.store(state.has_holds(), Relaxed);
        }
        if state.wants_units() != turns.wants_units() {
            turns.wants_units.store(state.wants_units(), Relaxed);
            if state.wants_units() {
                self.barrier();
            }
        }
    }
}
