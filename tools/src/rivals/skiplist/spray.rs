//! Alistarh, Kopinsky, Li and Shavit, *The SprayList* (2015): a pop takes the item at the end of a
//! short random walk from the head, so that threads seldom compete for one node.
//!
//! The parameters are those of the authors' experiments, for `p` threads and logarithms rounded
//! down. The version that the MultiQueue paper measured is the one that is not `TIDY`.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::Probe;
use super::algorithm::Algorithm;
use super::levels::LEVELS;
use super::list::List;
use super::pool::Pinned;

/// The algorithm of [`SprayList`](super::SprayList).
pub struct Spray<K, V, P, const TIDY: bool> {
    list: List<K, V, P, TIDY>,
    /// `p`, at least 1. One attempt in `p` is a cleaner, which pops the very first item.
    threads: usize,
    /// `log p + 1`: the level on which a walk starts, and the most steps that it takes on a level.
    reach: usize,
    /// `p log p / 2` imaginary items lie before the first, where few walks would end.
    padding: usize,
}

impl<K: Ord + Copy, V: Copy, P: Probe, const TIDY: bool> Spray<K, V, P, TIDY> {
    /// One walk. It fails if it ends in the padding, runs off the list or loses its item.
    fn spray(&self, rng: &mut SmallRng, guard: &Pinned) -> Option<(K, V)> {
        let mut cursor = self.list.cursor(self.reach, guard);
        let mut padding = self.padding;
        for level in (0..=self.reach).rev() {
            for _ in 0..rng.random_range(0..=self.reach) {
                if padding > 0 {
                    padding = padding.saturating_sub(1 << level);
                } else {
                    cursor.advance()?;
                }
            }
            cursor.descend();
        }
        cursor.take()
    }
}

impl<K: Ord + Copy, V: Copy, P: Probe, const TIDY: bool> Algorithm for Spray<K, V, P, TIDY> {
    type Key = K;
    type Value = V;

    const PADS_NODES: bool = !TIDY;

    fn new(threads: usize) -> Self {
        let threads = threads.clamp(1, 1 << (LEVELS - 2));
        let log = threads.ilog2() as usize;
        Self { list: List::new(), threads, reach: log + 1, padding: threads * log / 2 }
    }

    fn push(&self, key: K, value: V, height: usize, guard: &Pinned) -> bool {
        self.list.insert(key, value, height, guard)
    }

    fn pop(&self, rng: &mut SmallRng, guard: &Pinned) -> Option<(K, V)> {
        // On a list too short to spray, only a cleaner ends the loop.
        while rng.random_range(0..self.threads) != 0 {
            if let Some(item) = self.spray(rng, guard) {
                return Some(item);
            }
        }
        self.list.pop_first(guard)
    }
}
