//! The two steps of a send: getting a place, and pushing the item into it.
//!
//! Without optimisation, each move of an item takes its size in stack. So the calls that lead to a
//! push pass the item straight on, and errors are put together in functions of their own.

use std::cmp::Ordering;
use std::ops::ControlFlow;
use std::time::Instant;

use scopeguard::{ScopeGuard, defer, guard};

use super::SendError;
use super::places::{Places, Urgency};
use super::shared::Shared;
use super::wait::{Caller, Claim, Kind, Supply, Ticket, Turns};
use crate::Key;
use crate::queue::operations::Refusal;
use crate::sync::Backoff;
use crate::sync::shield::{self, shield};

/// A sender's place in the line. The key stays in the line for as long as the sender waits.
pub struct Rank<K> {
    urgency: Urgency,
    key: K,
}

impl<K: Key> Rank<K> {
    fn order(a: &Self, b: &Self) -> Ordering {
        a.urgency.cmp(&b.urgency).then_with(|| a.key.full_order(&b.key))
    }
}

/// The free places.
impl<K: Key, V: Send> Supply for Shared<K, V> {
    fn turns(&self) -> &Turns {
        &self.for_places
    }

    fn count(&self) -> usize {
        self.open_places().map_or(usize::MAX, Places::count)
    }

    fn barrier(&self) {
        self.places.iter().for_each(Places::barrier);
    }

    fn operations(&self) -> u64 {
        self.queue().operations()
    }

    fn order(&self, a: Ticket, b: Ticket) -> Ordering {
        self.ranks.compare(a, b, Rank::order)
    }
}

/// The key back, as `Ok` if it has a place now.
pub type Placed<K> = Result<K, K>;

/// The item that a forced send has shed, if any.
pub type Forced<K, V> = Result<Option<(K, V)>, SendError<(K, V)>>;

impl<K: Key, V: Send> Shared<K, V> {
    #[inline]
    pub fn room(&self) -> &dyn Supply {
        self
    }

    /// `None` if a send needs no place. One into a closed channel needs none to fail.
    fn open_places(&self) -> Option<&Places> {
        self.places.as_ref().filter(|_| !self.is_closing())
    }

    /// Takes a place, and up to `more` for later sends.
    fn take_pooled(&self, urgency: Urgency, more: usize) -> bool {
        self.open_places()
            .is_none_or(|places| places.take_pooled(self.queue().lane(), urgency, more))
    }

    /// Takes a place that no starving sender holds.
    fn try_take(&self, urgency: Urgency) -> bool {
        let offer = self.room().offer(self.withheld(urgency), Kind::Thread);
        offer.is_some_and(|more| self.take_pooled(urgency, more))
    }

    fn urgency(&self, key: &K) -> Urgency {
        let is_urgent = self.is_urgent.as_ref().is_some_and(|is_urgent| is_urgent(key));
        if is_urgent { Urgency::Urgent } else { Urgency::Ordinary }
    }

    fn withheld(&self, urgency: Urgency) -> usize {
        self.places.as_ref().map_or(0, |places| places.withheld(urgency))
    }

    /// Takes `count` places if that needs no lock.
    #[inline(always)]
    pub fn take_stock(&self, count: usize) -> bool {
        self.places.as_ref().is_none_or(|places| places.take_stock(self.queue().lane(), count))
    }

    #[inline(always)]
    pub fn free_places(&self, count: usize) {
        if let Some(places) = &self.places {
            places.free(self.queue().lane(), count);
            if self.for_places.wants_units() {
                self.room().serve();
            }
        }
    }

    /// Takes a place if there is one now.
    #[inline(always)]
    pub fn try_place(&self, key: K) -> Placed<K> {
        if self.take_stock(1) { Ok(key) } else { self.try_place_under_lock(key) }
    }

    #[cold]
    fn try_place_under_lock(&self, key: K) -> Placed<K> {
        if self.try_take(self.urgency(&key)) { Ok(key) } else { Err(key) }
    }

    /// Takes a place, and waits for one until the deadline, if there is one.
    #[inline(always)]
    pub fn place(&self, key: K, deadline: impl FnOnce() -> Option<Instant>) -> Placed<K> {
        if self.take_stock(1) { Ok(key) } else { self.wait_for_place(key, deadline()) }
    }

    #[cold]
    fn wait_for_place(&self, key: K, deadline: Option<Instant>) -> Placed<K> {
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return self.try_place_under_lock(key);
        }
        let urgency = self.urgency(&key);
        let mut attempt = || self.take_stock(1) || self.try_take(urgency);
        let is_early = self.places.as_ref().is_some_and(Places::is_early_to_sweep);
        if !is_early && attempt() || self.room().spin(&mut attempt) {
            return Ok(key);
        }
        let mut rank = Some(Rank { urgency, key });
        let is_placed = self.room().block_ranked(
            self.withheld(urgency),
            &mut |ticket| self.ranks.trade(ticket, &mut rank),
            deadline,
            &mut |more| self.take_pooled(urgency, more),
        );
        let key = take(&mut rank).key;
        if is_placed { Ok(key) } else { Err(key) }
    }

    /// Pushes an item that has a place, or frees that place again.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn put<T: Default, E: From<SendError<(K, V)>>>(&self, key: K, value: V) -> Result<T, E> {
        let summary = key.summarized();
        let mut result = self.queue().put(key, value, summary, || !self.is_closing());
        if let Err(refusal) = &mut result {
            return self.refuse(refusal, 1);
        }
        self.raise_ceilings(summary);
        defer!(self.announce(summary));
        self.queue().resume_panic();
        Ok(T::default())
    }

    /// Frees places that a send has not used. In a closed channel it may not have had any.
    #[cold]
    fn return_places(&self, count: usize) {
        if !self.is_closing() {
            self.free_places(self.queue().correct(count));
        }
    }

    /// Ends a send that had this many `places`, and takes its item out of the `refusal`.
    #[cold]
    fn refuse<T, E: From<SendError<(K, V)>>>(
        &self,
        refusal: &mut Refusal<K, V>,
        places: usize,
    ) -> Result<T, E> {
        defer!(self.return_places(places));
        self.queue().resume_panic();
        Err(E::from(match std::mem::replace(refusal, Refusal::Lost) {
            Refusal::Returned(item, Some(_)) if !self.is_closing() => SendError::OutOfMemory(item),
            Refusal::Returned(item, _) => SendError::Disconnected(item),
            Refusal::Lost => unreachable!("the panic that lost the item has been resumed"),
        }))
    }

    /// Ends a send that has found no place.
    #[cold]
    pub fn turn_away<E>(&self, error: impl FnOnce((K, V)) -> E, key: K, value: V) -> Result<(), E> {
        self.places.iter().for_each(Places::count_refusal);
        Err(error((key, value)))
    }

    #[inline(always)]
    fn raise_ceilings(&self, summary: u64) {
        if let Some(places) = &self.places {
            places.raise_ceilings(summary);
        }
    }

    /// Tells the receivers of a push of keys whose smallest has this `summary`.
    #[inline(always)]
    fn announce(&self, summary: u64) {
        self.serve_receivers();
        self.timers.alarm.announce(summary);
    }

    pub fn send_batch(&self, items: &mut Vec<(K, V)>) -> Result<(), SendError<()>> {
        // Taking from the end leaves the rest in place, and they are turned back on every way out.
        items.reverse();
        let mut rest = guard(items, |rest| rest.reverse());
        // A user's own queue can lose an item in a batch without a word, and its place with it.
        while self.queue().is_custom || !self.take_stock(rest.len()) {
            if rest.is_empty() {
                return Ok(());
            }
            self.send_last(&mut rest)?;
        }
        let items = ScopeGuard::into_inner(rest);
        items.reverse();
        let result = self.queue().put_batch(items, || !self.is_closing());
        self.raise_ceilings(u64::MAX);
        defer! {
            self.return_places(items.len());
            self.announce(0);
        }
        self.queue().resume_panic();
        match result {
            _ if items.is_empty() => Ok(()),
            Err(_) if !self.is_closing() => Err(SendError::OutOfMemory(())),
            _ => Err(SendError::Disconnected(())),
        }
    }

    /// Sends the last of `items`, or leaves it there.
    fn send_last(&self, items: &mut Vec<(K, V)>) -> Result<(), SendError<()>> {
        let Some((key, value)) = items.pop() else { return Ok(()) };
        let (Ok(key) | Err(key)) = self.place(key, || None);
        self.put(key, value).map_err(|error: SendError<_>| error.map(|item| items.push(item)))
    }

    /// Pushes an item, in place of the worst one if there is no room. It takes the `value`.
    pub fn force(&self, mut key: K, value: &mut Option<V>) -> Forced<K, V> {
        let Some(places) = self.places.as_ref().filter(|_| !self.take_stock(1)) else {
            return self.put(key, take(value));
        };
        let (urgency, backoff) = (self.urgency(&key), Backoff::default());
        while !self.try_take(urgency) {
            // With places held for sleepers, the queue may have nothing to compare the key with.
            if !self.for_places.has_holds() && places.ceiling(urgency).is_below(&key) {
                places.count_refusal();
                return hand_back(key, value);
            }
            key = match self.shed(places, urgency, key, value) {
                ControlFlow::Break(result) => return result,
                ControlFlow::Continue(key) => key,
            };
            // Every place is held for a starving sender, or is about to be used or freed.
            if self.take_pooled(urgency, 0) {
                break;
            }
            backoff.wait::<K>();
        }
        self.put(key, take(value))
    }

    /// Exchanges an item for the worst. If the queue is empty it gives back the key and the `value`.
    fn shed(
        &self,
        places: &Places,
        urgency: Urgency,
        key: K,
        value: &mut Option<V>,
    ) -> ControlFlow<Forced<K, V>, K> {
        // An ordinary key that took an urgent one's place might be taking one of the headroom.
        let may_go = |other: &K| {
            places.withheld(urgency) == 0 || shield(|| self.urgency(other)) == Some(urgency)
        };
        let (summary, rule) = (key.summarized(), (&may_go as _, places.ceiling(urgency)));
        let result = self.queue().replace_worst(key, take(value), rule, || !self.is_closing());
        self.end_shedding(result, summary, value)
    }

    fn end_shedding(
        &self,
        result: Result<(K, V), Refusal<K, V>>,
        summary: u64,
        value: &mut Option<V>,
    ) -> ControlFlow<Forced<K, V>, K> {
        match result {
            Ok(worst) => {
                // Unwinding would drop the item, which may be no party to the panic.
                shield::discard();
                self.announce(summary);
                ControlFlow::Break(Ok(Some(worst)))
            }
            Err(Refusal::Returned((key, unsent), None)) if !self.is_closing() => {
                shield::discard();
                *value = Some(unsent);
                ControlFlow::Continue(key)
            }
            Err(mut refusal) => ControlFlow::Break(self.refuse(&mut refusal, 0)),
        }
    }
}

/// Ends a forced send whose own item is the worst.
fn hand_back<K, V>(key: K, value: &mut Option<V>) -> Forced<K, V> {
    shield::discard();
    Ok(Some((key, take(value))))
}

pub fn take<T>(part: &mut Option<T>) -> T {
    part.take().expect("a send that has not ended has its item")
}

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
                let claim = Claim::withholding(self.withheld(urgency));
                let rank = Some(Rank { urgency, key });
                PlaceWaiter { shared: self.clone(), room: Self::room, claim, urgency, rank }
            }
            PendingKey::InLine(waiter) => waiter,
        };
        let PlaceWaiter { claim, urgency, rank, .. } = &mut waiter;
        let trade = &mut |ticket| self.ranks.trade(ticket, rank);
        let is_placed =
            self.room().poll(claim, trade, caller, &mut |more| self.take_pooled(*urgency, more));
        *pending = Some(PendingKey::InLine(waiter));
        is_placed
    }
}
