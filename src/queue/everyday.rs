//! The queue's everyday methods. [`super::operations`] has the work behind them.

use std::fmt;
use std::sync::Arc;

use numaq_platform::{MemoryError, Topology};

use super::builder::Builder;
use super::error::{BuildError, PushError, TryPopError};
use super::handle::{Handle, OwnedHandle};
use super::state::MultiQueue;
use crate::key::Key;
use crate::policy::Attempt;
use crate::seq::{Kernel, Structure};

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// A queue with the default settings.
    ///
    /// # Errors
    /// As for [`Builder::build`].
    pub fn new() -> Result<Self, BuildError> {
        Self::builder().build()
    }

    /// Settings for a new queue. See [`Builder`] for an example.
    pub fn builder() -> Builder<K, V> {
        Builder::new()
    }

    /// A slightly faster way in for one thread. It follows that thread from domain to domain.
    /// See [`Handle`] for an example.
    pub fn handle(&self) -> Handle<'_, K, V> {
        Handle { queue: self, cursor: self.selector.cursor(None) }
    }

    /// A handle that borrows nothing. See [`OwnedHandle`] for an example.
    pub fn owned_handle(self: &Arc<Self>) -> OwnedHandle<K, V> {
        OwnedHandle { queue: self.clone(), cursor: self.selector.cursor(None) }
    }

    /// A handle that keeps to one of the [`topology`](Self::topology)'s domains, wherever its
    /// thread runs, or `None` if there is no such domain.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::<u32, ()>::new()?;
    /// assert_eq!(queue.handle_in(0).unwrap().domain(), 0);
    /// assert!(queue.handle_in(queue.topology().domains().len()).is_none());
    /// # Ok::<(), numaq::BuildError>(())
    /// ```
    pub fn handle_in(&self, domain: usize) -> Option<Handle<'_, K, V>> {
        let exists = domain < self.topology().domains().len();
        exists.then(|| Handle { queue: self, cursor: self.selector.cursor(Some(domain)) })
    }

    /// Adds an item.
    ///
    /// # Errors
    /// If the queue must grow and the system refuses the memory. The error holds the item, and the
    /// queue stays usable.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push(u64::MAX, "every key is legal")?;
    /// assert_eq!(queue.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn push(&self, key: K, value: V) -> Result<(), PushError<K, V>> {
        self.with_cursor(|cursor| self.push_with(cursor, key, value))
    }

    /// Removes one of the smallest items. It gives `None` only if no item stayed in the queue for
    /// the whole call, so it waits if the only items are in slots that other threads have locked. It
    /// also waits, for at most [`Builder::patience`], for a stopped thread that holds better items.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push(7, "job")?;
    /// assert_eq!(queue.pop(), Some((7, "job")));
    /// assert_eq!(queue.pop(), None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn pop(&self) -> Option<(K, V)> {
        self.with_cursor(|cursor| self.pop_with(cursor, Attempt::Wait).ok())
    }

    /// Like [`pop`](Self::pop), but never waits for the holder of a lock.
    ///
    /// # Errors
    /// If the queue is empty, or if it gave up.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::<u32, ()>::new()?;
    /// assert_eq!(queue.try_pop(), Err(numaq::TryPopError::Empty));
    /// # Ok::<(), numaq::BuildError>(())
    /// ```
    #[inline]
    pub fn try_pop(&self) -> Result<(K, V), TryPopError> {
        self.with_cursor(|cursor| self.pop_with(cursor, Attempt::GiveUp))
    }

    /// Moves all of `items` into the queue, in order, taking one lock for many of them.
    ///
    /// # Errors
    /// If the system refuses memory. The items that were not pushed are still in `items`.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// let mut items = vec![(2, 'b'), (1, 'a'), (3, 'c')];
    /// queue.push_batch(&mut items)?;
    /// assert!(items.is_empty());
    /// assert_eq!(queue.pop_batch(&mut items, 2), 2);
    /// assert_eq!(items, [(1, 'a'), (2, 'b')]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn push_batch(&self, items: &mut Vec<(K, V)>) -> Result<(), MemoryError> {
        self.with_cursor(|cursor| self.push_batch_with(cursor, items))
    }

    /// Pops up to `most` items onto the end of `items`, and says how many. They are fewer only if
    /// the queue ran empty. The order is that of as many calls to [`pop`](Self::pop). `items` grows as any
    /// `Vec` does, so reserve its room first if the call must need no memory.
    pub fn pop_batch(&self, items: &mut Vec<(K, V)>, most: usize) -> usize {
        self.with_cursor(|cursor| self.pop_batch_with(cursor, Attempt::Wait, items, most))
    }

    /// Pops until the queue is empty. Items that the iterator does not reach stay queued.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push_batch(&mut vec![(2, 'b'), (1, 'a')])?;
    /// assert_eq!(queue.drain().map(|(_, value)| value).collect::<String>(), "ab");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn drain(&self) -> impl Iterator<Item = (K, V)> {
        std::iter::from_fn(|| self.pop())
    }

    /// The number of items. While other threads use the queue it is an estimate.
    pub fn len(&self) -> usize {
        self.selector.slots.len(None)
    }

    /// `true` only if no item stayed in the queue for the whole call.
    pub fn is_empty(&self) -> bool {
        self.selector.slots.is_empty()
    }

    /// The machine that the queue is laid out for.
    pub fn topology(&self) -> &Topology {
        &self.selector.layout.topology
    }

    /// The instruction set that the slots search and sort with, or `None` if they hold the paper's
    /// heaps or your own queues.
    pub fn kernel(&self) -> Option<Kernel> {
        match self.selector.slots.store.structure() {
            Structure::Tree(supported) => Some(supported.kernel()),
            Structure::Heap | Structure::Custom(..) => None,
        }
    }
}

impl<K: Key, V: Send> fmt::Debug for MultiQueue<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MultiQueue")
            .field("len", &self.len())
            .field("slots", &self.selector.slots.entries().len())
            .finish_non_exhaustive()
    }
}
