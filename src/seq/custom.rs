//! Slots that hold a user's own sequential queue.

use std::collections::VecDeque;

/// A sequential priority queue for a [`MultiQueue`](crate::MultiQueue) to keep in each slot, in
/// place of its own. See [`Builder::sequential`](crate::Builder::sequential).
///
/// Its methods run while the slot is locked, so these promises become yours to keep:
///
/// - Placement. Only the slot's lock and cached key are in its domain's memory.
/// - No allocation, system call or page fault under the lock, and bounded work per operation.
/// - Capacity. `capacity`, `prefault` and `shrink_to_fit` do not reach your memory, and running out
///   of it is not reported by `push`.
///
/// Do not use the `MultiQueue` from these methods. If one panics, the slot is unlocked, and the
/// queue keeps whatever items your structure still has. The panic goes to the caller, unless that
/// would drop an item that was just popped.
pub trait SequentialQueue<K, V>: Send {
    /// Adds an item.
    fn push(&mut self, key: K, value: V);
    /// Removes the next item. It is `None` only if there is none.
    fn pop(&mut self) -> Option<(K, V)>;
    /// The key that `pop` would give. It is `None` only if there is none.
    fn peek(&self) -> Option<&K>;
}

/// First in, first out, whatever the keys. With the time of arrival as the key, this makes the
/// paper's relaxed FIFO.
impl<K: Send, V: Send> SequentialQueue<K, V> for VecDeque<(K, V)> {
    fn push(&mut self, key: K, value: V) {
        self.push_back((key, value));
    }

    fn pop(&mut self) -> Option<(K, V)> {
        self.pop_front()
    }

    fn peek(&self) -> Option<&K> {
        self.front().map(|(key, _)| key)
    }
}

/// Makes one slot's queue.
pub type Factory<K, V> = std::sync::Arc<dyn Fn() -> Box<dyn SequentialQueue<K, V>> + Send + Sync>;
