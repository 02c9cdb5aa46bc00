//! The operations that the channel and the pool are built on, besides the public ones.

use numaq_platform::MemoryError;

use super::MultiQueue;
use super::handle::Handle;
use super::operations::{Refusal, room_for_batch};
use crate::key::Key;
use crate::sampling::{Attempt, Cursor};
use crate::seq::{Hint, Structure};
use crate::slot::Slot;

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Pushes if `admit` says so. That is asked under the slot's lock, once there is room. A panic
    /// is held back until [`Self::resume_panic`]. `summary` is the key's.
    #[inline(always)]
    pub(crate) fn put(
        &self,
        key: K,
        value: V,
        summary: u64,
        admit: impl FnMut() -> bool,
    ) -> Result<(), Refusal<K, V>> {
        self.with_cursor(|cursor| self.put_with(cursor, key, value, summary, admit))
    }

    /// The same for each of `items` in turn. Those that are not pushed stay in `items`.
    pub(crate) fn put_batch(
        &self,
        items: &mut Vec<(K, V)>,
        admit: impl FnMut() -> bool,
    ) -> Result<(), MemoryError> {
        self.with_cursor(|cursor| self.put_batch_with(cursor, items, admit))
    }

    /// Pops and drops until the queue is empty. Unlike [`Self::drain`], it has no copy of the fast path.
    pub(crate) fn clear(&self) {
        while self.with_cursor(|cursor| self.pop_slowly(cursor, Attempt::Wait)).is_ok() {}
    }

    /// Each `put` either is visible after this, or sees what the caller stored before it.
    pub(crate) fn barrier(&self) {
        self.sampler.slots.visit_all(drop);
    }

    /// Given that `count` items have been seen to leave, how many have left that were counted in. The
    /// two differ after a custom queue's panic.
    #[inline(always)]
    pub(crate) fn correct(&self, count: usize) -> usize {
        match self.sampler.slots.store.structure() {
            Structure::Custom(_, miscount) => miscount.correct(count),
            _ => count,
        }
    }

    /// The pushes and pops so far.
    pub(crate) fn operations(&self) -> u64 {
        self.sampler.slots.total(Slot::operations)
    }

    /// A small number that differs between threads while the queue is relaxed.
    #[inline]
    pub(crate) fn lane(&self) -> usize {
        self.with_cursor(|cursor| cursor.map_or(0, Cursor::lane))
    }

    /// Sleeps if the queue is empty and `check` agrees, until a push or a wake-up. A push wakes one
    /// sleeper, and only a slot's first push does, so a thread that wakes should wake the next.
    pub(crate) fn sleep_if_empty(&self, check: impl FnOnce() -> bool) {
        self.sleepers.sleep_if(|| {
            // Any push to a slot whose floor is `EMPTY` is below it, and so looks for sleepers.
            let slots = &self.sampler.slots;
            slots.visit_all(|slot| slot.post_at_unlock());
            slots.iter().all(|slot| slot.floor() == Hint::EMPTY) && slots.is_empty() && check()
        });
    }

    pub(crate) fn wake_one(&self) {
        self.sleepers.wake_one();
    }

    pub(crate) fn wake_all(&self) {
        self.sleepers.wake_all();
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
        if let Ok(mut slot) = self.queue.sampler.lock_for_pop(Some(&self.cursor), Attempt::Wait) {
            let share = most.min(slot.len().div_ceil(2));
            items.extend(std::iter::from_fn(|| slot.pop()).take(share));
            slot.count_pops(items.len());
            slot.unlock_after_pops();
        }
        self.cursor.spend_pops(items.len().saturating_sub(1));
        self.queue.end_pop(!items.is_empty());
        (!items.is_empty()).then_some(())
    }
}
