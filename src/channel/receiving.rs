//! The steps of a receive: waiting for a turn, popping, and telling those whom that concerns.
//!
//! Each form of receive supplies a `pop`, which is given a [`Permit`] and says whether it took any item.

use std::time::Instant;

use scopeguard::{ScopeGuard, guard};

use super::shared::Shared;
use super::wait::{Caller, Kind, Permit, Request, TaskWait};
use crate::Key;
use crate::policy::Attempt;
use crate::seq::Wanted;

/// A receiving task's place in the line.
pub type ItemWait<K, V> = TaskWait<Shared<K, V>>;

/// For a first try, which need not ask for the thread's domain: a pop always looks at its cursor's.
const AT_HOME: Permit = Permit { domain: Some(CURSORS_OWN), held: 0 };
const CURSORS_OWN: usize = usize::MAX;

#[inline(always)]
fn attempt(permit: Permit) -> Attempt {
    permit.domain.map_or(Attempt::Wait, |domain| Attempt::Near(domain.try_into().ok()))
}

impl<K: Key, V: Send> Shared<K, V> {
    #[inline]
    pub fn item_wait() -> ItemWait<K, V> {
        TaskWait::new(Self::item_supply)
    }

    /// Follows every receive, which may have taken items, or moved them to another domain.
    #[inline(always)]
    pub fn received(&self, count: usize) {
        let count = self.queue().correct_count(count);
        if count > 0 {
            self.free_places(count);
            if self.is_closing() {
                self.timers.alarm.announce(0);
            }
        }
        if self.items.waiters.has_sleepers() && self.queue().take_migration() {
            self.item_supply().notify_all();
        }
    }

    /// Follows any other operation that may have taken items, or hidden some for a moment.
    pub fn took(&self, count: usize) {
        self.received(count);
        if self.items.waiters.has_sleepers() {
            self.item_supply().notify_all();
        }
    }

    pub fn take_out(&self, wanted: &Wanted<'_, K>) -> Option<(K, V)> {
        let mut taken = guard(false, |taken| self.took(taken.into()));
        let item = self.queue().take_out(wanted);
        *taken = item.is_some();
        item
    }

    /// Says whether the receive is over, with items or because none can come.
    #[inline(always)]
    fn ends(&self, pop: &mut impl FnMut(Permit) -> bool, permit: Permit) -> bool {
        let closed = self.is_closed();
        pop(if closed { Permit::ANY } else { permit }) || closed
    }

    #[inline(always)]
    fn ends_at_once(&self, pop: &mut impl FnMut(Permit) -> bool) -> bool {
        !self.items.waiters.has_holds() && self.ends(pop, AT_HOME)
    }

    /// Receives from any domain without waiting, and says whether that is over.
    #[inline(always)]
    pub fn try_receive(&self, mut pop: impl FnMut(Permit) -> bool) -> bool {
        let permit = match self.items.waiters.has_holds() {
            true => self.item_supply().permit(true, Kind::Thread),
            false => Some(Permit::ANY),
        };
        permit.is_some_and(|permit| self.ends(&mut pop, permit))
    }

    /// Waits until the receive is over, or gives `false` at the deadline.
    #[inline(always)]
    pub fn receive(
        &self,
        deadline: impl FnOnce() -> Option<Instant>,
        mut pop: impl FnMut(Permit) -> bool,
    ) -> bool {
        // Moving `pop` keeps it out of memory until it is needed there.
        self.ends_at_once(&mut pop) || self.wait_for_items(deadline(), &mut { pop })
    }

    #[cold]
    fn wait_for_items(
        &self,
        deadline: Option<Instant>,
        mut pop: &mut dyn FnMut(Permit) -> bool,
    ) -> bool {
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return self.try_receive(pop);
        }
        let request = Request::in_domain(self.domain_to_wait_in());
        let take = &mut |permit| self.ends(&mut pop, permit);
        self.item_supply().spin(&request, take) || self.item_supply().block(request, deadline, take)
    }

    fn domain_to_wait_in(&self) -> usize {
        if self.queue().has_domains() {
            self.items.note_waiter();
        }
        self.known_domain().unwrap_or(0)
    }

    /// Says whether the receive is over. If it is not, the caller will be woken.
    #[inline]
    pub fn poll_receive(
        &self,
        waiter: &mut ItemWait<K, V>,
        caller: Caller<'_>,
        mut pop: impl FnMut(Permit) -> bool,
    ) -> bool {
        if !waiter.is_in_line() {
            if self.ends_at_once(&mut pop) {
                return true;
            }
            waiter.move_to(self.domain_to_wait_in());
        }
        waiter.poll(self, caller, &mut |permit| self.ends(&mut pop, permit))
    }

    /// The `pop` for one item.
    #[inline(always)]
    pub fn pop_into(&self, permit: Permit, item: &mut Option<(K, V)>) -> bool {
        // A user's queue may have lost an item in its panic.
        let unwinding = guard((), |()| self.took_in_panic());
        *item = self.with_cursor(|cursor| self.queue().pop_with(cursor, attempt(permit)).ok());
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
        receive: impl FnOnce(&mut dyn FnMut(Permit) -> bool) -> bool,
    ) -> bool {
        // A key's panic is passed on after the items are in the caller's vector.
        let (queue, before) = (self.queue(), items.len());
        let mut items = guard(items, |items| self.received(items.len() - before));
        most == 0
            || receive(&mut |permit| {
                let unheld =
                    if permit.held == 0 { most } else { queue.len().saturating_sub(permit.held) };
                let most = most.min(unheld.max(1));
                self.with_cursor(|cursor| {
                    queue.pop_batch_with(cursor, attempt(permit), &mut items, most)
                }) > 0
            })
    }
}
