//! What can go wrong with a queue.

use std::error::Error;
use std::fmt;

use numaq_platform::{MemoryError, PinError, TopologyError};

/// Why a queue, a channel or an executor could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A setting makes no sense.
    #[error("invalid `{setting}`: {problem}")]
    #[non_exhaustive]
    Invalid {
        /// The name of the builder's method.
        setting: &'static str,
        /// What is wrong with it, and what is allowed.
        problem: String,
    },
    /// The machine's topology could not be read.
    #[error(transparent)]
    Topology(#[from] TopologyError),
    /// The system refused memory, or refused to bind it under `strict_binding`.
    #[error(transparent)]
    Memory(#[from] MemoryError),
    /// An executor's worker could not be pinned.
    #[error("{0}; the builder's `unpinned` runs without pinning")]
    Pin(PinError),
    /// The system refused an executor's thread.
    #[error(
        "cannot start a worker: {0}; ask for fewer or smaller ones, or raise the limit on threads"
    )]
    Spawn(std::io::Error),
}

/// The system refused the memory for a push. The queue is unchanged, and here is the item.
pub struct PushError<K, V> {
    /// The key that was not pushed.
    pub key: K,
    /// Its value.
    pub value: V,
    pub(crate) cause: MemoryError,
}

impl<K, V> PushError<K, V> {
    /// The item that was not pushed.
    pub fn into_inner(self) -> (K, V) {
        (self.key, self.value)
    }

    /// What was refused, and why.
    pub fn memory_error(&self) -> &MemoryError {
        &self.cause
    }
}

impl<K, V> fmt::Debug for PushError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PushError").field("cause", &self.cause).finish_non_exhaustive()
    }
}

impl<K, V> fmt::Display for PushError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the queue cannot grow: {}", self.cause)
    }
}

impl<K, V> Error for PushError<K, V> {}

/// Why `try_pop` gave no item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TryPopError {
    /// No item stayed in the queue for the whole call.
    #[error("the queue is empty")]
    Empty,
    /// There may be items, but getting one meant waiting for another thread.
    #[error("the queue's items are locked by other threads; try again, or use `pop`")]
    Contended,
}
