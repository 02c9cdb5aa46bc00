//! The waits' decisions. Each is a pure function of what a thread has seen, and has a table of cases as its test.

use super::caller::Kind;
use crate::channel::tuning::{MOST_SPINNERS, SATURATED_SEARCHERS, SATURATED_YIELDS};

/// How a waiter counts from its wake-up until it has tried for a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cover {
    /// Nobody else is woken for its unit, but anybody may take that. A thread that spins counts so too.
    Searcher,
    /// New tasks leave it a unit.
    SoftHold,
    /// All newcomers leave it a unit.
    FirmHold,
    /// The next in line is woken too.
    Nothing,
}

/// A stream covers nothing, as it may never be polled again.
#[inline]
pub fn cover(kind: Kind, starves: bool) -> Cover {
    match (kind, starves) {
        (Kind::Stream, _) => Cover::Nothing,
        (_, true) => Cover::FirmHold,
        (Kind::Future, false) => Cover::SoftHold,
        (Kind::Thread, false) => Cover::Searcher,
    }
}

/// The units that are held for waiters.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Holds {
    pub firm: u32,
    /// The firm and the soft ones. A batch or a stock leaves these.
    pub all: u32,
    /// Starving streams, which count only until any waiter has tried or left.
    pub streams: u32,
    /// The firm holds whose units may be gone at any moment.
    pub trying: u32,
}

impl Holds {
    /// How many units a newcomer of this `kind` must leave.
    #[inline]
    pub fn against(self, kind: Kind) -> usize {
        (if kind == Kind::Thread { self.firm } else { self.all + self.streams }) as usize
    }
}

/// What bears on waking a lobby's first sleeper.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The threads that are about to look for a unit, and the units that are held for woken waiters.
    pub searchers: usize,
    pub held: usize,
    /// The last units, which this sleeper may not use.
    pub withheld: usize,
    pub starves: bool,
    /// Whether the caller has just added a unit.
    pub has_added: bool,
    pub is_saturated: bool,
    /// The threads that can run at once in one domain.
    pub threads: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wake {
    Yes,
    /// Only if there are more units than this.
    IfMoreThan(usize),
    No,
}

pub fn wake(demand: Demand) -> Wake {
    // Searchers are what a starving sleeper keeps losing to.
    let searchers = if demand.starves { 0 } else { demand.searchers };
    // A burst wakes only as many as get to run before it is over.
    let most = if demand.is_saturated { 0 } else { demand.threads / 2 }.max(SATURATED_SEARCHERS);
    match searchers + demand.held + demand.withheld {
        _ if searchers >= most => Wake::No,
        // Even if a poller has taken the unit by now, as that is how the sleeper learns that it starves.
        0 if demand.has_added => Wake::Yes,
        covered => Wake::IfMoreThan(covered),
    }
}

/// How often a thread yields before it sleeps.
pub fn yields(is_saturated: bool) -> usize {
    if is_saturated { SATURATED_YIELDS } else { 0 }
}

/// Whether a lobby whose domain runs so many `threads` has no use for another searcher. With few CPUs, further
/// ones are only waiting for one, and do no harm.
pub fn has_enough_spinners(threads: usize, searchers: impl FnOnce() -> usize) -> bool {
    threads > MOST_SPINNERS && searchers() >= MOST_SPINNERS
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn only_a_waiter_that_is_sure_to_try_covers_a_unit() {
        for (kind, fed, starving) in [
            (Kind::Thread, Cover::Searcher, Cover::FirmHold),
            (Kind::Future, Cover::SoftHold, Cover::FirmHold),
            (Kind::Stream, Cover::Nothing, Cover::Nothing),
        ] {
            assert_eq!([cover(kind, false), cover(kind, true)], [fed, starving]);
        }
    }

    #[test]
    fn a_thread_passes_all_holds_but_the_firm_ones() {
        let holds = Holds { firm: 1, all: 3, streams: 4, trying: 1 };
        assert_eq!(
            [Kind::Thread, Kind::Future, Kind::Stream].map(|kind| holds.against(kind)),
            [1, 7, 7]
        );
    }

    #[test]
    fn a_sleeper_is_woken_for_a_unit_that_nothing_covers() {
        let sent = Demand {
            searchers: 0,
            held: 0,
            withheld: 0,
            starves: false,
            has_added: true,
            is_saturated: false,
            threads: 16,
        };
        for (case, demand, expected) in [
            ("a send to an idle lobby", sent, Wake::Yes),
            ("any other check", Demand { has_added: false, ..sent }, Wake::IfMoreThan(0)),
            ("a spinner will find it", Demand { searchers: 1, ..sent }, Wake::IfMoreThan(1)),
            (
                "all covers add up",
                Demand { searchers: 2, held: 3, withheld: 4, ..sent },
                Wake::IfMoreThan(9),
            ),
            ("under half of the CPUs search", Demand { searchers: 7, ..sent }, Wake::IfMoreThan(7)),
            ("half of them do", Demand { searchers: 8, ..sent }, Wake::No),
            (
                "two may search on any machine",
                Demand { searchers: 1, threads: 1, ..sent },
                Wake::IfMoreThan(1),
            ),
            (
                "two are enough when saturated",
                Demand { searchers: 2, is_saturated: true, ..sent },
                Wake::No,
            ),
            (
                "starving ignores searchers",
                Demand { searchers: 8, starves: true, ..sent },
                Wake::Yes,
            ),
            ("but not holds", Demand { held: 1, starves: true, ..sent }, Wake::IfMoreThan(1)),
        ] {
            assert_eq!(wake(demand), expected, "{case}");
        }
    }

    #[test]
    fn spinners_are_limited_only_where_they_all_have_a_cpu() {
        for (threads, searchers, expected) in [(2, 30, false), (28, 5, false), (28, 6, true)] {
            assert_eq!(
                has_enough_spinners(threads, || searchers),
                expected,
                "{threads}, {searchers}"
            );
        }
    }
}
