//! What waiters wait for.

use std::cmp::Ordering;

use numaq_platform::Topology;

use super::register::Ticket;
use super::waiters::Waiters;
use crate::channel::clock::Micros;

/// Whoever adds to it, or hides some of it for a moment, must then notify it, if it
/// [`has_sleepers`](Waiters::has_sleepers).
pub trait Supply {
    fn waiters(&self) -> &Waiters;

    /// The units in the `domain`, or in all. It may stop once it has `enough`. A lower count misses no
    /// unit that stayed there for the whole call.
    fn count(&self, domain: Option<usize>, enough: usize) -> usize;

    /// Whether all waits are over.
    fn has_ended(&self) -> bool {
        false
    }

    /// The last units, which only urgent requests may use.
    fn headroom(&self) -> usize {
        0
    }

    /// Ensures that each addition is either counted from now on, or sees this thread's stores. It
    /// need do nothing if every addition notifies, sleepers or not.
    fn barrier(&self) {}

    /// Compares the ranks of two waiters, under their lobby's lock. Never unwinds.
    fn compare_ranks(&self, _: Ticket, _: Ticket) -> Ordering {
        Ordering::Equal
    }

    /// Whether speed comes before latency, as of the last [`Self::review_saturation`].
    fn is_saturated(&self) -> bool {
        false
    }

    fn review_saturation(&self, _now: Micros) {}

    /// `None` if all requests are in domain 0.
    fn topology(&self) -> Option<&Topology> {
        None
    }

    /// Whether each unit belongs to a domain now, and a request can take those of one domain alone.
    fn is_partitioned(&self) -> bool {
        false
    }

    /// Whether, since the last call, a domain may have got units for which nobody has notified it.
    fn take_migration(&self) -> bool {
        false
    }

    /// Hears that several domains have sleepers from now on, or no longer.
    fn note_sleepers_apart(&self, _are_apart: bool) {}
}

impl dyn Supply + '_ {
    pub(super) fn domains(&self) -> usize {
        self.topology().map_or(1, |topology| topology.domains().len())
    }

    /// The other domains, in an order that differs for each.
    pub(super) fn others(&self, domain: usize) -> impl Iterator<Item = usize> + use<> {
        (domain + 1..self.domains()).chain(0..domain)
    }
}
