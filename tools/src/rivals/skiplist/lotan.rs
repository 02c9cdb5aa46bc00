//! Lotan and Shavit, *Skiplist-Based Concurrent Priority Queues* (2000), in its lock-free form
//! without time stamps: every pop walks to the first node that it can mark, and unlinks it at once.

use rand::rngs::SmallRng;

use super::Probe;
use super::algorithm::Algorithm;
use super::list::List;
use super::pool::Pinned;

/// The algorithm of [`LotanShavit`](super::LotanShavit).
pub struct Lotan<K, V, P>(List<K, V, P, true>);

impl<K: Ord + Copy, V: Copy, P: Probe> Algorithm for Lotan<K, V, P> {
    type Key = K;
    type Value = V;

    fn new(_threads: usize) -> Self {
        Self(List::new())
    }

    fn push(&self, key: K, value: V, height: usize, guard: &Pinned) -> bool {
        self.0.insert(key, value, height, guard)
    }

    fn pop(&self, _: &mut SmallRng, guard: &Pinned) -> Option<(K, V)> {
        self.0.pop_first(guard)
    }
}
