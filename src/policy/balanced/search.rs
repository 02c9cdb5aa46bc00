//! One pop's search for a good slot: what it knows when it begins.

use std::cell::Cell;

use super::alerts::Alerts;
use super::home;
use super::shared::Balanced;
use crate::key::Sealed;
use crate::policy::attempt::Attempt;
use crate::policy::cursor::Cursor;
use crate::policy::gate::Gate;
use crate::policy::layout::{Layout, ThreadOnCpu};
use crate::policy::notes::{Slot, Slots};
use crate::policy::rules::look::Crowd;
use crate::slot::Roster;
use crate::sync::Wait;

pub struct Search<'a, 'b, K, V> {
    pub(super) policy: &'a Balanced,
    pub(super) slots: &'a Slots<K, V>,
    pub(super) layout: &'a Layout,
    pub(super) gate: &'a Gate,
    pub(super) cursor: &'b Cursor,
    pub(super) attempt: Attempt,
    pub(super) home: &'a Slot<K, V>,
    /// The home's domain, with its roster, the number of slots listed there, and its alerts.
    pub(super) domain: usize,
    pub(super) roster: &'a Roster,
    pub(super) listed: usize,
    pub(super) alerts: &'a Alerts,
    /// Whether the home is empty and an alert has shown a producer, while other domains pop too.
    pub(super) is_consumer: Cell<bool>,
}

impl<'a, 'b, K: Sealed, V> Search<'a, 'b, K, V> {
    #[inline]
    pub fn new(
        policy: &'a Balanced,
        slots: &'a Slots<K, V>,
        layout: &'a Layout,
        gate: &'a Gate,
        cursor: &'b Cursor,
        attempt: Attempt,
    ) -> Self {
        let home = home::find(slots, layout, cursor, attempt.allows(Wait::Briefly));
        let domain = slots.domain_of(home);
        let roster = slots.roster(domain).expect("the home is on it");
        let (listed, alerts) = (roster.count_listed().max(1), &policy.domain(domain).alerts);
        let is_consumer = Cell::new(false);
        Self {
            policy,
            slots,
            layout,
            gate,
            cursor,
            attempt,
            home,
            domain,
            roster,
            listed,
            alerts,
            is_consumer,
        }
    }

    /// Whether `slot` is in another domain.
    #[inline]
    pub(super) fn is_remote(&self, slot: &Slot<K, V>) -> bool {
        self.layout.has_domains() && self.slots.domain_of(slot) != self.domain
    }

    /// How long to wait for a slot that has items that should be popped now.
    #[inline]
    pub(super) fn patience(&self) -> Wait {
        self.attempt.allows(Wait::AtMost(self.policy.patience))
    }

    #[inline]
    pub(super) fn crowded_cpu(&self) -> Option<ThreadOnCpu> {
        self.layout.crowded_cpu(self.slots.entries().len())
    }

    #[inline]
    pub(super) fn crowd(&self) -> Crowd {
        let occupancy = &self.cursor.occupancy;
        Crowd {
            occupied: occupancy.occupied(self.listed),
            active: occupancy.active(self.listed),
            other_domains_pop: occupancy.other_domains_pop(),
        }
    }

    /// Calls the domain's cursors to the `slot`.
    pub(super) fn alert(&self, slot: &Slot<K, V>) {
        if self.is_remote(slot) {
            self.alerts.raise_remote(slot.index());
        } else {
            self.alerts.raise(self.slots.entry_of(slot).position());
        }
    }
}
