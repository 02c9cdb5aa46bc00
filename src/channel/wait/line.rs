//! A lobby's waiters, in order of urgency, rank and arrival.
//!
//! A waiter is *asleep*, or *woken* and about to try for a unit. Nothing is handed to it, so a waiter that is
//! cancelled has nothing to put back, and one that finds nothing goes back to sleep in its old place. Until it
//! has tried, it counts as its [`Cover`].
//!
//! A task *starves* once it has lost a turn, and a thread once it has been losing for [`STARVES_AFTER`]. The
//! first in line then has its firm hold even while it sleeps, or a poller could take each unit before it is woken.

use std::cmp::Ordering;

use super::caller::{Kind, Sleeper};
use super::heap::IndexedHeap;
use super::register::Ticket;
use super::request::Request;
use super::rules::{self, Cover, Holds};
use super::searchers::{Epoch, Searchers};
use crate::channel::clock::{Micros, has_passed, now};
use crate::channel::tuning::STARVES_AFTER;

/// Compares two ranks. Never unwinds.
pub type ByRank<'a> = &'a dyn Fn(Ticket, Ticket) -> Ordering;

pub struct Waiter {
    /// An urgent waiter may use units that others may not, so it ignores their holds.
    pub is_urgent: bool,
    pub starves: bool,
    rank: Option<Ticket>,
    kind: Kind,
    /// It is taken to wake the waiter.
    sleeper: Option<Sleeper>,
    /// When a thread was first woken or overtaken.
    first_chance: Option<Micros>,
    /// Whether it is taking the unit that it holds firmly.
    is_trying: bool,
    /// When it joined the searchers, if it has.
    epoch: Epoch,
}

impl Waiter {
    pub fn cover(&self) -> Cover {
        rules::cover(self.kind, self.starves)
    }
}

/// One that has no rank, for lack of memory, comes after those that have.
fn in_order(by_rank: ByRank<'_>) -> impl Fn(&Waiter, &Waiter) -> Ordering {
    move |a, b| {
        b.is_urgent.cmp(&a.is_urgent).then_with(|| match (a.rank, b.rank) {
            (Some(a), Some(b)) => by_rank(a, b),
            (a, b) => a.is_none().cmp(&b.is_none()),
        })
    }
}

/// A count of ordinary waiters, and one of urgent ones.
#[derive(Default)]
struct ByUrgency([u32; 2]);

impl ByUrgency {
    fn of(&mut self, waiter: &Waiter) -> &mut u32 {
        &mut self.0[usize::from(waiter.is_urgent)]
    }

    fn against(&self, is_urgent: bool) -> u32 {
        self.0[usize::from(is_urgent)..].iter().sum()
    }
}

#[derive(Default)]
pub struct Line {
    /// Those that are woken have stepped out.
    waiters: IndexedHeap<Waiter>,
    soft_holds: ByUrgency,
    firm_holds: ByUrgency,
    starving_streams: u32,
    trying: u32,
}

impl Line {
    /// The first that is asleep.
    pub fn first(&self) -> Option<&Waiter> {
        Some(&self.waiters[self.waiters.first()?])
    }

    pub fn is_asleep(&self, ticket: Ticket) -> bool {
        self.waiters.is_in(ticket)
    }

    /// The units that woken waiters keep from one that `is_urgent`, or is not.
    pub fn held(&self, is_urgent: bool) -> u32 {
        self.soft_holds.against(is_urgent) + self.firm_holds.against(is_urgent)
    }

    /// Those against a newcomer that `is_urgent`, or is not.
    #[inline]
    pub fn holds(&self, is_urgent: bool) -> Holds {
        let holds_asleep =
            |first: &Waiter| first.cover() == Cover::FirmHold && first.is_urgent >= is_urgent;
        let first = u32::from(self.first().is_some_and(holds_asleep));
        Holds {
            firm: self.firm_holds.against(is_urgent) + first,
            all: self.held(is_urgent) + first,
            streams: self.starving_streams,
            trying: self.trying,
        }
    }

    /// Adds a waiter that is asleep, unless there is no memory for it.
    pub fn add(&mut self, request: &Request, kind: Kind, by_rank: ByRank<'_>) -> Option<Ticket> {
        let &Request { is_urgent, rank, .. } = request;
        let (starves, sleeper, first_chance, is_trying, epoch) = Default::default();
        let waiter =
            Waiter { is_urgent, starves, rank, kind, sleeper, first_chance, is_trying, epoch };
        self.waiters.add(waiter, &in_order(by_rank))
    }

    /// Notes what wakes a waiter, and gives back what did before.
    pub fn set_sleeper(&mut self, ticket: Ticket, sleeper: Sleeper) -> Option<Sleeper> {
        self.waiters[ticket].sleeper.replace(sleeper)
    }

    /// Counts the first sleeper as woken. Gives what wakes it, and how it counts.
    pub fn wake_first(
        &mut self,
        searchers: &Searchers,
        by_rank: ByRank<'_>,
    ) -> Option<(Option<Sleeper>, Cover)> {
        let ticket = self.waiters.first()?;
        self.waiters.step_out(ticket, &in_order(by_rank));
        let waiter = &mut self.waiters[ticket];
        match waiter.cover() {
            Cover::Nothing => self.starving_streams += u32::from(waiter.starves),
            Cover::FirmHold => *self.firm_holds.of(waiter) += 1,
            Cover::SoftHold => *self.soft_holds.of(waiter) += 1,
            Cover::Searcher => {
                let now = now();
                waiter.epoch = searchers.join(now);
                waiter.first_chance.get_or_insert(now);
            }
        }
        Some((waiter.sleeper.take(), waiter.cover()))
    }

    /// A woken waiter is about to try.
    pub fn begin_turn(&mut self, ticket: Ticket) -> &Waiter {
        self.starving_streams = 0;
        let waiter = &mut self.waiters[ticket];
        waiter.is_trying = waiter.cover() == Cover::FirmHold;
        self.trying += u32::from(waiter.is_trying);
        waiter
    }

    /// Its try is over, in whatever way.
    pub fn end_turn(&mut self, ticket: Ticket) {
        self.trying -= u32::from(std::mem::take(&mut self.waiters[ticket].is_trying));
    }

    /// A woken waiter has found nothing, and goes back to sleep.
    pub fn lose_turn(&mut self, ticket: Ticket, searchers: &Searchers, by_rank: ByRank<'_>) {
        self.end_cover(ticket, searchers);
        self.waiters.step_in(ticket, &in_order(by_rank));
        self.note_loss(ticket);
    }

    /// A newcomer has taken a unit that the first sleeper could have had.
    pub fn note_overtaking(&mut self) {
        self.waiters.first().into_iter().for_each(|first| self.note_loss(first));
    }

    fn note_loss(&mut self, ticket: Ticket) {
        let Waiter { kind, first_chance, starves, .. } = &mut self.waiters[ticket];
        *starves = *starves || *kind != Kind::Thread || cfg!(loom) || {
            let now = now();
            has_passed(STARVES_AFTER, *first_chance.get_or_insert(now), now)
        };
    }

    pub fn remove(&mut self, ticket: Ticket, searchers: &Searchers, by_rank: ByRank<'_>) -> Waiter {
        self.end_cover(ticket, searchers);
        self.waiters.remove(ticket, &in_order(by_rank))
    }

    fn end_cover(&mut self, ticket: Ticket, searchers: &Searchers) {
        self.end_turn(ticket);
        self.starving_streams = 0;
        let waiter = &self.waiters[ticket];
        match waiter.cover() {
            _ if self.waiters.is_in(ticket) => {}
            Cover::Nothing => {}
            Cover::FirmHold => *self.firm_holds.of(waiter) -= 1,
            Cover::SoftHold => *self.soft_holds.of(waiter) -= 1,
            Cover::Searcher => searchers.leave(waiter.epoch),
        }
    }
}
