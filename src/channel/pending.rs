//! A task's wait for a place.

use super::places::{Rank, Urgency};
use super::shared::Shared;
use super::wait::{Caller, Request, Stored, Supply};
use crate::Key;

/// The key of a task's send, until it has a place.
pub enum PendingKey<K, V> {
    Fresh(K),
    Waiting(PlaceWait<K, V>),
}

/// Like a [`TaskWait`](super::wait::TaskWait) it borrows nothing, and dropping it leaves the line.
pub struct PlaceWait<K, V> {
    shared: Shared<K, V>,
    /// A pointer, since a future has no bounds when it is dropped.
    supply: fn(&Shared<K, V>) -> &dyn Supply,
    request: Request,
    urgency: Urgency,
    /// `None` once it has left.
    rank: Option<Stored<Rank<K>>>,
}

impl<K, V> PlaceWait<K, V> {
    fn leave(&mut self) -> Option<K> {
        (self.supply)(&self.shared).leave(&mut self.request);
        Some(self.shared.ranks.take(self.rank.take()?).key)
    }
}

impl<K, V> Drop for PlaceWait<K, V> {
    fn drop(&mut self) {
        self.leave();
    }
}

impl<K, V> PendingKey<K, V> {
    /// Cancels the wait.
    pub fn into_key(self) -> K {
        match self {
            Self::Fresh(key) => key,
            Self::Waiting(mut wait) => {
                wait.leave().expect("it leaves only here, or when it is dropped")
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
        let mut wait = match pending.take().expect("a send was polled after it had ended") {
            PendingKey::Fresh(key) => {
                let urgency = self.urgency(&key);
                let is_urgent = self.may_use_headroom(urgency);
                // A send that need not wait stores no rank.
                let permit = self.place_supply().permit(is_urgent, caller.kind);
                if permit.is_some_and(|permit| self.take_central(urgency, permit)) {
                    *pending = Some(PendingKey::Fresh(key));
                    return true;
                }
                let rank = self.ranks.store(Rank { urgency, key });
                let request = Request::ranked(is_urgent, rank.as_ref().ok().copied());
                PlaceWait {
                    shared: self.clone(),
                    supply: Self::place_supply,
                    request,
                    urgency,
                    rank: Some(rank),
                }
            }
            PendingKey::Waiting(wait) => wait,
        };
        let take = &mut |permit| self.take_central(wait.urgency, permit);
        let is_placed = self.place_supply().poll(&mut wait.request, caller, take);
        *pending = Some(PendingKey::Waiting(wait));
        is_placed
    }
}
