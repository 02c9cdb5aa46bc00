//! Finding the worst item queued.

use super::MultiQueue;
use crate::key::Key;
use crate::seq::Filter;
use crate::slot::Guard;
use crate::sync::shield::{self, PanicGuard, shield};

/// The locked slots in which the worst item can be exchanged for another.
pub struct Exchange<'a, K: Key, V> {
    /// It may take any push.
    pub entrance: Guard<'a, K, V>,
    /// The slot with the worst key, if that is another.
    pub other: Option<Guard<'a, K, V>>,
    pub is_empty: bool,
}

impl<K: Key, V> Exchange<'_, K, V> {
    pub fn worst(&self, filter: Filter<'_, K>) -> Option<&K> {
        self.other.as_ref().unwrap_or(&self.entrance).peek_worst(filter)
    }

    pub fn pop_worst(&mut self, filter: Filter<'_, K>) -> Option<(K, V)> {
        let source = self.other.as_mut().unwrap_or(&mut self.entrance);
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
        let (slots, mut worst, mut _bar) = (&self.sampler.slots, None::<K>, None);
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

    pub(crate) fn lock_worst(&self, filter: Filter<'_, K>) -> Exchange<'_, K, V> {
        let slots = &self.sampler.slots;
        // The holder of the first slot may wait for others.
        let first = slots[0].lock_to_search();
        let (entrance, first) = match self.sampler.entrance() {
            intake if intake.index() > 0 => {
                intake.excuse([&first]);
                (intake.lock_to_search(), Some(first))
            }
            _ => (first, None),
        };
        let mut is_empty = first.iter().chain([&entrance]).all(|slot| slot.len() == 0);
        // Of equal keys the entrance has the newest, and the first slot the next newest.
        let mut other = None;
        for slot in
            slots.listed(None).skip(entrance.slot().index() + 1).filter(|slot| slot.len() > 0)
        {
            slot.excuse(first.iter().chain([&entrance]).chain(&other));
            let slot = slot.lock_to_search();
            is_empty &= slot.len() == 0;
            other = worse(Some(slot), other, filter);
        }
        let other = worse(other, first, filter).filter(|other| is_worse(other, &entrance, filter));
        Exchange { entrance, other, is_empty }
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
