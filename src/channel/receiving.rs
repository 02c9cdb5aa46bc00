//! The steps of a receive: waiting for a turn, popping, and telling those whom that concerns.
//!
//! Each form of receive supplies a `pop`. It is told how many items beyond the first it may take
//! without robbing a waiter, and says whether it took any.

use std::time::Instant;

use scopeguard::{ScopeGuard, guard};

use super::shared::Shared;
use super::wait::{Caller, Kind, Supply, Waiter};
use crate::Key;

/// A receiver's place in the line.
pub type ItemWaiter<K, V> = Waiter<Shared<K, V>>;

impl<K: Key, V: Send> Shared<K, V> {
    #[inline]
    pub fn items(&self) -> &dyn Supply {
        &self.items
    }

    #[inline]
    pub fn item_waiter() -> ItemWaiter<K, V> {
        Waiter::new(Self::items)
    }

    #[inline(always)]
    pub fn serve_receivers(&self) {
        if self.items.turns.wants_units() {
            self.items().serve();
        }
    }

    /// Follows every operation that may have taken items, or moved them between slots.
    #[inline(always)]
    pub fn took(&self, count: usize) {
        let count = self.queue().correct(count);
        if count > 0 {
            self.free_places(count);
            if self.is_closing() {
                self.timers.alarm.announce(0);
            }
        }
        self.serve_receivers();
    }

    /// Says whether the receive is over, with items or because none can come.
    #[inline(always)]
    fn ends(&self, pop: &mut impl FnMut(usize) -> bool, more: usize) -> bool {
        let closed = self.is_closed();
        pop(more) || closed
    }

    #[inline(always)]
    fn ends_at_once(&self, pop: &mut impl FnMut(usize) -> bool) -> bool {
        !self.items.turns.has_holds() && self.ends(pop, usize::MAX)
    }

    /// Receives without waiting, and says whether that is over.
    #[inline(always)]
    pub fn try_receive(&self, mut pop: impl FnMut(usize) -> bool) -> bool {
        if !self.items.turns.has_holds() {
            return self.ends(&mut pop, usize::MAX);
        }
        let offer = self.items().offer(0, Kind::Thread);
        offer.is_some_and(|more| self.ends(&mut pop, more))
    }

    /// Waits until the receive is over, or gives `false` at the deadline.
    #[inline(always)]
    pub fn receive(
        &self,
        deadline: impl FnOnce() -> Option<Instant>,
        mut pop: impl FnMut(usize) -> bool,
    ) -> bool {
        // Moving `pop` keeps it out of memory until it is needed there.
        self.ends_at_once(&mut pop) || self.wait_for_items(deadline(), &mut { pop })
    }

    #[cold]
    fn wait_for_items(
        &self,
        deadline: Option<Instant>,
        mut pop: &mut dyn FnMut(usize) -> bool,
    ) -> bool {
        let mut attempt = || self.try_receive(&mut pop);
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return attempt();
        }
        self.items().spin(&mut attempt)
            || self.items().block(deadline, &mut |more| self.ends(&mut pop, more))
    }

    /// Says whether the receive is over. If it is not, the caller will be woken.
    #[inline]
    pub fn poll_receive(
        &self,
        waiter: &mut ItemWaiter<K, V>,
        caller: Caller<'_>,
        mut pop: impl FnMut(usize) -> bool,
    ) -> bool {
        !waiter.has_ticket() && self.ends_at_once(&mut pop)
            || waiter.poll(self, caller, &mut |more| self.ends(&mut pop, more))
    }

    /// The `pop` for one item.
    #[inline(always)]
    pub fn pop_into(&self, item: &mut Option<(K, V)>) -> bool {
        // A user's queue may have lost an item in its panic.
        let unwinding = guard((), |()| self.took_in_panic());
        *item = self.queue().pop();
        ScopeGuard::into_inner(unwinding);
        item.is_some()
    }

    /// Out of line, or each pop would have a copy.
    #[cold]
    fn took_in_panic(&self) {
        self.took(0);
    }

    /// Runs a form of receive with the `pop` for up to `most` items, which go onto the end of `items`.
    pub fn receive_batch(
        &self,
        items: &mut Vec<(K, V)>,
        most: usize,
        receive: impl FnOnce(&mut dyn FnMut(usize) -> bool) -> bool,
    ) -> bool {
        // A key's panic is passed on after the items are in the caller's vector.
        let before = items.len();
        let mut items = guard(items, |items| self.took(items.len() - before));
        most == 0
            || receive(&mut |more| {
                self.queue().pop_batch(&mut items, most.min(more.saturating_add(1))) > 0
            })
    }
}
