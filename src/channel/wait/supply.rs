//! What waiters wait for.

use std::cmp::Ordering;

use numaq_platform::Topology;

use super::line::Ticket;
use super::searchers::Micros;
use super::turns::Turns;

/// Whoever adds to it, or hides some of it for a moment, must then serve it, if it
/// [`has_sleepers`](Turns::has_sleepers).
pub trait Supply {
    fn turns(&self) -> &Turns;

    /// The units in the `domain`, or in all. It may stop once it has `enough`. A lower count misses no
    /// unit that stayed there for the whole call.
    fn count(&self, domain: Option<usize>, enough: usize) -> usize;

    /// Whether all waits are over.
    fn has_ended(&self) -> bool {
        false
    }

    /// The last units, which only urgent claims may use.
    fn reserve(&self) -> usize {
        0
    }

    /// Ensures that each addition is either counted from now on, or sees this thread's stores. It
    /// need do nothing if every addition is served, sleepers or not.
    fn barrier(&self) {}

    /// Compares the ranks of two waiters, under their lobby's lock. Never unwinds.
    fn order(&self, _: Ticket, _: Ticket) -> Ordering {
        Ordering::Equal
    }

    /// Whether speed comes before latency, as of the last [`Self::review_flood`].
    fn is_flood(&self) -> bool {
        false
    }

    fn review_flood(&self, _now: Micros) {}

    /// `None` if all claims are in domain 0.
    fn topology(&self) -> Option<&Topology> {
        None
    }

    /// Whether each unit belongs to a domain now, and a claim can take those of one domain alone.
    fn is_split(&self) -> bool {
        false
    }

    /// Whether, since the last call, a domain may have got units for which nobody has served it.
    fn take_shift(&self) -> bool {
        false
    }

    /// Hears that several domains have sleepers from now on, or no longer.
    fn note_spread(&self, _is_spread: bool) {}
}
