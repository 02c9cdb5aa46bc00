//! What a queue consists of.

use std::panic::{RefUnwindSafe, UnwindSafe};

use super::implicit::ImplicitCursors;
use crate::key::Key;
use crate::policy::{Cursor, Selector};
use crate::sync::EventCount;
use crate::sync::advisory::AtomicU64;
use crate::sync::shield::PanicGuard;

/// A relaxed concurrent priority queue: a pop gives one of the smallest keys, not always the
/// smallest.
///
/// Items are spread over *slots*, each a sequential queue behind a try-lock, in the memory of the
/// *domain* (a NUMA node or an L3 cache, with its CPUs) whose threads use it. The number of queued
/// keys that are smaller than a popped key is its *rank error*; the [`Preset`](crate::Preset) sets
/// it.
///
/// ```
/// let queue = numaq::MultiQueue::new()?;
/// std::thread::scope(|scope| {
///     for worker in 0..4u32 {
///         let queue = &queue;
///         scope.spawn(move || queue.push(worker, "job"));
///     }
/// });
/// assert_eq!(queue.drain().count(), 4);
/// # Ok::<(), numaq::BuildError>(())
/// ```
pub struct MultiQueue<K, V> {
    pub(super) selector: Selector<K, V>,
    /// For operations without a handle.
    pub(super) cursors: ImplicitCursors,
    /// Only a push below a slot's floor signals it, which the first push to an empty slot is.
    pub(super) not_empty: EventCount,
    /// Items for which there was no memory, or that were worse than all which they could replace.
    pub(super) refused: AtomicU64,
    /// Whether the slots hold a user's own queues.
    pub(super) is_custom: bool,
    #[cfg(feature = "metrics")]
    pub(crate) ledger: crate::metrics::Ledger,
}

impl<K: Key, V: Send> MultiQueue<K, V> {
    pub(super) fn with_selector(selector: Selector<K, V>) -> Self {
        Self {
            is_custom: selector.slots.store.structure().is_custom(),
            selector,
            cursors: ImplicitCursors::default(),
            not_empty: EventCount::default(),
            refused: AtomicU64::new(0),
            #[cfg(feature = "metrics")]
            ledger: Default::default(),
        }
    }

    /// Calls `work` with the calling thread's cursor.
    #[inline(always)]
    pub(crate) fn with_cursor<R>(&self, work: impl FnOnce(Option<&Cursor>) -> R) -> R {
        self.cursors.with(&self.selector, work)
    }

    #[cfg(test)]
    pub(crate) fn selector(&self) -> &Selector<K, V> {
        &self.selector
    }

    /// It costs nothing unless the keys or the slots run a user's code.
    #[inline(always)]
    pub(crate) fn panic_guard(&self) -> PanicGuard {
        PanicGuard::only_if(K::FOREIGN || self.is_custom)
    }
}

// A panic leaves no slot locked and no structure half changed.
impl<K, V> UnwindSafe for MultiQueue<K, V> {}
impl<K, V> RefUnwindSafe for MultiQueue<K, V> {}
