//! What each skip list must provide to be a queue.

use rand::rngs::SmallRng;

use super::pool::Pinned;

/// What tells the queues apart. Only a [`Handle`](super::Handle) can push and pop through it, so
/// `guard` always comes from the queue's own pool.
pub trait Algorithm {
    type Key;
    type Value;

    /// Whether each node starts a cache line of its own.
    const PADS_NODES: bool = false;

    fn new(threads: usize) -> Self;
    /// Says whether it kept the item.
    fn push(&self, key: Self::Key, value: Self::Value, height: usize, guard: &Pinned) -> bool;
    fn pop(&self, rng: &mut SmallRng, guard: &Pinned) -> Option<(Self::Key, Self::Value)>;
}
