//! Push and pop through a cursor: what [`MultiQueue`] and its handles all do.
//!
//! The cursor is `None` where the queue has no use for one, or there was no memory for it.

use numaq_platform::MemoryError;

use super::MultiQueue;
use super::error::{PushError, TryPopError};
use crate::key::Key;
use crate::memory::reserve_resident;
use crate::policy::{Attempt, Cursor, Guard};
use crate::sync::Ordering::Relaxed;
use crate::sync::shield::PanicGuard;

/// The most items that a batch moves under one lock, which bounds how long others are kept out.
const BATCH_PER_LOCK: usize = 32;
/// The same for a batch that is asked of one slot. Larger ones gain nothing.
const LARGEST_SHARE: usize = 256;

/// Why an item was not pushed.
pub enum Refusal<K, V> {
    /// There was no memory for it or, with `None`, it was not admitted.
    ///
    /// These are one variant, so that the item has one offset. With two, LLVM splits it into words,
    /// and can take an hour to compile a program with large items.
    Returned((K, V), Option<MemoryError>),
    /// A custom queue panicked, and dropped it.
    Lost,
}

/// It is a function of its own, as a build without optimisation takes stack for each copy of an item.
#[cold]
fn refuse<K, V>(key: K, value: V, cause: Option<MemoryError>) -> Result<(), Refusal<K, V>> {
    Err(Refusal::Returned((key, value), cause))
}

/// Gives what a slow `pop` has left in memory. A small item is taken apart, or the quick path would have
/// to put its own there too, with one wide load that waits for both stores of the last push.
#[inline(always)]
fn by_fields<K, V, E>(pop: impl FnOnce() -> Result<(K, V), E>) -> Result<(K, V), E> {
    if const { size_of::<(K, V)>() > 64 } {
        return pop();
    }
    let (key, value) = pop()?;
    Ok((key, value))
}

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Counts `items` that are handed back for this `cause`.
    #[cold]
    pub(super) fn count_refusal(&self, items: usize, cause: MemoryError) -> MemoryError {
        self.refused.fetch_add(items as u64, Relaxed);
        cause
    }

    #[inline(always)]
    pub(crate) fn push_with(
        &self,
        cursor: Option<&Cursor>,
        key: K,
        value: V,
    ) -> Result<(), PushError<K, V>> {
        let panics = self.panic_guard();
        let summary = key.summarized();
        if let Err(Refusal::Returned((key, value), Some(cause))) =
            self.put_with(cursor, key, value, summary, |_| true)
        {
            panics.pass_on();
            return Err(PushError { key, value, cause });
        }
        panics.pass_on();
        Ok(())
    }

    /// Pushes if `admit` says so of the slot's index. That is asked under its lock, once there is room. A panic
    /// is held back for the caller's guard. `summary` is the key's.
    #[inline(always)]
    pub(crate) fn put_with(
        &self,
        cursor: Option<&Cursor>,
        key: K,
        value: V,
        summary: u64,
        mut admit: impl FnMut(usize) -> bool,
    ) -> Result<(), Refusal<K, V>> {
        let mut held = self.selector.lock_for_push_at_once(cursor);
        if let Some(guard) = &mut held
            && !guard.is_below_floor(&key, summary)
            && let slot = guard.slot().index()
            && let Some(room) = guard.room_at_once()
            && admit(slot)
        {
            room.push(key, value, summary);
            guard.count_push();
            held.into_iter().for_each(Guard::unlock_unposted);
            return Ok(());
        }
        self.put_slowly(cursor, held, key, value, admit)
    }

    /// A push that has to choose, wait, make room or tell others. It starts with the `held` slot.
    #[inline(never)]
    fn put_slowly<'a>(
        &'a self,
        cursor: Option<&Cursor>,
        mut held: Option<Guard<'a, K, V>>,
        key: K,
        value: V,
        mut admit: impl FnMut(usize) -> bool,
    ) -> Result<(), Refusal<K, V>> {
        let summary = key.summarized();
        loop {
            let mut guard = held.take().unwrap_or_else(|| self.selector.lock_for_push(cursor));
            guard.reclaim();
            let (is_urgent, before, slot) =
                (guard.is_below_floor(&key, summary), guard.len(), guard.slot().index());
            let Some(room) = guard.room() else {
                match self.selector.slots.grow(guard) {
                    Ok(()) => continue,
                    Err(cause) => return refuse(key, value, Some(self.count_refusal(1, cause))),
                }
            };
            if !admit(slot) {
                return refuse(key, value, None);
            }
            room.push(key, value, summary);
            let is_lost = guard.len() <= before;
            self.selector.pushed(cursor, &guard, is_urgent);
            guard.unlock();
            // Even a cursor that only pushes comes this way every few dozen items.
            cursor.inspect(|cursor| _ = cursor.locate(&self.selector.layout));
            if is_urgent {
                self.not_empty.wake_one();
            }
            return if is_lost { Err(Refusal::Lost) } else { Ok(()) };
        }
    }

    /// Pushes `items` from the last one on, until only `kept` are left or `admit` says no.
    pub(crate) fn put_from_end(
        &self,
        cursor: Option<&Cursor>,
        items: &mut Vec<(K, V)>,
        kept: usize,
        mut admit: impl FnMut(usize) -> bool,
    ) -> Result<(), MemoryError> {
        let (mut result, mut admitted) = (Ok(()), true);
        while items.len() > kept && result.is_ok() && admitted {
            let mut guard = self.selector.lock_for_push(cursor);
            let (mut pushed, mut any_urgent, slot) = (0, false, guard.slot().index());
            while pushed < BATCH_PER_LOCK
                && let Some((key, _)) = items[kept..].last()
                && let summary = key.summarized()
                && let is_urgent = guard.is_below_floor(key, summary)
                && let Some(room) = guard.room()
            {
                admitted = admit(slot);
                let Some((key, value)) = items.pop_if(|_| admitted) else { break };
                room.push(key, value, summary);
                self.selector.pushed(cursor, &guard, is_urgent);
                (pushed, any_urgent) = (pushed + 1, any_urgent | is_urgent);
            }
            self.selector.count_batch(cursor, &guard, pushed);
            if pushed == 0 && admitted {
                result = self.selector.slots.grow(guard);
            } else if any_urgent {
                drop(guard);
                self.not_empty.wake_one();
            }
        }
        result.map_err(|cause| self.count_refusal(items.len(), cause))
    }

    pub(crate) fn push_batch_with(
        &self,
        cursor: Option<&Cursor>,
        items: &mut Vec<(K, V)>,
    ) -> Result<(), MemoryError> {
        let panics = self.panic_guard();
        // Taking from the end is cheap and leaves the rest in place, but the order must be kept.
        items.reverse();
        let result = self.put_from_end(cursor, items, 0, |_| true);
        items.reverse();
        panics.pass_on();
        result
    }

    #[inline(always)]
    pub(crate) fn pop_with(
        &self,
        cursor: Option<&Cursor>,
        attempt: Attempt,
    ) -> Result<(K, V), TryPopError> {
        // The quick way runs no code of a user's queue, but it may summarise a key.
        let _panics = PanicGuard::only_if(K::FOREIGN);
        let Some(mut guard) = self.selector.lock_for_pop_at_once(cursor) else {
            return by_fields(|| self.pop_slowly(cursor, attempt));
        };
        let Some(item) = guard.pop_at_once() else {
            return by_fields(|| self.pop_with_upkeep(guard));
        };
        guard.count_pops(1);
        guard.unlock_unposted();
        Ok(item)
    }

    #[inline(never)]
    fn pop_with_upkeep(&self, guard: Guard<'_, K, V>) -> Result<(K, V), TryPopError> {
        // The slot is locked already, so nothing may return before `pop_from` has it.
        let panics = self.panic_guard();
        let item = self.pop_from(guard);
        panics.pass_on_unless(item.is_some());
        item.ok_or(TryPopError::Empty)
    }

    #[inline(never)]
    pub(crate) fn pop_slowly(
        &self,
        cursor: Option<&Cursor>,
        attempt: Attempt,
    ) -> Result<(K, V), TryPopError> {
        let panics = self.panic_guard();
        let item = match self.selector.lock_for_pop(cursor, attempt) {
            Ok(guard) => self.pop_from(guard).ok_or(TryPopError::Empty),
            Err(error) => Err(error),
        };
        panics.pass_on_unless(item.is_ok());
        item
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pop_from(&self, mut guard: Guard<'_, K, V>) -> Option<(K, V)> {
        let item = guard.pop();
        guard.count_pops(item.is_some().into());
        guard.unlock_after_pops();
        item
    }

    pub(crate) fn pop_batch_with(
        &self,
        cursor: Option<&Cursor>,
        attempt: Attempt,
        items: &mut Vec<(K, V)>,
        most: usize,
    ) -> usize {
        let (panics, mut popped) = (self.panic_guard(), 0);
        while popped < most {
            let wanted = room_for_batch(items, BATCH_PER_LOCK.min(most - popped));
            let Ok(mut guard) = self.selector.lock_for_pop(cursor, attempt) else { break };
            let mut count = 0;
            while let Some(item) = guard.pop() {
                items.push(item);
                count += 1;
                if count == wanted || !self.selector.pops_again(cursor, &guard) {
                    break;
                }
            }
            guard.count_pops(count);
            self.selector.count_batch(cursor, &guard, count);
            guard.unlock_after_pops();
            popped += count;
            if count == 0 {
                break;
            }
        }
        panics.pass_on();
        popped
    }

    /// Pops a batch from one slot onto the empty `items`: at least one item, and at most `most` or half of the
    /// slot. It gives `None` if the queue is empty.
    pub(super) fn pop_share_with(
        &self,
        cursor: &Cursor,
        items: &mut Vec<(K, V)>,
        most: usize,
    ) -> Option<()> {
        let most = most.clamp(1, LARGEST_SHARE);
        let most = if items.capacity() < most { room_for_batch(items, most) } else { most };
        cursor.pop_in_batches(most);
        let panics = self.panic_guard();
        if let Ok(mut guard) = self.selector.lock_for_pop(Some(cursor), Attempt::Wait) {
            let share = most.min(guard.len().div_ceil(2));
            items.extend(std::iter::from_fn(|| guard.pop()).take(share));
            guard.count_pops(items.len());
            self.selector.count_batch(Some(cursor), &guard, items.len());
            guard.unlock_after_pops();
        }
        cursor.spend_pops(items.len().saturating_sub(1));
        panics.pass_on_unless(!items.is_empty());
        (!items.is_empty()).then_some(())
    }
}

/// Makes room for a batch of `count` items, or for one if the allocator refuses, and says how many.
fn room_for_batch<T>(items: &mut Vec<T>, count: usize) -> usize {
    if reserve_resident(items, count).is_ok() {
        return count;
    }
    items.reserve(1);
    1
}
