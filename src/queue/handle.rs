//! One thread's way into a queue.

use std::fmt;
use std::sync::Arc;

use numaq_platform::MemoryError;

use super::MultiQueue;
use super::error::{PushError, TryPopError};
use crate::key::Key;
use crate::policy::{Attempt, Cursor};

/// One thread's way into a [`MultiQueue`]. It saves the thread-local lookup of the queue's own
/// methods.
///
/// A handle remembers which slot it works on and holds no items, so an idle or leaked one hides
/// nothing. A queue can have any number of them. Keep one for as long as the thread works: a new
/// handle has to find a slot, and may start with a cold cache.
///
/// ```
/// let queue = numaq::MultiQueue::new()?;
/// let mut handle = queue.handle();
/// handle.push(3, "job")?;
/// assert_eq!(handle.pop(), Some((3, "job")));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Handle<'a, K, V> {
    pub(super) queue: &'a MultiQueue<K, V>,
    pub(super) cursor: Cursor,
}

/// A [`Handle`] that keeps its queue alive, and so can move into a thread or a task.
///
/// ```
/// use std::sync::Arc;
///
/// let queue = Arc::new(numaq::MultiQueue::new()?);
/// let mut handle = queue.owned_handle();
/// std::thread::spawn(move || handle.push(3, "job")).join().unwrap()?;
/// assert_eq!(queue.pop(), Some((3, "job")));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct OwnedHandle<K, V> {
    pub(super) queue: Arc<MultiQueue<K, V>>,
    pub(super) cursor: Cursor,
}

macro_rules! handle_methods {
    ($name:ident $(<$lifetime:lifetime>)?) => {
        impl<K: Key, V: Send> $name<$($lifetime,)? K, V> {
            /// See [`MultiQueue::push`].
            ///
            /// # Errors
            /// If the system refuses memory. The error holds the item.
            #[inline]
            pub fn push(&mut self, key: K, value: V) -> Result<(), PushError<K, V>> {
                self.queue.push_with(Some(&self.cursor), key, value)
            }

            /// See [`MultiQueue::pop`].
            #[inline]
            pub fn pop(&mut self) -> Option<(K, V)> {
                self.queue.pop_with(Some(&self.cursor), Attempt::Wait).ok()
            }

            /// See [`MultiQueue::try_pop`].
            ///
            /// # Errors
            /// If the queue is empty, or if it gave up.
            #[inline]
            pub fn try_pop(&mut self) -> Result<(K, V), TryPopError> {
                self.queue.pop_with(Some(&self.cursor), Attempt::GiveUp)
            }

            /// See [`MultiQueue::pop_if`].
            pub fn pop_if(&mut self, accept: impl FnMut(&K) -> bool) -> Option<(K, V)> {
                self.queue.pop_if_with(Some(&self.cursor), accept)
            }

            /// See [`MultiQueue::peek_key`].
            pub fn peek_key(&self) -> Option<K>
            where
                K: Clone,
            {
                self.queue.peek_key()
            }

            /// See [`MultiQueue::push_batch`].
            ///
            /// # Errors
            /// If the system refuses memory. The items that were not pushed are still in `items`.
            pub fn push_batch(&mut self, items: &mut Vec<(K, V)>) -> Result<(), MemoryError> {
                self.queue.push_batch_with(Some(&self.cursor), items)
            }

            /// See [`MultiQueue::pop_batch`].
            pub fn pop_batch(&mut self, items: &mut Vec<(K, V)>, most: usize) -> usize {
                self.queue.pop_batch_with(Some(&self.cursor), Attempt::Wait, items, most)
            }

            /// The index, in the queue's [`topology`](MultiQueue::topology), of the domain whose
            /// slots it prefers. It catches up with a migrated thread within a few dozen operations.
            pub fn domain(&self) -> usize {
                self.cursor.domain()
            }
        }

        impl<K, V> fmt::Debug for $name<$($lifetime,)? K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut fields = f.debug_struct(stringify!($name));
                fields.field("domain", &self.cursor.domain()).finish_non_exhaustive()
            }
        }
    };
}

handle_methods!(Handle<'_>);
handle_methods!(OwnedHandle);

impl<K: Key, V: Send> Handle<'_, K, V> {
    /// See [`MultiQueue::pop_share_with`].
    pub(crate) fn pop_share(&mut self, items: &mut Vec<(K, V)>, most: usize) -> Option<()> {
        self.queue.pop_share_with(&self.cursor, items, most)
    }
}
