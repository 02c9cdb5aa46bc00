//! A forced send, which takes the worst item's place if there is no other.

use std::ops::ControlFlow;

use super::SendError;
use super::places::{Places, Urgency};
use super::sending::take;
use super::shared::Shared;
use super::wait::{Kind, Permit};
use crate::Key;
use crate::queue::operations::Refusal;
use crate::sync::Backoff;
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
            if !self.place_waiters.has_holds() && places.ceiling(urgency).is_below(&key) {
                places.count_refusal();
                return hand_back(key, value);
            }
            key = match self.shed(places, urgency, key, value) {
                ControlFlow::Break(result) => return result,
                ControlFlow::Continue(key) => key,
            };
            // Every place is about to be used or freed, or is held for a starving sender.
            if self.place_supply().permit(self.may_use_headroom(urgency), Kind::Thread).is_none() {
                if self.place_waiters.may_overrule() && self.take_central(urgency, Permit::ONE) {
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
        let (summary, ceiling, mut has_moved) = (key.summarized(), places.ceiling(urgency), false);
        let (admit, note_worst) = (|| !self.is_closing(), |worst| has_moved = ceiling.set(worst));
        let result = self.queue().replace_worst(key, take(value), &may_go, admit, note_worst);
        if has_moved && let Ok((key, _)) = &result {
            // A relaxed queue may have hidden keys from that scan: those that moved, and those that were pushed
            // behind it. Later pushes see the new level.
            let filter = |other: &K| !key.sorts_before(other) || may_go(other);
            self.queue().visit_worst_keys(&filter, |worst| ceiling.raise(worst.summarized()));
        }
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
}

/// Ends a forced send whose own item is the worst.
fn hand_back<K, V>(key: K, value: &mut Option<V>) -> Forced<K, V> {
    Ok(Some((key, take(value))))
}
