//! Taking one item out by its key.

use super::MultiQueue;
use crate::key::Key;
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
        let (slots, mut item) = (&self.sampler.slots, None);
        if self.is_custom {
            self.sift_out(&mut item, &mut |other| {
                shield::on_its_own(|| other.full_order(key).is_eq())
            });
        } else {
            let moves = slots.moves(None);
            if !self.search(key, &mut item, true) && slots.moves(None) != moves {
                // The item may have moved past the search.
                let _bar = slots.bar_moves();
                self.search(key, &mut item, false);
            }
        }
        self.end_pop(item.is_some());
        item
    }

    /// Goes through the slots in the order in which an exact queue pops equal keys, until one gives
    /// the `item`. A bar on moves holds only for slots that have been locked, so then none is skipped.
    fn search(&self, key: &K, item: &mut Option<(K, V)>, skips_empty: bool) -> bool {
        let (slots, exact) = (&self.sampler.slots, self.sampler.entrance().index() + 1);
        // This keeps the intake's items where they are. The holder of the first slot may wait for others.
        let mut first = self.sampler.is_exact().then(|| slots[0].lock());
        let (mut listed, mut all) = (slots.listed(None), slots.iter());
        let others: &mut dyn Iterator<Item = _> = if skips_empty { &mut listed } else { &mut all };
        let by_age = others.skip(exact).chain(slots.iter().take(exact));
        for slot in by_age.filter(|slot| !skips_empty || slot.len() > 0) {
            let held = first.take_if(|_| slot.index() == 0);
            let (was_held, mut guard) = (held.is_some(), held.unwrap_or_else(|| slot.lock()));
            *item = guard.remove(key);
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
        for slot in self.sampler.slots.iter().rev() {
            let mut keep = |key: &K, _: &V| {
                let is_taken = !is_found && is_wanted(key);
                is_found |= is_taken;
                !is_taken
            };
            if let Err(error) = self.sift(slot, &mut keep, &mut taken) {
                shield::discard();
                panic!("cannot search a `SequentialQueue`: {error}");
            } else if is_found {
                break;
            }
        }
        *item = taken.pop();
    }
}
