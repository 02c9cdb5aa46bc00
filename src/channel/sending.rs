//! The two steps of a send: getting a place, and pushing the item into it.
//!
//! Without optimisation, each move of an item takes its size in stack. So the calls that lead to a
//! push pass the item straight on, and errors are put together in functions of their own.

use std::time::Instant;

use scopeguard::{defer, guard};

use super::SendError;
use super::places::{Places, Rank, Urgency};
use super::shared::Shared;
use super::tuning::BATCH_PER_WAKE_UP;
use super::wait::{Kind, Permit, Request};
use crate::Key;
use crate::policy::Cursor;
use crate::queue::operations::Refusal;
use crate::sync::shield::PanicGuard;

/// The key back, as `Ok` if it has a place now.
pub type Placed<K> = Result<K, K>;

impl<K: Key, V: Send> Shared<K, V> {
    /// `None` if a send needs no place. One into a closed channel needs none to fail.
    fn open_places(&self) -> Option<&Places> {
        self.places.as_ref().filter(|_| !self.is_closing())
    }

    /// A small number that differs between threads while the queue is relaxed.
    #[inline]
    fn shard(&self) -> usize {
        self.with_cursor(|cursor| cursor.map_or(0, Cursor::shard))
    }

    /// Takes a place, and for later sends some that the `permit` leaves to nobody.
    pub fn take_central(&self, urgency: Urgency, permit: Permit) -> bool {
        self.open_places()
            .is_none_or(|places| places.take_central(self.shard(), urgency, permit.held))
    }

    /// Takes a place that no starving sender holds.
    pub fn try_take(&self, urgency: Urgency) -> bool {
        let permit = self.place_supply().permit(self.may_use_headroom(urgency), Kind::Thread);
        let is_placed = permit.is_some_and(|permit| self.take_central(urgency, permit));
        // A place that may have been the headroom's wakes nobody if it is taken at once.
        if is_placed && !self.may_use_headroom(urgency) && self.place_waiters.has_sleepers() {
            self.place_supply().note_overtaking(0);
        }
        is_placed
    }

    pub fn urgency(&self, key: &K) -> Urgency {
        let is_urgent = self.is_urgent.as_ref().is_some_and(|is_urgent| is_urgent(key));
        if is_urgent { Urgency::Urgent } else { Urgency::Ordinary }
    }

    /// Whether such a key may use every free place.
    pub fn may_use_headroom(&self, urgency: Urgency) -> bool {
        self.withheld(urgency) == 0
    }

    /// Takes `count` places if that needs no lock.
    #[inline(always)]
    pub fn take_stock(&self, count: usize) -> bool {
        self.places.as_ref().is_none_or(|places| places.take_stock(self.shard(), count))
    }

    #[inline(always)]
    pub fn free_places(&self, count: usize) {
        if let Some(places) = &self.places {
            places.free(self.shard(), count);
            if self.place_waiters.has_sleepers() {
                if count == 1 {
                    self.place_supply().notify_one(0, 0)
                } else {
                    self.place_supply().notify_many(0)
                }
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
        let (supply, is_urgent) = (self.place_supply(), self.may_use_headroom(urgency));
        let take = &mut |permit| self.take_central(urgency, permit);
        if self.try_take(urgency)
            || supply.spin(&Request::ranked(is_urgent, None), &mut |permit| {
                self.take_stock(1) || take(permit)
            })
        {
            return Ok(key);
        }
        let rank = self.ranks.store(Rank { urgency, key });
        let is_placed =
            supply.block(Request::ranked(is_urgent, rank.as_ref().ok().copied()), deadline, take);
        let key = self.ranks.take(rank).key;
        if is_placed { Ok(key) } else { Err(key) }
    }

    /// Pushes an item that has a place, or frees that place again.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn put<T: Default, E: From<SendError<(K, V)>>>(&self, key: K, value: V) -> Result<T, E> {
        let panics = self.queue().panic_guard();
        let (summary, mut index) = (key.summarized(), 0);
        let admit = |slot| {
            index = slot;
            !self.is_closing()
        };
        self.relax_if_named();
        let mut result =
            self.with_cursor(|cursor| self.queue().put_with(cursor, key, value, summary, admit));
        if let Err(refusal) = &mut result {
            return self.refuse(refusal, 1, panics);
        }
        self.raise_ceilings(summary);
        defer!(self.announce(index, summary));
        panics.pass_on();
        Ok(T::default())
    }

    /// Frees places that a send has not used. In a closed channel it may not have had any.
    #[cold]
    fn return_places(&self, count: usize) {
        if !self.is_closing()
            && let count @ 1.. = self.queue().correct_count(count)
        {
            self.free_places(count);
        }
    }

    /// Ends a send that had this many `places`, and takes its item out of the `refusal`.
    #[cold]
    pub fn refuse<T, E: From<SendError<(K, V)>>>(
        &self,
        refusal: &mut Refusal<K, V>,
        places: usize,
        panics: PanicGuard,
    ) -> Result<T, E> {
        defer!(self.return_places(places));
        panics.pass_on();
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

    /// An exact queue has one slot for all domains, so a sender that names one relaxes it.
    #[inline(always)]
    fn relax_if_named(&self) {
        if self.domain.is_some() {
            self.relax(true);
        }
    }

    #[inline(never)]
    fn relax(&self, is_for_good: bool) {
        if self.queue().relax(is_for_good) {
            self.item_supply().notify_all();
        }
    }

    /// Tells the receivers of a push of a key with this `summary`, to the slot `index`.
    #[inline(always)]
    fn announce(&self, index: usize, summary: u64) {
        if self.items.waiters.has_sleepers() {
            self.wake_receiver(index);
        }
        self.timers.alarm.announce(summary);
    }

    #[inline(never)]
    fn wake_receiver(&self, index: usize) {
        let (domain, own) = (self.queue().domain_of_slot(index), self.known_domain());
        let are_apart = own.is_some() && self.items.has_waiters_apart();
        self.item_supply().notify_one(domain, own.unwrap_or(0));
        if are_apart {
            self.relax(false);
        }
    }

    /// Tells the receivers of any pushes of keys whose smallest has this `summary`.
    pub fn announce_many(&self, summary: u64) {
        if self.items.waiters.has_sleepers() {
            self.item_supply().notify_many(self.known_domain().unwrap_or(0));
        }
        self.timers.alarm.announce(summary);
    }

    pub fn send_batch(&self, items: &mut Vec<(K, V)>) -> Result<(), SendError<()>> {
        // Taking from the end leaves the rest in place, and they are turned back on every way out.
        items.reverse();
        let mut rest = guard(items, |rest| rest.reverse());
        while !rest.is_empty() {
            let count = rest.len().min(BATCH_PER_WAKE_UP);
            // A user's own queue can lose an item in a batch without a word, and its place with it.
            match !self.queue().is_custom() && self.take_stock(count) {
                true => self.put_last(&mut rest, count)?,
                false => self.send_last(&mut rest)?,
            }
        }
        Ok(())
    }

    /// Pushes the last `count` items, which have their places, from the last one on.
    fn put_last(&self, items: &mut Vec<(K, V)>, count: usize) -> Result<(), SendError<()>> {
        let panics = self.queue().panic_guard();
        self.relax_if_named();
        let (kept, admit) = (items.len() - count, |_| !self.is_closing());
        let result =
            self.with_cursor(|cursor| self.queue().put_from_end(cursor, items, kept, admit));
        let unsent = items.len() - kept;
        self.raise_ceilings(u64::MAX);
        defer! {
            self.return_places(unsent);
            if unsent < count {
                self.announce_many(0);
            }
        }
        panics.pass_on();
        match result {
            _ if unsent == 0 => Ok(()),
            Err(_) if !self.is_closing() => Err(SendError::OutOfMemory(())),
            _ => Err(SendError::Disconnected(())),
        }
    }

    fn send_last(&self, items: &mut Vec<(K, V)>) -> Result<(), SendError<()>> {
        let Some((key, value)) = items.pop() else { return Ok(()) };
        let (Ok(key) | Err(key)) = self.place(key, || None);
        self.put(key, value).map_err(|error: SendError<_>| error.map(|item| items.push(item)))
    }
}

pub fn take<T>(part: &mut Option<T>) -> T {
    part.take().expect("a send that has not ended has its item")
}
