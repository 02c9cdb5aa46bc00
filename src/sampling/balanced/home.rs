//! Which slot is a cursor's home.
//!
//! A cursor leases a slot in its domain at its first operation: one that a dropped cursor has left,
//! or a new one, or past the domain's limit a shared one. So the slots follow the threads that
//! there are, and no cursor can turn another out of its home.

use std::cell::Cell;

use crate::key::Sealed;
use crate::sampling::{Cursor, Layout};
use crate::slot::{Guard, Lease, Role, Slot, Slots};
use crate::sync::{Purpose, Wait};

/// A cursor that finds its shared home locked moves to another one time in this many. If both
/// tenants left at once, they could meet again.
const MOVING_ODDS: usize = 4;
/// A cursor whose pushes meet this many thieves in one run is a producer. One that pops must never be
/// taken for one, as it would leave its items behind.
const BLOCKS_OF_A_PRODUCER: u32 = 32;
/// The most second slots in a domain. They pay where one or two producers hold everybody up. Where
/// there are many, they would only add to the rank error.
const ANNEXES: usize = 2;
const NONE: usize = usize::MAX;

/// A slot that a cursor uses.
struct Tenancy {
    /// The slot's index, or `NONE`.
    index: Cell<usize>,
    /// `None` too if there was no memory for it.
    lease: Cell<Option<Lease>>,
}

impl Default for Tenancy {
    fn default() -> Self {
        Self { index: Cell::new(NONE), lease: Cell::new(None) }
    }
}

impl Tenancy {
    fn set(&self, index: usize, lease: Option<Lease>) {
        self.index.set(index);
        self.lease.set(lease);
    }
}

#[derive(Default)]
pub struct Home {
    present: Tenancy,
    /// A busy producer's second slot. See [`Home::switch`].
    other: Tenancy,
    /// The pushes in this run that have found a thief at home.
    blocked: Cell<u32>,
}

impl Home {
    #[inline]
    pub fn index(&self) -> Option<usize> {
        Some(self.present.index.get()).filter(|&index| index != NONE)
    }

    #[inline(always)]
    pub fn slot<'a, K, V>(&self, slots: &'a Slots<K, V>) -> Option<&'a Slot<K, V>> {
        slots.entries().get(self.present.index.get()).map(|entry| entry.slot())
    }

    pub fn leave(&self) {
        self.present.set(NONE, None);
        self.other.set(NONE, None);
    }

    #[inline]
    pub fn note_run(&self) {
        self.blocked.set(0);
    }

    /// Counts a push that has found a thief at home, and says whether the cursor only pushes.
    pub fn blocks_producer(&self) -> bool {
        self.blocked.replace(self.blocked.get().saturating_add(1)) >= BLOCKS_OF_A_PRODUCER
    }

    fn is_shared(&self) -> bool {
        let lease = self.present.lease.take();
        // The table holds one of the clones.
        let is_shared = lease.as_ref().is_none_or(|lease| Lease::strong_count(lease) > 2);
        self.present.lease.set(lease);
        is_shared
    }

    /// The cursor's home. It gets one if it has none, and may leave one that it has to compete for.
    #[inline]
    pub fn find<'a, K: Sealed, V>(
        slots: &'a Slots<K, V>,
        layout: &Layout,
        cursor: &Cursor,
        wait: Wait,
    ) -> &'a Slot<K, V> {
        cursor.locate(layout);
        let home = &cursor.worker.home;
        // A holder on this CPU has only been preempted.
        let takes_turns = |slot: &Slot<K, V>| {
            layout.runner(slots.entries().len()).is_some_and(|own| slot.sign.shares_cpu_with(own))
        };
        let has_mate = |slot: &Slot<K, V>| {
            slot.lock.is_held_by_tenant() && home.is_shared() && !takes_turns(slot)
        };
        match home.slot(slots) {
            Some(slot) if !(has_mate(slot) && cursor.one_in(MOVING_ODDS)) => slot,
            _ => &slots[home.settle(slots, layout, cursor, wait).unwrap_or(0)],
        }
    }

    #[cold]
    fn settle<K: Sealed, V>(
        &self,
        slots: &Slots<K, V>,
        layout: &Layout,
        cursor: &Cursor,
        wait: Wait,
    ) -> Option<usize> {
        let (mut registrar, domain) = (slots.registrar(wait)?, cursor.domain());
        let crowded = self.index();
        self.leave();
        let local = || slots.indices(domain, Role::Home);
        let least_shared = local().map(|index| (registrar.tenants(index), index)).min();
        let count = local().count();
        // A thread that has been moved to another CPU joins those that take turns there.
        let runner = crowded.and_then(|_| layout.runner(slots.entries().len()));
        let on_this_cpu = runner.and_then(|runner| {
            let is_fit = |&index: &usize| slots[index].sign.shares_cpu_with(runner);
            local().filter(is_fit).max_by_key(|&index| slots[index].len())
        });
        let index = match least_shared {
            _ if on_this_cpu.is_some() => on_this_cpu,
            Some((0, vacant)) => Some(vacant),
            _ if count < layout.limit(domain) => registrar.add(domain, Role::Home),
            // Tenants may be idle, so their number says little about where there is no competition.
            _ if crowded.is_some() => local().nth(cursor.below(count)),
            _ => None,
        };
        let index = index.or(least_shared.map(|(_, index)| index))?;
        self.present.set(index, registrar.lease(index));
        cursor.worker.round.start_at(cursor.below(count + 1));
        cursor.worker.run.end_within(0);
        Some(index)
    }

    /// Moves in with the tenants of the slot `index`. They take turns with this thread on one CPU,
    /// so they never meet, and would otherwise steal most of each other's items.
    #[cold]
    pub fn join<K: Sealed, V>(slots: &Slots<K, V>, cursor: &Cursor, index: usize) {
        if let Some(mut registrar) = slots.registrar(Wait::Never) {
            cursor.worker.home.present.set(index, registrar.lease(index));
        }
    }

    /// Makes the cursor's other slot its home, and locks it. A producer that keeps meeting thieves
    /// thus works in one of two slots while they work in the other.
    #[cold]
    pub fn switch<'a, K: Sealed, V>(
        slots: &'a Slots<K, V>,
        cursor: &Cursor,
    ) -> Option<Guard<'a, K, V>> {
        let (home @ Self { present, other, .. }, domain) = (&cursor.worker.home, cursor.domain());
        if other.index.get() == NONE {
            // A producer that finds none free tries again only after as many blocks.
            home.blocked.set(0);
            let mut registrar = slots.registrar(Wait::Never).filter(|_| !home.is_shared())?;
            let annexes = || slots.indices(domain, Role::Annex);
            let index = match annexes().find(|&index| registrar.tenants(index) == 0) {
                None if annexes().count() < ANNEXES => registrar.add(domain, Role::Annex),
                vacant => vacant,
            }?;
            other.set(index, registrar.lease(index));
        }
        let guard = slots[other.index.get()].try_lock(Purpose::Push)?;
        present.index.swap(&other.index);
        present.lease.swap(&other.lease);
        Some(guard)
    }
}
