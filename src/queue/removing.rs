//! Taking one item out by its key, or by a range of keys.

use std::ops::RangeBounds;

use super::MultiQueue;
use crate::key::Key;
use crate::policy::{Guard, Slot};
use crate::seq::Wanted;
use crate::sync::shield;

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Takes out one item with an equal key, which is the oldest while the queue is exact. To promote
    /// an item, remove it and push it again.
    ///
    /// It gives `None` only if no such item stayed in the queue for the whole call. If a pop races
    /// it, exactly one of the two gets the item. It searches the slots in turn and waits for their
    /// locks, takes logarithmic time in each, and allocates nothing.
    ///
    /// With [`Preset::Paper`](crate::Preset::Paper) it looks at every item. A
    /// [`SequentialQueue`](crate::SequentialQueue) of your own is emptied into a list and filled
    /// again, as by [`retain`](Self::retain).
    ///
    /// # Panics
    /// If the memory for that list is refused, or if it finds nothing and a comparison has panicked.
    /// Every item stays queued.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push_batch(&mut vec![((5, 1), "wanted"), ((5, 2), "cancelled")])?;
    /// assert_eq!(queue.remove(&(5, 2)), Some(((5, 2), "cancelled")));
    /// assert_eq!((queue.remove(&(5, 2)), queue.len()), (None, 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn remove(&self, key: &K) -> Option<(K, V)> {
        self.take_out(&Wanted::Key(key))
    }

    /// Takes out one item whose key is in the `range`. While the queue is exact, it is the one of
    /// those that would be popped first. Otherwise, or with a [`SequentialQueue`](crate::SequentialQueue)
    /// of your own, it is any of them.
    ///
    /// All that is said of [`remove`](Self::remove) holds here too. In a loop, it purges a part of the
    /// queue and holds no lock for long.
    ///
    /// # Panics
    /// As for `remove`.
    ///
    /// ```
    /// // The keys are a class and a deadline.
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push_batch(&mut vec![((0, 50), "urgent"), ((1, 10), "expired"), ((1, 90), "live")])?;
    /// let now = 20;
    /// assert_eq!(queue.remove_in((1, 0)..(1, now)), Some(((1, 10), "expired")));
    /// assert_eq!(queue.remove_in((1, 0)..(1, now)), None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn remove_in(&self, range: impl RangeBounds<K>) -> Option<(K, V)> {
        self.take_out(&Wanted::Range(range.start_bound(), range.end_bound()))
    }

    pub(crate) fn take_out(&self, wanted: &Wanted<'_, K>) -> Option<(K, V)> {
        let (panics, slots, mut item) = (self.panic_guard(), &self.selector.slots, None);
        if self.is_custom {
            self.sift_out(&mut item, &mut |key| shield::on_its_own(|| wanted.seems_to_have(key)));
        } else {
            let moves = slots.moves(None);
            if !self.search(wanted, &mut item, true) && slots.moves(None) != moves {
                // The item may have moved past the search.
                let _bar = slots.bar_moves();
                self.search(wanted, &mut item, false);
            }
        }
        panics.pass_on_unless(item.is_some());
        item
    }

    /// Goes through the slots in the order in which an exact queue pops equal keys, until one gives
    /// the `item`. A bar on moves holds only for slots that have been locked, so then none is skipped.
    fn search(&self, wanted: &Wanted<'_, K>, item: &mut Option<(K, V)>, skips_empty: bool) -> bool {
        let (slots, exact) = (&self.selector.slots, self.selector.push_slot().index() + 1);
        // This keeps the inbox's items where they are. The holder of the first slot may wait for others.
        let mut first = self.selector.is_exact().then(|| slots[0].lock_to_search());
        let (mut listed, mut all) = (slots.listed(None), slots.iter());
        let others: &mut dyn Iterator<Item = _> = if skips_empty { &mut listed } else { &mut all };
        let is_worth_a_lock = |slot: &&Slot<K, V>| !skips_empty || slot.len() > 0;
        let leftovers = others.skip(exact).filter(is_worth_a_lock);

        if let Some(first) = first.take_if(|_| matches!(wanted, Wanted::Range(..))) {
            let better = |older, newer| better(older, newer, wanted);
            let best = leftovers.map(Slot::lock_to_search).fold(None, better);
            let inbox = (exact > 1).then(|| slots[1].lock_to_search());
            let Some(mut best) = [first].into_iter().chain(inbox).fold(best, better) else {
                return false;
            };
            *item = best.remove(wanted);
            best.count_removals(item.is_some().into());
            best.unlock_after_pops();
            return item.is_some();
        }
        for slot in leftovers.chain(slots.iter().take(exact).filter(is_worth_a_lock)) {
            let held = first.take_if(|_| slot.index() == 0);
            let (was_held, mut guard) =
                (held.is_some(), held.unwrap_or_else(|| slot.lock_to_search()));
            *item = guard.remove(wanted);
            if item.is_some() {
                guard.count_removals(1);
                drop(first);
                guard.unlock_after_pops();
                return true;
            } else if was_held {
                first = Some(guard);
            }
        }
        false
    }

    /// Shows the keys of a user's own queues to `is_wanted`, and takes out the first `item` that is.
    ///
    /// # Panics
    /// If memory is refused.
    #[cold]
    pub(super) fn sift_out(
        &self,
        item: &mut Option<(K, V)>,
        is_wanted: &mut dyn FnMut(&K) -> bool,
    ) {
        let (mut taken, mut is_found) = (Vec::new(), false);
        for slot in self.selector.slots.iter().rev() {
            let mut keep = |key: &K, _: &V| {
                let is_taken = !is_found && is_wanted(key);
                is_found |= is_taken;
                !is_taken
            };
            if let Err(error) = self.sift(slot, &mut keep, &mut taken) {
                panic!("cannot search a `SequentialQueue`: {error}");
            } else if is_found {
                break;
            }
        }
        *item = taken.pop();
    }
}

/// Keeps the slot with the smaller wanted key, or on a tie `older`, and unlocks the other.
fn better<'a, K: Key, V>(
    older: Option<Guard<'a, K, V>>,
    newer: Guard<'a, K, V>,
    wanted: &Wanted<'_, K>,
) -> Option<Guard<'a, K, V>> {
    let Some(key) = newer.peek_wanted(wanted) else { return older };
    let best = older.as_ref().and_then(|older| older.peek_wanted(wanted));
    if best.is_none_or(|best| key.sorts_before(best)) { Some(newer) } else { older }
}
