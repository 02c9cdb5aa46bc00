//! The two operations that a pool needs of its queue, besides the public ones.

use crate::queue::operations::room_for_batch;
use crate::sampling::Attempt;
use crate::seq::Hint;
use crate::{Handle, Key, MultiQueue};

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Sleeps if the queue is empty and `check` agrees, until a push or a wake-up. A push wakes one
    /// sleeper, and only a slot's first push does, so a thread that wakes should wake the next.
    pub(crate) fn sleep_if_empty(&self, check: impl FnOnce() -> bool) {
        self.sleepers.sleep_if(|| {
            // Any push to a slot whose floor is `EMPTY` is below it, and so looks for sleepers.
            let slots = &self.sampler.slots;
            slots.visit_listed(|slot| slot.post_at_unlock());
            slots.listed(None).all(|slot| slot.floor() == Hint::EMPTY)
                && slots.is_empty()
                && check()
        });
    }
}

impl<K: Key, V: Send> Handle<'_, K, V> {
    /// Pops a batch from one slot onto the empty `items`: at least one item, and at most `most` or
    /// half of the slot. It gives `None` if the queue is empty.
    pub(crate) fn pop_share(&mut self, items: &mut Vec<(K, V)>, most: usize) -> Option<()> {
        /// Larger batches gain nothing, and keep other threads from the slot for longer.
        const LARGEST: usize = 256;
        let most = most.clamp(1, LARGEST);
        let most = if items.capacity() < most { room_for_batch(items, most) } else { most };
        self.cursor.pop_in_batches(most);
        let panics = self.queue.panic_guard();
        if let Ok(mut slot) = self.queue.sampler.lock_for_pop(Some(&self.cursor), Attempt::Wait) {
            let share = most.min(slot.len().div_ceil(2));
            items.extend(std::iter::from_fn(|| slot.pop()).take(share));
            slot.count_pops(items.len());
            self.queue.sampler.count_batch(Some(&self.cursor), &slot, items.len());
            slot.unlock_after_pops();
        }
        self.cursor.spend_pops(items.len().saturating_sub(1));
        panics.pass_on_unless(!items.is_empty());
        (!items.is_empty()).then_some(())
    }
}
