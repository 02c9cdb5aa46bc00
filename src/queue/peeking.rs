//! Looking at the best key, and popping it on a condition.

use super::MultiQueue;
use crate::key::Key;
use crate::policy::{Attempt, Cursor};
use crate::sync::shield::{PanicGuard, shield};

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// A copy of the smallest key seen, which another thread may pop at any time.
    ///
    /// It compares all the slots, also in a relaxed queue, so it is slower than a pop there. The key
    /// is cloned while its slot is locked.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push_batch(&mut vec![(2, 'b'), (1, 'a')])?;
    /// assert_eq!((queue.peek_key(), queue.len()), (Some(1), 2));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn peek_key(&self) -> Option<K>
    where
        K: Clone,
    {
        self.peek_with(K::clone)
    }

    /// What `read` makes of the smallest key seen.
    pub(crate) fn peek_with<T>(&self, read: impl FnOnce(&K) -> T) -> Option<T> {
        let panics = PanicGuard::new();
        let seen =
            self.selector.lock_smallest().and_then(|slot| shield(|| slot.peek(0).map(read))?);
        panics.pass_on();
        seen
    }

    /// Pops one of the smallest items if `accept` is true of its key. It gives `None` only if the
    /// queue is empty or `accept` has refused the smallest key seen.
    ///
    /// A relaxed queue first offers the item that [`pop`](Self::pop) would give, and then the
    /// smallest of all. `accept` runs while a slot is locked, so it must be short and must not use
    /// the queue.
    ///
    /// # Panics
    /// If `accept` does. The item stays queued.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push(10, "due at 10")?;
    /// assert_eq!(queue.pop_if(|&due| due <= 9), None);
    /// assert_eq!(queue.pop_if(|&due| due <= 10), Some((10, "due at 10")));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn pop_if(&self, accept: impl FnMut(&K) -> bool) -> Option<(K, V)> {
        self.with_cursor(|cursor| self.pop_if_with(cursor, accept))
    }

    /// [`Self::pop_if`] which begins as a pop does even in an exact queue. That is quicker if it accepts.
    pub(crate) fn pop_unless_refused(&self, accept: impl FnMut(&K) -> bool) -> Option<(K, V)> {
        self.with_cursor(|cursor| self.offer(cursor, true, accept))
    }

    pub(crate) fn pop_if_with(
        &self,
        cursor: Option<&Cursor>,
        accept: impl FnMut(&K) -> bool,
    ) -> Option<(K, V)> {
        self.offer(cursor, !self.selector.is_exact(), accept)
    }

    /// Offers the smallest item of all, and before it, if `samples`, the one that a pop would give.
    fn offer(
        &self,
        cursor: Option<&Cursor>,
        samples: bool,
        mut accept: impl FnMut(&K) -> bool,
    ) -> Option<(K, V)> {
        let (panics, selector) = (PanicGuard::new(), &self.selector);
        let mut item = None;
        for is_last in [false, true].into_iter().skip((!samples).into()) {
            let slot = match is_last {
                false => selector.lock_for_pop(cursor, Attempt::Wait).ok(),
                true => selector.lock_smallest(),
            };
            let Some(slot) = slot else { break };
            match shield(|| slot.peek(0).is_some_and(&mut accept)) {
                Some(true) => item = self.pop_from(slot),
                Some(false) => continue,
                None => {}
            }
            break;
        }
        panics.pass_on_unless(item.is_some());
        item
    }
}
