//! The paper's rivals: three priority queues on lock-free skip lists, with epoch-based reclamation.
//!
//! All but [`SprayList2014`] allow duplicate keys. The last type parameter is a [`Probe`] that sees
//! their memory traffic.

mod algorithm;
mod levels;
mod linden;
mod list;
mod lotan;
mod node;
mod pool;
mod spray;
#[cfg(test)]
mod tests;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

pub use self::algorithm::Algorithm;
use self::levels::LEVELS;
use self::pool::{Local, Pool};
use super::Probe;

/// Lotan and Shavit's queue: every pop takes the first node and unlinks it.
pub type LotanShavit<K, V, P = ()> = SkipQueue<lotan::Lotan<K, V, P>>;

/// Lindén and Jonsson's strict queue, which unlinks popped nodes in batches.
pub type LindenJonsson<K, V, P = ()> = SkipQueue<linden::Linden<K, V, P>>;

/// The relaxed queue whose pops take a random walk from the head.
pub type SprayList<K, V, P = ()> = SkipQueue<spray::Spray<K, V, P, true>>;

/// The SprayList that the MultiQueue paper measured: a set, which never reuses a popped node.
pub type SprayList2014<K, V, P = ()> = SkipQueue<spray::Spray<K, V, P, false>>;

/// A skip-list priority queue. Name it through one of the aliases.
pub struct SkipQueue<A> {
    algorithm: A,
    pool: Pool,
}

impl<A: Algorithm> SkipQueue<A> {
    /// An empty queue. `threads` sets the width of a spray; any number of handles may be used.
    pub fn new(threads: usize) -> Self {
        Self { algorithm: A::new(threads), pool: Pool::new(A::PADS_NODES) }
    }

    /// A handle for the calling thread, whose random choices follow from `seed`.
    pub fn handle(&self, seed: u64) -> Handle<'_, A> {
        Handle {
            algorithm: &self.algorithm,
            local: self.pool.local(),
            rng: SmallRng::seed_from_u64(seed),
        }
    }
}

/// One thread's access to a queue. It is pinned only during a call, so an idle handle does not
/// hold up reclamation.
pub struct Handle<'q, A> {
    algorithm: &'q A,
    local: Local<'q>,
    rng: SmallRng,
}

impl<A: Algorithm> Handle<'_, A> {
    /// Adds an item, and says so, unless the queue is a set that has its key.
    pub fn push(&mut self, key: A::Key, value: A::Value) -> bool {
        let height = (self.rng.next_u32().trailing_ones() as usize + 1).min(LEVELS);
        self.algorithm.push(key, value, height, &self.local.pin())
    }

    /// Removes an item with a small key. `None` means that the queue was empty during the call.
    pub fn pop(&mut self) -> Option<(A::Key, A::Value)> {
        self.algorithm.pop(&mut self.rng, &self.local.pin())
    }
}
