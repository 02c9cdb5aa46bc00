//! A van Emde Boas queue for 32-bit keys, as a sequential queue for numaq's slots.
//!
//! Clusters are kept in hash tables, so that space follows the number of keys and not their range.

use std::collections::hash_map::Entry;

use numaq::SequentialQueue;
use rustc_hash::FxHashMap;

/// A set of numbers below `2^BITS`.
trait Set: Default {
    const BITS: u32;

    fn min(&self) -> Option<u32>;
    /// `number` is not in the set.
    fn insert(&mut self, number: u32);
    fn pop_min(&mut self) -> Option<u32>;
}

/// The end of the recursion.
#[derive(Default)]
struct Bitmap([u64; 4]);

impl Set for Bitmap {
    const BITS: u32 = 8;

    fn min(&self) -> Option<u32> {
        let word = self.0.iter().position(|&word| word != 0)?;
        Some(64 * word as u32 + self.0[word].trailing_zeros())
    }

    fn insert(&mut self, number: u32) {
        self.0[number as usize / 64] |= 1 << (number % 64);
    }

    fn pop_min(&mut self) -> Option<u32> {
        self.min().inspect(|&min| self.0[min as usize / 64] ^= 1 << (min % 64))
    }
}

/// Numbers of twice `Half`'s width. The minimum is kept out of the clusters, so that an operation
/// does real work in only one of its two recursive calls.
#[derive(Default)]
struct Tree<Half> {
    min: Option<u32>,
    /// The upper halves that have a cluster.
    summary: Half,
    /// The lower halves under each upper half. None is empty.
    clusters: FxHashMap<u32, Half>,
}

impl<Half: Set> Set for Tree<Half> {
    const BITS: u32 = 2 * Half::BITS;

    fn min(&self) -> Option<u32> {
        self.min
    }

    fn insert(&mut self, number: u32) {
        let Some(min) = self.min else { return self.min = Some(number) };
        self.min = Some(min.min(number));
        let (upper, lower) = (min.max(number) >> Half::BITS, min.max(number) % (1 << Half::BITS));
        let cluster = self.clusters.entry(upper).or_insert_with(|| {
            self.summary.insert(upper);
            Half::default()
        });
        cluster.insert(lower);
    }

    fn pop_min(&mut self) -> Option<u32> {
        let next = self.summary.min().and_then(|upper| {
            let cluster = self.clusters.get_mut(&upper)?;
            let lower = cluster.pop_min()?;
            if cluster.min().is_none() {
                self.clusters.remove(&upper);
                self.summary.pop_min();
            }
            Some(upper << Half::BITS | lower)
        });
        std::mem::replace(&mut self.min, next)
    }
}

pub struct VanEmdeBoas<V> {
    keys: Tree<Tree<Bitmap>>,
    /// Each key's first value, and those of its duplicates.
    values: FxHashMap<u32, (V, Vec<V>)>,
}

impl<V> Default for VanEmdeBoas<V> {
    fn default() -> Self {
        Self { keys: Tree::default(), values: FxHashMap::default() }
    }
}

impl<V: Send> SequentialQueue<u32, V> for VanEmdeBoas<V> {
    fn push(&mut self, key: u32, value: V) {
        match self.values.entry(key) {
            Entry::Occupied(values) => values.into_mut().1.push(value),
            Entry::Vacant(values) => {
                values.insert((value, Vec::new()));
                self.keys.insert(key);
            }
        }
    }

    fn pop(&mut self) -> Option<(u32, V)> {
        let key = self.keys.min?;
        let Entry::Occupied(mut values) = self.values.entry(key) else { return None };
        let value = values.get_mut().1.pop().unwrap_or_else(|| {
            self.keys.pop_min();
            values.remove().0
        });
        Some((key, value))
    }

    fn peek(&self) -> Option<&u32> {
        self.keys.min.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    /// Keys that are equal, close together, at both ends, or anywhere.
    fn keys() -> impl Strategy<Value = u32> {
        prop_oneof![0..4u32, 0..70_000u32, u32::MAX - 300.., any::<u32>()]
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40, failure_persistence: None, ..Default::default() })]

        /// A step without a key is a pop.
        #[test]
        fn it_pops_the_smallest_key(
            steps in prop::collection::vec(prop::option::weighted(0.6, keys()), 0..3000),
        ) {
            let (mut queue, mut oracle) = (VanEmdeBoas::default(), BTreeSet::new());
            let drain = vec![None; steps.len()];
            for (serial, step) in steps.into_iter().chain(drain).enumerate() {
                let smallest = oracle.first().map(|&(key, _)| key);
                prop_assert_eq!(queue.peek().copied(), smallest);
                if let Some(key) = step {
                    queue.push(key, serial);
                    oracle.insert((key, serial));
                } else {
                    let item = queue.pop();
                    prop_assert_eq!(item.map(|(key, _)| key), smallest);
                    prop_assert!(item.is_none_or(|item| oracle.remove(&item)));
                }
            }
        }
    }
}
