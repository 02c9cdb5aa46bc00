//! A forced send, which takes the worst item's place if there is no other.

use std::ops::ControlFlow;

use super::SendError;
use super::ceiling::Ceiling;
use super::places::{Places, Urgency};
use super::sending::take;
use super::shared::Shared;
use super::wait::{Grant, Kind};
use crate::Key;
use crate::queue::operations::Refusal;
use crate::seq::Filter;
use crate::sync::Backoff;
use crate::sync::Ordering::Relaxed;
use crate::sync::shield::{PanicGuard, shield};

/// The item that a forced send has shed, if any.
pub type Forced<K, V> = Result<Option<(K, V)>, SendError<(K, V)>>;

impl<K: Key, V: Send> Shared<K, V> {
    /// Pushes an item, in place of the worst one if there is no room. It takes the `value`.
    pub fn force(&self, mut key: K, value: &mut Option<V>) -> Forced<K, V> {
        let Some(places) = self.places.as_ref().filter(|_| !self.take_stock(1)) else {
            return self.put(key, take(value));
        };
        let _panics = PanicGuard::new();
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
            // Every place is about to be used or freed, or is held for a starving sender.
            if self.room().offer(self.has_reserve(urgency), Kind::Thread).is_none() {
                if self.for_places.may_overrule() && self.take_pooled(urgency, Grant::LAST) {
                    break;
                }
                places.count_refusal();
                return hand_back(key, value);
            }
            backoff.wait();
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
        let panics = PanicGuard::new();
        // An ordinary key that took an urgent one's place might be taking one of the headroom.
        let may_go = |other: &K| {
            places.withheld(urgency) == 0 || shield(|| self.urgency(other)) == Some(urgency)
        };
        let (summary, rule) = (key.summarized(), (&may_go as _, places.ceiling(urgency)));
        let result = self.replace_worst(key, take(value), rule);
        self.end_shedding(result, summary, value, panics)
    }

    fn end_shedding(
        &self,
        result: Result<(K, V), Refusal<K, V>>,
        summary: u64,
        value: &mut Option<V>,
        panics: PanicGuard,
    ) -> ControlFlow<Forced<K, V>, K> {
        match result {
            Ok(worst) => {
                self.announce_many(summary);
                ControlFlow::Break(Ok(Some(worst)))
            }
            Err(Refusal::Returned((key, unsent), None)) if !self.is_closing() => {
                *value = Some(unsent);
                ControlFlow::Continue(key)
            }
            Err(mut refusal) => ControlFlow::Break(self.refuse(&mut refusal, 0, panics)),
        }
    }

    /// Pushes the item and removes the worst of those that `may_go`, which is the newest with the
    /// largest key and may be this one. `ceiling` is for the keys that may go. Panics are held
    /// back.
    ///
    /// If the queue is empty it pushes nothing, and gives the item back as if it were
    /// closed. Custom queues show no worst key, so there it is always this item.
    fn replace_worst(
        &self,
        key: K,
        value: V,
        (may_go, ceiling): (Filter<'_, K>, &Ceiling),
    ) -> Result<(K, V), Refusal<K, V>> {
        let (queue, summary) = (self.queue(), key.summarized());
        loop {
            // The search may as well end at any key that is no worse than this one.
            let filter = |other: &K| !key.sorts_before(other) || may_go(other);
            let mut exchange = queue.lock_worst(&filter);
            if exchange.is_empty || self.is_closing() {
                return Err(Refusal::Returned((key, value), None));
            }
            let worst = exchange.worst(&filter);
            if !worst.is_some_and(|worst| key.sorts_before(worst)) {
                let has_moved = ceiling.set(worst.map_or(summary, K::summarized));
                drop(exchange);
                queue.refused.fetch_add(1, Relaxed);
                if has_moved {
                    self.confirm(ceiling, &filter);
                }
                return Ok((key, value));
            } else if exchange.entrance.is_below_floor(&key, summary) {
                queue.sampler.announce(None, &mut exchange.entrance);
            }
            let Some(room) = exchange.entrance.room() else {
                drop(exchange.other);
                match queue.sampler.slots.grow(exchange.entrance) {
                    Ok(()) => continue,
                    Err(cause) => {
                        let cause = queue.count_refusal(1, cause);
                        return Err(Refusal::Returned((key, value), Some(cause)));
                    }
                }
            };
            room.push(key, value, summary);
            exchange.entrance.count_push();
            return Ok(exchange.pop_worst(may_go).expect("the slot has shown a worst key"));
        }
    }

    /// Raises a ceiling that was just set to the keys that a relaxed queue may have hidden from the
    /// scan: those that moved, and those that were pushed behind it. Later pushes see the new level.
    fn confirm(&self, ceiling: &Ceiling, filter: Filter<'_, K>) {
        let slots = &self.queue().sampler.slots;
        let _bar = slots.bar_moves();
        slots.visit_all(|slot| {
            ceiling.raise(slot.peek_worst(filter).map_or(0, |key| key.summarized()));
        });
    }
}

/// Ends a forced send whose own item is the worst.
fn hand_back<K, V>(key: K, value: &mut Option<V>) -> Forced<K, V> {
    Ok(Some((key, take(value))))
}
