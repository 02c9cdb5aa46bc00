//! Each slot structure and kernel, as a queue of one slot, against a plain oracle.

use std::collections::BTreeSet;
use std::fmt::Debug;

use numaq::{BuildError, Kernel, Key, MultiQueue, Preset};
use proptest::prelude::*;

use crate::scramble;

#[derive(Clone, Copy, Debug)]
enum Pattern {
    Equal,
    Ascending,
    Descending,
    Extreme,
    Few,
    Random,
    /// Two clusters so far apart that a leaf's leading bits cannot tell neighbours apart.
    Clusters,
}

impl Pattern {
    fn key(self, serial: u64) -> u64 {
        match self {
            Self::Equal => 7,
            Self::Ascending => serial,
            Self::Descending => u64::MAX - serial,
            Self::Extreme => [0, 1, u64::MAX - 1, u64::MAX][(scramble(serial) >> 62) as usize],
            Self::Few => scramble(serial) >> 59,
            Self::Random => scramble(serial),
            Self::Clusters => scramble(serial) & (1 << 63 | 0xFF00),
        }
    }
}

/// Pushes `.1` keys of a pattern, popping after every `.2` of them, and then pops `.3`.
type Burst = (Pattern, usize, usize, usize);

fn bursts() -> impl Strategy<Value = Vec<Burst>> {
    use Pattern::*;
    let patterns = vec![Equal, Ascending, Descending, Extreme, Few, Random, Clusters];
    let count = || prop_oneof![0..100usize, 0..5000usize];
    prop::collection::vec((prop::sample::select(patterns), count(), 1..50usize, count()), 1..10)
}

/// Each queue of one slot, and whether it keeps equal keys in order.
fn single_slots<K: Key, V: Send>() -> Vec<(MultiQueue<K, V>, bool)> {
    let heap = MultiQueue::builder().preset(Preset::Paper).threads(1).factor(1.0).build().unwrap();
    let mut queues = vec![(heap, false)];
    for kernel in [Kernel::Portable, Kernel::Avx2, Kernel::Avx512, Kernel::Neon] {
        match MultiQueue::builder().preset(Preset::Exact).kernel(kernel).build() {
            Err(BuildError::Invalid { setting: "kernel", .. }) => eprintln!("skipped {kernel}"),
            tree => queues.push((tree.unwrap(), true)),
        }
    }
    queues
}

/// A serial number, and padding to set the item's size.
type Value<const PADDING: usize> = (u64, [u8; PADDING]);

fn check<K: Key + Ord + Clone + Debug, const PADDING: usize>(bursts: &[Burst], key: fn(u64) -> K) {
    for (queue, stable) in single_slots::<K, Value<PADDING>>() {
        let (mut oracle, mut serial) = (BTreeSet::new(), 0);
        let pop = |oracle: &mut BTreeSet<(K, u64)>| {
            let Some((key, (serial, padding))) = queue.pop() else {
                return assert!(oracle.is_empty());
            };
            let expected = oracle.first().unwrap();
            assert_eq!(key, expected.0, "{:?}", queue.kernel());
            assert!(!stable || serial == expected.1, "{:?} reordered equal keys", queue.kernel());
            assert_eq!(padding, [serial as u8; PADDING]);
            assert!(oracle.remove(&(key, serial)));
        };
        for &(pattern, pushes, period, pops) in bursts {
            for pushed in 1..=pushes {
                serial += 1;
                let key = key(pattern.key(serial));
                oracle.insert((key.clone(), serial));
                queue.push(key, (serial, [serial as u8; PADDING])).unwrap();
                if pushed % period == 0 {
                    pop(&mut oracle);
                }
            }
            (0..pops).for_each(|_| pop(&mut oracle));
            assert_eq!(queue.len(), oracle.len());
        }
        (0..=oracle.len()).for_each(|_| pop(&mut oracle));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, failure_persistence: None, ..Default::default() })]

    #[test]
    fn exact_keys(bursts in bursts()) {
        check::<u64, 0>(&bursts, |key| key);
    }

    #[test]
    fn narrow_keys(bursts in bursts()) {
        check::<u32, 0>(&bursts, |key| (key | key >> 32 & 1 << 31) as u32);
    }

    #[test]
    fn keys_whose_summaries_mostly_tie(bursts in bursts()) {
        check::<_, 0>(&bursts, |key| (key >> 62, key));
    }

    #[test]
    fn owned_keys_and_large_items(bursts in bursts()) {
        check::<_, 1100>(&bursts, |key| format!("{key:020}"));
    }
}

#[test]
fn trees_of_four_levels_grow_and_shrink_at_either_end() {
    use Pattern::*;
    for pattern in [Ascending, Descending, Random, Equal] {
        let bursts = [(pattern, 60_000, 1000, 50_000), (Random, 20_000, 3, 0)];
        check::<u64, 1100>(&bursts[..1], |key| key);
        check::<u64, 0>(&bursts, |key| key);
    }
}
