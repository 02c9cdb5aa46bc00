//! How many instructions a queue runs, worked out from the accesses that it reports.
//!
//! The rates are a least-squares solution over callgrind's counts, in replays of many workloads,
//! sizes and thread counts. No throughput enters them. `numaq bench --steady` prints the model's
//! figure beside callgrind's, and a test holds the two together.

use crate::rivals::QueueName;

/// Instructions for each of these things.
#[derive(Clone, Copy, Default)]
pub struct Rates {
    pub operation: f64,
    pub access: f64,
    /// For each 8 bytes of a load or a store.
    pub word: f64,
    /// Sorting a leaf.
    pub sort: f64,
    /// Reading another slot's sign, which stands for the whole of a look.
    pub look: f64,
    /// The part of that which finds whether the slot is empty. A count does no more.
    pub glance: f64,
    /// Posting a sign, which stands for the start of a run, or for one side of a steal.
    pub posting: f64,
}

impl Rates {
    /// `has_vectors` says whether the tree's kernel is AVX2, which stands for all but the portable one.
    pub fn of(queue: QueueName, has_vectors: bool) -> Self {
        let plain = |operation, access, word| Self { operation, access, word, ..Self::default() };
        let tree = |word, sort| Self {
            sort,
            look: 250.0,
            glance: 30.0,
            posting: 180.0,
            ..plain(115.0, 0.0, word)
        };
        match queue {
            QueueName::Paper => plain(330.0, 3.4, 4.0),
            QueueName::BinaryHeaps => plain(112.0, 8.5, 0.0),
            QueueName::Linden => plain(374.0, 4.3, 0.0),
            QueueName::Lotan => plain(673.0, 6.4, 0.0),
            QueueName::Spraylist => plain(457.0, 12.7, 0.0),
            QueueName::Spraylist2014 => plain(1261.0, 2.3, 0.0),
            _ if has_vectors => tree(1.9, 1050.0),
            _ => tree(3.0, 2200.0),
        }
    }
}
