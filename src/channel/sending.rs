//! The two steps of a send: getting a place, and pushing the item into it.
//!
//! Without optimisation, each move of an item takes its size in stack. So the calls that lead to a
//! push pass the item straight on, and errors are put together in functions of their own.

use std::cmp::Ordering;
use std::time::Instant;

use scopeguard::{defer, guard};

use super::SendError;
use super::places::{Places, Urgency};
use super::shared::Shared;
use super::wait::{Claim, Grant, Kind, Micros, Supply, Ticket, Turns};
use crate::Key;
use crate::queue::operations::Refusal;
use crate::sampling::Cursor;
use crate::slot::Slot;
use crate::sync::shield::PanicGuard;

/// The items of a batch that are pushed before receivers are woken. With fewer, a receiver would seldom
/// see a small batch whole, and with more it would sleep for longer beside a large one.
const BATCH_PER_WAKE_UP: usize = 256;

/// A sender's place in the line. The key stays in the line for as long as the sender waits.
pub struct Rank<K> {
    pub urgency: Urgency,
    pub key: K,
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

    fn count(&self, _: Option<usize>, _: usize) -> usize {
        self.places.as_ref().map_or(0, Places::count)
    }

    fn has_ended(&self) -> bool {
        self.is_closing()
    }

    fn reserve(&self) -> usize {
        self.withheld(Urgency::Ordinary)
    }

    fn barrier(&self) {
        self.places.iter().for_each(Places::barrier);
    }

    fn is_flood(&self) -> bool {
        self.items.is_flood()
    }

    fn review_flood(&self, now: Micros) {
        self.items.review_flood(now);
    }

    fn order(&self, a: Ticket, b: Ticket) -> Ordering {
        self.ranks.compare(a, b, Rank::order)
    }
}

/// The key back, as `Ok` if it has a place now.
pub type Placed<K> = Result<K, K>;

impl<K: Key, V: Send> Shared<K, V> {
    #[inline]
    pub fn room(&self) -> &dyn Supply {
        self
    }

    /// `None` if a send needs no place. One into a closed channel needs none to fail.
    fn open_places(&self) -> Option<&Places> {
        self.places.as_ref().filter(|_| !self.is_closing())
    }

    /// A small number that differs between threads while the queue is relaxed.
    #[inline]
    fn lane(&self) -> usize {
        self.with_cursor(|cursor| cursor.map_or(0, Cursor::lane))
    }

    /// Takes a place, and for later sends some that the `grant` leaves to nobody.
    pub fn take_pooled(&self, urgency: Urgency, grant: Grant) -> bool {
        self.open_places().is_none_or(|places| places.take_pooled(self.lane(), urgency, grant.held))
    }

    /// Takes a place that no starving sender holds.
    pub fn try_take(&self, urgency: Urgency) -> bool {
        let grant = self.room().offer(self.has_reserve(urgency), Kind::Thread);
        let is_placed = grant.is_some_and(|grant| self.take_pooled(urgency, grant));
        // A place that may have been the headroom's wakes nobody if it is taken at once.
        if is_placed && !self.has_reserve(urgency) && self.for_places.has_sleepers() {
            self.room().note_overtaking(0);
        }
        is_placed
    }

    pub fn urgency(&self, key: &K) -> Urgency {
        let is_urgent = self.is_urgent.as_ref().is_some_and(|is_urgent| is_urgent(key));
        if is_urgent { Urgency::Urgent } else { Urgency::Ordinary }
    }

    /// Whether such a key may use every free place.
    pub fn has_reserve(&self, urgency: Urgency) -> bool {
        self.withheld(urgency) == 0
    }

    fn withheld(&self, urgency: Urgency) -> usize {
        self.places.as_ref().map_or(0, |places| places.withheld(urgency))
    }

    /// Takes `count` places if that needs no lock.
    #[inline(always)]
    pub fn take_stock(&self, count: usize) -> bool {
        self.places.as_ref().is_none_or(|places| places.take_stock(self.lane(), count))
    }

    #[inline(always)]
    pub fn free_places(&self, count: usize) {
        if let Some(places) = &self.places {
            places.free(self.lane(), count);
            if self.for_places.has_sleepers() {
                if count == 1 { self.room().serve_one(0, 0) } else { self.room().serve_many(0) }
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
        let claim = Claim::with_urgency(self.has_reserve(urgency));
        let is_early = self.places.as_ref().is_some_and(Places::is_early_to_sweep);
        if !is_early && self.try_take(urgency)
            || self
                .room()
                .spin(&claim, &mut |grant| self.take_stock(1) || self.take_pooled(urgency, grant))
        {
            return Ok(key);
        }
        let mut rank = Some(Rank { urgency, key });
        let is_placed = self.room().block_ranked(
            claim,
            &mut |ticket| self.ranks.trade(ticket, &mut rank),
            deadline,
            &mut |grant| self.take_pooled(urgency, grant),
        );
        let key = take(&mut rank).key;
        if is_placed { Ok(key) } else { Err(key) }
    }

    /// Pushes an item that has a place, or frees that place again.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn put<T: Default, E: From<SendError<(K, V)>>>(&self, key: K, value: V) -> Result<T, E> {
        let panics = self.queue().panic_guard();
        let (summary, mut index) = (key.summarized(), 0);
        let admit = |slot: &Slot<K, V>| (index = slot.index(), !self.is_closing()).1;
        self.split_if_named();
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
            && let count @ 1.. = self.items.correct(count)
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
    fn split_if_named(&self) {
        if self.domain.is_some() {
            self.split(true);
        }
    }

    #[inline(never)]
    fn split(&self, is_for_good: bool) {
        if self.queue().sampler.open(is_for_good) {
            self.items().serve_all();
        }
    }

    /// Tells the receivers of a push of a key with this `summary`, to the slot `index`.
    #[inline(always)]
    fn announce(&self, index: usize, summary: u64) {
        if self.items.turns.has_sleepers() {
            self.wake_receiver(index);
        }
        self.timers.alarm.announce(summary);
    }

    #[inline(never)]
    fn wake_receiver(&self, index: usize) {
        let sampler = &self.queue().sampler;
        let (domain, own) = (sampler.slots.entries()[index].domain(), self.known_domain());
        let is_spread = own.is_some() && self.items.has_spread_waiters();
        self.items().serve_one(domain, own.unwrap_or(0));
        if is_spread {
            self.split(false);
        }
    }

    /// Tells the receivers of any pushes of keys whose smallest has this `summary`.
    pub fn announce_many(&self, summary: u64) {
        if self.items.turns.has_sleepers() {
            self.items().serve_many(self.known_domain().unwrap_or(0));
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
            match !self.queue().is_custom && self.take_stock(count) {
                true => self.put_last(&mut rest, count)?,
                false => self.send_last(&mut rest)?,
            }
        }
        Ok(())
    }

    /// Pushes the last `count` items, which have their places, from the last one on.
    fn put_last(&self, items: &mut Vec<(K, V)>, count: usize) -> Result<(), SendError<()>> {
        let panics = self.queue().panic_guard();
        self.split_if_named();
        let (kept, admit) = (items.len() - count, |_: &_| !self.is_closing());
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
