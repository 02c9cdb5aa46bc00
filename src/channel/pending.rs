//! A task's wait for a place.

use super::places::Urgency;
use super::sending::{Rank, take};
use super::shared::Shared;
use super::wait::{Caller, Claim, Supply};
use crate::Key;

/// The key of a task's send, until it has a place.
pub enum PendingKey<K, V> {
    Fresh(K),
    InLine(PlaceWaiter<K, V>),
}

/// A task's wait for a place. Like a [`Waiter`](super::wait::Waiter) it borrows nothing, and dropping
/// it leaves the line.
pub struct PlaceWaiter<K, V> {
    shared: Shared<K, V>,
    /// A pointer, since a future has no bounds when it is dropped.
    room: fn(&Shared<K, V>) -> &dyn Supply,
    claim: Claim,
    urgency: Urgency,
    /// It is in the line while the claim is.
    rank: Option<Rank<K>>,
}

impl<K, V> PlaceWaiter<K, V> {
    fn leave(&mut self) {
        let Self { shared, room, claim, rank, .. } = self;
        room(shared).leave(claim, &mut |ticket| shared.ranks.trade(ticket, rank));
    }
}

impl<K, V> Drop for PlaceWaiter<K, V> {
    fn drop(&mut self) {
        self.leave();
    }
}

impl<K, V> PendingKey<K, V> {
    /// Cancels the wait.
    pub fn into_key(self) -> K {
        match self {
            Self::Fresh(key) => key,
            Self::InLine(mut waiter) => {
                waiter.leave();
                take(&mut waiter.rank).key
            }
        }
    }
}

impl<K: Key, V: Send> Shared<K, V> {
    /// Says whether the key has a place now. If it has not, the caller will be woken.
    ///
    /// # Panics
    /// If there is no key.
    #[inline]
    pub fn poll_place(&self, pending: &mut Option<PendingKey<K, V>>, caller: Caller<'_>) -> bool {
        matches!(pending, Some(PendingKey::Fresh(_))) && self.take_stock(1)
            || self.poll_in_line(pending, caller)
    }

    fn poll_in_line(&self, pending: &mut Option<PendingKey<K, V>>, caller: Caller<'_>) -> bool {
        let mut waiter = match pending.take().expect("a send was polled after it had ended") {
            PendingKey::Fresh(key) => {
                let urgency = self.urgency(&key);
                let claim = Claim::with_urgency(self.has_reserve(urgency));
                let rank = Some(Rank { urgency, key });
                PlaceWaiter { shared: self.clone(), room: Self::room, claim, urgency, rank }
            }
            PendingKey::InLine(waiter) => waiter,
        };
        let PlaceWaiter { claim, urgency, rank, .. } = &mut waiter;
        let trade = &mut |ticket| self.ranks.trade(ticket, rank);
        let is_placed =
            self.room().poll(claim, trade, caller, &mut |grant| self.take_pooled(*urgency, grant));
        *pending = Some(PendingKey::InLine(waiter));
        is_placed
    }
}
