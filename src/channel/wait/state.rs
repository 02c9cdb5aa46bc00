//! The state of a line of waiters, and the rules for whom to wake and who may take what.
//!
//! A waiter is *asleep* in the line, or *woken* and about to try for a unit of the supply: an item,
//! say, or a free place. Nothing is handed to it, so a waiter that is cancelled has nothing to put
//! back, and one that finds nothing goes back to sleep in its old place. Until it has tried, it
//! counts as follows:
//!
//! | Woken | Counts as | So that |
//! | --- | --- | --- |
//! | A thread | One of the [`Searchers`], as does a thread that spins | Nobody else is woken for that unit, but anybody may take it |
//! | A future | A soft hold | New tasks leave it a unit |
//! | Either, if it starves | A firm hold | All newcomers leave it a unit |
//! | A stream | Nothing, as it may never be polled again | The next in line is woken too |
//!
//! A task starves once it has lost a turn, and a thread once it has been losing for [`PATIENCE`]. New
//! tasks leave a unit to a starving stream too, but only until any waiter has tried or left.

use std::time::{Duration, Instant};

use super::caller::{Kind, Sleeper};
use super::line::{Line, Order, Ticket};
use super::searchers::{Party, Searchers};

/// For how long running threads may take what a sleeping one waits for. After that a unit has to
/// wait for the sleeper, so less would add to the tail of the latency.
const PATIENCE: Duration = Duration::from_millis(if cfg!(loom) { 0 } else { 1 });

/// The units that a caller could use, if nobody held any.
#[derive(Clone, Copy)]
pub struct Units {
    /// `usize::MAX` ends all waits.
    pub count: usize,
    /// An urgent caller may use units that others may not, so it ignores their holds.
    pub is_urgent: bool,
}

pub struct Entry {
    /// The units that it may not use. It is urgent if there are none.
    pub withheld: usize,
    /// It is taken to wake the waiter.
    pub sleeper: Option<Sleeper>,
    kind: Kind,
    first_loss: Option<Instant>,
    starves: bool,
    /// The searchers that it has joined, if it has.
    party: Party,
}

/// Holds by ordinary waiters, and by urgent ones.
#[derive(Default)]
struct Holds([u32; 2]);

impl Holds {
    fn against(&self, is_urgent: bool) -> usize {
        self.0[usize::from(is_urgent)..].iter().sum::<u32>() as usize
    }
}

pub struct State {
    pub line: Line<Entry>,
    pub searchers: Searchers,
    soft: Holds,
    firm: Holds,
    starving_streams: u32,
}

impl State {
    pub fn new(threads: usize) -> Self {
        let (searchers, (soft, firm)) = (Searchers::new(threads), Default::default());
        Self { line: Line::new(), searchers, soft, firm, starving_streams: 0 }
    }

    fn held(&self, is_urgent: bool) -> usize {
        self.soft.against(is_urgent) + self.firm.against(is_urgent)
    }

    /// Whether a newcomer has anybody to consider.
    pub fn has_holds(&self) -> bool {
        self.held(false) > 0 || self.starving_streams > 0
    }

    /// Whether more units could wake anybody.
    pub fn wants_units(&self) -> bool {
        self.line
            .first()
            .is_some_and(|first| self.line[first].starves || !self.searchers.cover_all())
    }

    /// Whether a newcomer may take one of the `units`, and if so, how many more nobody holds.
    pub fn offer(&self, kind: Kind, Units { count, is_urgent }: Units) -> Option<usize> {
        let barred = match kind {
            Kind::Thread => self.firm.against(is_urgent),
            Kind::Future | Kind::Stream => self.held(is_urgent) + self.starving_streams as usize,
        };
        (barred == 0 || count > barred).then(|| count.saturating_sub(self.held(is_urgent) + 1))
    }

    /// Whether there is one of the `units` to wake the `first` in line for.
    pub fn can_serve(&self, first: Ticket, Units { count, is_urgent }: Units) -> bool {
        let free = count.saturating_sub(self.held(is_urgent));
        count == usize::MAX || free > 0 && (self.line[first].starves || !self.searchers.cover(free))
    }

    /// Puts a new waiter to sleep. [`Line::reserve`] comes first.
    pub fn add(&mut self, kind: Kind, withheld: usize, order: Order<'_>) -> Ticket {
        let (sleeper, first_loss, starves, party) = Default::default();
        self.line.add(Entry { withheld, sleeper, kind, first_loss, starves, party }, order)
    }

    /// Counts a waiter as woken, and gives what wakes it.
    pub fn wake(&mut self, ticket: Ticket, order: Order<'_>) -> Option<Sleeper> {
        self.line.step_out(ticket, order);
        self.count(ticket);
        self.line[ticket].sleeper.take()
    }

    /// A woken waiter is about to try. Gives how many further `units` nobody holds.
    pub fn begin_turn(&mut self, ticket: Ticket, Units { count, is_urgent }: Units) -> usize {
        self.uncount(ticket);
        let more = count.saturating_sub(self.held(is_urgent) + 1);
        // Its unit may be gone at any moment now, and a firm hold would then hide another one.
        self.line[ticket].starves = false;
        self.count(ticket);
        more
    }

    /// A woken waiter has found nothing, and goes back to sleep.
    pub fn lose_turn(&mut self, ticket: Ticket, order: Order<'_>) {
        self.uncount(ticket);
        self.line.step_in(ticket, order);
        self.note_loss(ticket);
    }

    /// Another has taken a unit that this sleeper could have had.
    pub fn note_loss(&mut self, ticket: Ticket) {
        let Entry { kind, first_loss, starves, .. } = &mut self.line[ticket];
        *starves = *kind != Kind::Thread || {
            let now = Instant::now();
            now - *first_loss.get_or_insert(now) >= PATIENCE
        };
    }

    pub fn remove(&mut self, ticket: Ticket, order: Order<'_>) -> Entry {
        self.uncount(ticket);
        self.line.remove(ticket, order)
    }

    /// Counts a woken waiter as the table says.
    fn count(&mut self, ticket: Ticket) {
        let Entry { kind, starves, withheld, party, .. } = &mut self.line[ticket];
        match (kind, *starves) {
            (Kind::Stream, _) => self.starving_streams += u32::from(*starves),
            (_, true) => self.firm.0[usize::from(*withheld == 0)] += 1,
            (Kind::Future, false) => self.soft.0[usize::from(*withheld == 0)] += 1,
            (Kind::Thread, false) => *party = self.searchers.join(),
        }
    }

    fn uncount(&mut self, ticket: Ticket) {
        self.starving_streams = 0;
        let Entry { kind, starves, withheld, party, .. } = self.line[ticket];
        match (kind, starves) {
            _ if self.line.is_standing(ticket) => {}
            (Kind::Stream, _) => {}
            (_, true) => self.firm.0[usize::from(withheld == 0)] -= 1,
            (Kind::Future, false) => self.soft.0[usize::from(withheld == 0)] -= 1,
            (Kind::Thread, false) => self.searchers.leave(party),
        }
    }
}
