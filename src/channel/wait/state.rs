//! A lobby's line, and how each of its waiters counts.
//!
//! A waiter is *asleep* in the line, or *woken* and about to try for a unit. Nothing is handed to it,
//! so a waiter that is cancelled has nothing to put back, and one that finds nothing goes back to
//! sleep in its old place. Until it has tried, it counts as follows:
//!
//! | Woken | Counts as | So that |
//! | --- | --- | --- |
//! | A thread | One of the [`Searchers`], as does a thread that spins | Nobody else is woken for that unit, but anybody may take it |
//! | A future | A soft hold | New tasks leave it a unit |
//! | Either, if it starves | A firm hold | All newcomers leave it a unit |
//! | A stream | Nothing, as it may never be polled again | The next in line is woken too |
//!
//! A task starves once it has lost a turn, and a thread once it has been losing for [`PATIENCE`]. The
//! first in line then has its firm hold even while it sleeps, or a poller could take each unit before
//! it is woken. New tasks leave a unit to a starving stream too, but only until any waiter has tried
//! or left.

use super::caller::{Kind, Sleeper};
use super::line::{Line, Order, Ticket};
use super::searchers::{Micros, Party, Searchers, has_passed, now};

/// For how long running threads may take what a sleeping one waits for. After that a unit has to
/// wait for the sleeper, so less would add to the tail of the latency.
pub const PATIENCE: Micros = 1000;

pub struct Entry {
    /// An urgent waiter may use units that others may not, so it ignores their holds.
    pub is_urgent: bool,
    /// It is taken to wake the waiter.
    pub sleeper: Option<Sleeper>,
    pub starves: bool,
    kind: Kind,
    /// When a thread was first woken or overtaken.
    first_chance: Option<Micros>,
    /// Whether it is taking the unit that it holds firmly.
    is_trying: bool,
    /// The searchers that it has joined, if it has.
    party: Party,
}

impl Entry {
    /// Whether nobody else need be woken for the unit that it was woken for.
    pub fn covers(&self) -> bool {
        self.kind != Kind::Stream
    }

    fn holds_firmly(&self) -> bool {
        self.starves && self.kind != Kind::Stream
    }
}

/// Holds by ordinary waiters, and by urgent ones.
#[derive(Default)]
struct Holds([u32; 2]);

impl Holds {
    fn against(&self, is_urgent: bool) -> u32 {
        self.0[usize::from(is_urgent)..].iter().sum()
    }
}

/// The units that a newcomer must leave to a lobby's waiters.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Bars {
    /// A thread leaves these.
    pub firm: u32,
    /// A task, a batch or a stock leaves these, which include the firm ones.
    pub held: u32,
    /// A task leaves these too.
    pub streams: u32,
    /// The firm holds whose units may be gone at any moment.
    pub trying: u32,
}

#[derive(Default)]
pub struct State {
    pub line: Line<Entry>,
    soft: Holds,
    firm: Holds,
    starving_streams: u32,
    trying: u32,
}

impl State {
    pub fn first(&self) -> Option<&Entry> {
        Some(&self.line[self.line.first()?])
    }

    /// The units that woken waiters keep from one that `is_urgent`, or is not.
    pub fn held(&self, is_urgent: bool) -> u32 {
        self.soft.against(is_urgent) + self.firm.against(is_urgent)
    }

    /// Those for a newcomer that `is_urgent`, or is not.
    #[inline]
    pub fn bars(&self, is_urgent: bool) -> Bars {
        let bars = |first: &Entry| first.holds_firmly() && first.is_urgent >= is_urgent;
        let first = u32::from(self.first().is_some_and(bars));
        Bars {
            firm: self.firm.against(is_urgent) + first,
            held: self.held(is_urgent) + first,
            streams: self.starving_streams,
            trying: self.trying,
        }
    }

    /// Puts a new waiter to sleep. [`Line::reserve`] comes first.
    pub fn add(&mut self, kind: Kind, is_urgent: bool, order: Order<'_>) -> Ticket {
        let (sleeper, starves, first_chance, is_trying, party) = Default::default();
        let entry = Entry { is_urgent, sleeper, starves, kind, first_chance, is_trying, party };
        self.line.add(entry, order)
    }

    /// Counts a waiter as woken, and gives what wakes it.
    pub fn wake(
        &mut self,
        ticket: Ticket,
        searchers: &Searchers,
        order: Order<'_>,
    ) -> Option<Sleeper> {
        self.line.step_out(ticket, order);
        let Entry { kind, starves, is_urgent, party, first_chance, sleeper, .. } =
            &mut self.line[ticket];
        match (kind, *starves) {
            (Kind::Stream, _) => self.starving_streams += u32::from(*starves),
            (_, true) => self.firm.0[usize::from(*is_urgent)] += 1,
            (Kind::Future, false) => self.soft.0[usize::from(*is_urgent)] += 1,
            (Kind::Thread, false) => {
                let now = now();
                (*party, *first_chance) = (searchers.join(now), first_chance.or(Some(now)));
            }
        }
        sleeper.take()
    }

    /// A woken waiter is about to try. Says whether it has a hold.
    pub fn begin_turn(&mut self, ticket: Ticket) -> bool {
        self.starving_streams = 0;
        let entry = &mut self.line[ticket];
        entry.is_trying = entry.holds_firmly();
        self.trying += u32::from(entry.is_trying);
        entry.is_trying || entry.kind == Kind::Future
    }

    /// Its try is over, in whatever way.
    pub fn end_turn(&mut self, ticket: Ticket) {
        self.trying -= u32::from(std::mem::take(&mut self.line[ticket].is_trying));
    }

    /// A woken waiter has found nothing, and goes back to sleep.
    pub fn lose_turn(&mut self, ticket: Ticket, searchers: &Searchers, order: Order<'_>) {
        self.uncount(ticket, searchers);
        self.line.step_in(ticket, order);
        self.note_loss(ticket);
    }

    /// Another has taken a unit that this sleeper could have had.
    pub fn note_loss(&mut self, ticket: Ticket) {
        let Entry { kind, first_chance, starves, .. } = &mut self.line[ticket];
        *starves = *starves || *kind != Kind::Thread || cfg!(loom) || {
            let now = now();
            has_passed(PATIENCE, *first_chance.get_or_insert(now), now)
        };
    }

    pub fn remove(&mut self, ticket: Ticket, searchers: &Searchers, order: Order<'_>) -> Entry {
        self.uncount(ticket, searchers);
        self.line.remove(ticket, order)
    }

    fn uncount(&mut self, ticket: Ticket, searchers: &Searchers) {
        self.end_turn(ticket);
        self.starving_streams = 0;
        let Entry { kind, starves, is_urgent, party, .. } = self.line[ticket];
        match (kind, starves) {
            _ if self.line.is_standing(ticket) => {}
            (Kind::Stream, _) => {}
            (_, true) => self.firm.0[usize::from(is_urgent)] -= 1,
            (Kind::Future, false) => self.soft.0[usize::from(is_urgent)] -= 1,
            (Kind::Thread, false) => searchers.leave(party),
        }
    }
}
