//! Finding the worst item queued, and replacing it.

use super::MultiQueue;
use super::operations::Refusal;
use crate::key::Key;
use crate::policy::Guard;
use crate::seq::Filter;
use crate::sync::Ordering::Relaxed;
use crate::sync::shield::{self, PanicGuard, shield};

/// The locked slots in which the worst item can be exchanged for another.
struct Exchange<'a, K: Key, V> {
    /// It may take any push.
    push_slot: Guard<'a, K, V>,
    /// The slot with the worst key, if that is another.
    other: Option<Guard<'a, K, V>>,
    is_empty: bool,
}

impl<K: Key, V> Exchange<'_, K, V> {
    fn worst(&self, filter: Filter<'_, K>) -> Option<&K> {
        self.other.as_ref().unwrap_or(&self.push_slot).peek_worst(filter)
    }

    fn pop_worst(&mut self, filter: Filter<'_, K>) -> Option<(K, V)> {
        let source = self.other.as_mut().unwrap_or(&mut self.push_slot);
        source.count_removals(1);
        let mut item = source.pop_worst(filter);
        // The user's filter may have changed its mind.
        if item.is_none() {
            item = source.pop_worst(&|_| true);
        }
        item
    }
}

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// A copy of the largest key seen, which another thread may take at any time.
    ///
    /// It locks every slot that has items, and the key is cloned under such a lock. With
    /// [`Preset::Paper`](crate::Preset::Paper) or a [`SequentialQueue`](crate::SequentialQueue) of your
    /// own it goes through every item, as [`remove`](Self::remove) does.
    ///
    /// # Panics
    /// With a `SequentialQueue`, if memory is refused.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push_batch(&mut vec![(2, 'b'), (1, 'a')])?;
    /// assert_eq!((queue.peek_worst_key(), queue.len()), (Some(2), 2));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn peek_worst_key(&self) -> Option<K>
    where
        K: Clone,
    {
        let panics = PanicGuard::new();
        let (slots, mut worst, mut _bar) = (&self.selector.slots, None::<K>, None);
        if self.is_custom {
            self.sift_out(&mut None, &mut |key| {
                if shield::on_its_own(|| worst.as_ref().is_none_or(|worst| worst.sorts_before(key)))
                {
                    worst = Some(key.clone());
                }
                false
            });
        } else {
            worst = loop {
                let (moves, exchange) = (slots.moves(None), self.lock_worst(&|_| true));
                if slots.moves(None) == moves {
                    break shield(|| exchange.worst(&|_| true).cloned()).flatten();
                }
                // The largest key may have moved past the scan.
                drop(exchange);
                _bar = Some(slots.bar_moves());
            };
        }
        panics.pass_on();
        worst
    }

    /// Pushes the item, and removes the worst of those that `may_go`. That is the newest with the largest key, and
    /// may be this one. In that case it tells `note_worst` the largest summary that stays, with the slots still
    /// locked. Custom queues show no worst key, so there it is always this item. Panics are held back.
    ///
    /// If the queue is empty, or `admit` says no under the locks, it pushes nothing.
    pub(crate) fn replace_worst(
        &self,
        key: K,
        value: V,
        may_go: Filter<'_, K>,
        admit: impl Fn() -> bool,
        note_worst: impl FnOnce(u64),
    ) -> Result<(K, V), Refusal<K, V>> {
        let summary = key.summarized();
        loop {
            // The search may as well end at any key that is no worse than this one.
            let filter = |other: &K| !key.sorts_before(other) || may_go(other);
            let mut exchange = self.lock_worst(&filter);
            if exchange.is_empty || !admit() {
                return Err(Refusal::Returned((key, value), None));
            }
            let worst = exchange.worst(&filter);
            if !worst.is_some_and(|worst| key.sorts_before(worst)) {
                note_worst(worst.map_or(summary, K::summarized));
                self.refused.fetch_add(1, Relaxed);
                return Ok((key, value));
            } else if exchange.push_slot.is_below_floor(&key, summary) {
                self.selector.post_urgent(None, &exchange.push_slot);
            }
            let Some(room) = exchange.push_slot.room() else {
                drop(exchange.other);
                match self.selector.slots.grow(exchange.push_slot) {
                    Ok(()) => continue,
                    Err(cause) => {
                        let cause = self.count_refusal(1, cause);
                        return Err(Refusal::Returned((key, value), Some(cause)));
                    }
                }
            };
            room.push(key, value, summary);
            exchange.push_slot.count_push();
            return Ok(exchange.pop_worst(may_go).expect("the slot has shown a worst key"));
        }
    }

    /// Shows each slot's worst key that passes the `filter` to `visit`, under that slot's lock. No item moves
    /// meanwhile, so none is missed.
    pub(crate) fn visit_worst_keys(&self, filter: Filter<'_, K>, visit: impl Fn(&K)) {
        let _bar = self.selector.slots.bar_moves();
        self.selector.slots.visit_all(|slot| _ = slot.peek_worst(filter).map(&visit));
    }

    fn lock_worst(&self, filter: Filter<'_, K>) -> Exchange<'_, K, V> {
        let slots = &self.selector.slots;
        // The holder of the first slot may wait for others.
        let first = slots[0].lock_to_search();
        let (push_slot, first) = match self.selector.push_slot() {
            inbox if inbox.index() > 0 => {
                inbox.warn_of_wait([&first]);
                (inbox.lock_to_search(), Some(first))
            }
            _ => (first, None),
        };
        let mut is_empty = first.iter().chain([&push_slot]).all(|slot| slot.len() == 0);
        // Of equal keys the push_slot has the newest, and the first slot the next newest.
        let mut other = None;
        for slot in
            slots.listed(None).skip(push_slot.slot().index() + 1).filter(|slot| slot.len() > 0)
        {
            slot.warn_of_wait(first.iter().chain([&push_slot]).chain(&other));
            let slot = slot.lock_to_search();
            is_empty &= slot.len() == 0;
            other = worse(Some(slot), other, filter);
        }
        let other = worse(other, first, filter).filter(|other| is_worse(other, &push_slot, filter));
        Exchange { push_slot, other, is_empty }
    }
}

/// Whether `slot` has a key that comes after all those of `other`.
fn is_worse<K: Key, V>(
    slot: &Guard<'_, K, V>,
    other: &Guard<'_, K, V>,
    filter: Filter<'_, K>,
) -> bool {
    let is_last = |key| other.peek_worst(filter).is_none_or(|other| other.sorts_before(key));
    slot.peek_worst(filter).is_some_and(is_last)
}

/// Keeps the slot with the worse key, or on a tie `newer`, and unlocks the other.
fn worse<'a, K: Key, V>(
    older: Option<Guard<'a, K, V>>,
    newer: Option<Guard<'a, K, V>>,
    filter: Filter<'_, K>,
) -> Option<Guard<'a, K, V>> {
    older
        .filter(|older| newer.as_ref().is_none_or(|newer| is_worse(older, newer, filter)))
        .or(newer)
}
