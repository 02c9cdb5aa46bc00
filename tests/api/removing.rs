//! `remove`, `remove_in`, `peek_worst_key` and the counts, on queues and channels of every preset.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::thread;

use numaq::{MultiQueue, Preset, Stats, channel};
use proptest::prelude::*;

use crate::{PRESETS, queue, scramble, sorted};

/// A key and a serial number, so a sorted set of them is a stable heap.
type Item = (u64, u64);

#[derive(Default)]
struct Oracle {
    items: BTreeSet<Item>,
    counts: Stats,
    is_exact: bool,
}

impl Oracle {
    fn pushed(&mut self, item: Item) {
        self.items.insert(item);
        self.counts.pushed += 1;
    }

    fn popped(&mut self, item: Option<Item>) {
        assert_eq!(item.is_some(), !self.items.is_empty());
        self.counts.popped += u64::from(item.is_some_and(|item| self.items.remove(&item)));
    }

    /// `item` must have the key of `expected`, and be that very one if the queue is exact.
    fn removed(&mut self, item: Option<Item>, expected: Option<Item>) {
        assert_eq!(item.map(|(key, _)| key), expected.map(|(key, _)| key));
        assert!(item == expected || !self.is_exact);
        self.counts.removed += u64::from(item.is_some_and(|item| self.items.remove(&item)));
    }

    /// `item` must be in the range if any is, and be the first there if the queue is exact.
    fn removed_in(&mut self, item: Option<Item>, keys: Range<u64>) {
        let mut in_range = self.items.range((keys.start, 0)..(keys.end, 0)).copied();
        let is_allowed = |other: &Item| self.is_exact || item.is_none_or(|item| item == *other);
        self.removed(item, in_range.find(is_allowed));
    }

    fn oldest(&self, key: u64) -> Option<Item> {
        self.items.range((key, 0)..=(key, u64::MAX)).next().copied()
    }

    fn retain(&mut self, keep: impl Fn(&u64, &u64) -> bool) {
        self.counts.removed += self.items.len() as u64;
        self.items.retain(|(key, serial)| keep(key, serial));
        self.counts.removed -= self.items.len() as u64;
    }

    fn check(&self, stats: Stats, worst: Option<u64>) {
        let counts = |stats: Stats| [stats.pushed, stats.popped, stats.removed, stats.refused];
        assert_eq!((counts(stats), stats.len), (counts(self.counts), self.items.len()));
        assert_eq!(worst, self.items.last().map(|&(key, _)| key));
    }
}

/// Bursts of one kind of operation each, and their lengths.
fn bursts() -> impl Strategy<Value = Vec<(u8, u64)>> {
    prop::collection::vec((0..12u8, prop_oneof![1..10u64, 1..400u64]), 1..40)
}

fn check_queue(queue: MultiQueue<u64, u64>, is_exact: bool, keys: u64, bursts: &[(u8, u64)]) {
    let (mut oracle, mut serials) = (Oracle { is_exact, ..Oracle::default() }, 0..);
    let mut handles = [(); 3].map(|()| queue.handle());
    for &(kind, count) in bursts {
        let handle = &mut handles[count as usize % 3];
        let items = serials.by_ref().take(count as usize).map(|n| (scramble(n) % keys, n));
        let mut items = Vec::from_iter(items);
        match kind {
            0..3 => items.into_iter().for_each(|item| {
                handle.push(item.0, item.1).unwrap();
                oracle.pushed(item);
            }),
            3 => {
                items.iter().for_each(|&item| oracle.pushed(item));
                handle.push_batch(&mut items).unwrap();
            }
            4 => (0..count).for_each(|_| oracle.popped(handle.pop())),
            5 => {
                items.clear();
                handle.pop_batch(&mut items, count as usize);
                items.into_iter().for_each(|item| oracle.popped(Some(item)));
            }
            6 => {
                queue.retain(|_, serial| serial % count > 0).unwrap();
                oracle.retain(|_, serial| serial % count > 0);
            }
            10.. if queue.kernel().is_some() || !is_exact => {
                for keys in items.into_iter().map(|(key, serial)| key..key + serial % 9) {
                    oracle.removed_in(queue.remove_in(keys.clone()), keys);
                }
            }
            _ => items.into_iter().for_each(|(key, _)| {
                oracle.removed(queue.remove(&key), oracle.oldest(key));
            }),
        }
        oracle.check(queue.stats(), queue.peek_worst_key());
    }
    assert!(sorted(queue.drain()).into_iter().eq(oracle.items));
}

fn check_channel(preset: Preset, bound: usize, headroom: usize, keys: u64, bursts: &[(u8, u64)]) {
    // The urgent keys lie among the others.
    let is_urgent = move |key: &u64| headroom > 0 && key % 3 == 2;
    let builder = channel::builder().queue(MultiQueue::builder().preset(preset).threads(2));
    let (tx, rx) = builder.bound(bound).headroom(headroom, is_urgent).build().unwrap();
    let is_exact = matches!(preset, Preset::Exact | Preset::Adaptive);
    let (mut oracle, mut serials) = (Oracle { is_exact, ..Oracle::default() }, 0..);
    for &(kind, count) in bursts {
        for serial in serials.by_ref().take(count as usize) {
            let item @ (key, _) = (scramble(serial) % keys, serial);
            let fits = oracle.items.len() + if is_urgent(&key) { 0 } else { headroom } < bound;
            match kind {
                0 | 1 => assert_eq!(tx.try_send(key, serial).is_ok(), fits),
                2 if fits => tx.send_batch(&mut vec![item]).unwrap(),
                2..7 => {
                    let may_go = |(other, _): &&Item| is_urgent(&key) || !is_urgent(other);
                    let worst = oracle.items.iter().rfind(may_go).copied();
                    let shed = tx.force_send(key, serial).unwrap();
                    if !fits && worst > Some(item) {
                        oracle.removed(shed, worst);
                        oracle.pushed(item);
                        continue;
                    }
                    assert_eq!(shed, (!fits).then_some(item));
                }
                7 => oracle.popped(rx.try_recv().ok()),
                8 => oracle.removed(tx.remove(&key), oracle.oldest(key)),
                10.. => {
                    if kind == 10 {
                        oracle.popped(rx.try_recv().ok());
                    }
                    let keys = key..key + serial % 9;
                    oracle.removed_in(tx.remove_in(keys.clone()), keys);
                }
                _ => {
                    // A receive moves items out of the inbox, which leaves equal keys in both slots.
                    oracle.popped(rx.try_recv().ok());
                    oracle.removed(rx.remove(&key), oracle.oldest(key));
                }
            }
            match kind {
                0..7 if fits => oracle.pushed(item),
                0..7 => oracle.counts.refused += 1,
                _ => {}
            }
        }
        oracle.check(tx.stats(), rx.peek_worst_key());
    }
    assert!(sorted(rx.try_iter()).into_iter().eq(oracle.items));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_queue_agrees_with_an_oracle(keys in prop_oneof![1..9u64, 9..3000u64], bursts in bursts()) {
        for preset in PRESETS {
            let is_exact = matches!(preset, Preset::Exact | Preset::Adaptive);
            check_queue(queue(preset, 3), is_exact, keys, &bursts);
        }
        for preset in [Preset::Exact, Preset::Balanced] {
            let fifo = MultiQueue::builder().preset(preset).threads(3).sequential(VecDeque::new);
            let bursts = &bursts[..bursts.len().min(8)];
            check_queue(fifo.build().unwrap(), preset == Preset::Exact, keys, bursts);
        }
    }

    #[test]
    fn a_channel_agrees_with_an_oracle(
        bound in prop_oneof![1..9usize, 9..900usize],
        tenths_kept in prop_oneof![Just(0), 0..10usize],
        keys in prop_oneof![1..9u64, 9..3000u64],
        bursts in bursts(),
    ) {
        for preset in PRESETS {
            check_channel(preset, bound, bound * tenths_kept / 10, keys, &bursts);
        }
    }
}

#[test]
fn the_counts_never_fall_or_disagree_while_others_work() {
    for preset in PRESETS {
        let queue = queue::<u64, u64>(preset, 3);
        let work = || {
            for key in 0..20_000 {
                queue.push(key, key).unwrap();
                _ = if key % 2 == 0 { queue.pop() } else { queue.remove(&key) };
            }
        };
        thread::scope(|scope| {
            let (workers, mut last) = ([(); 2].map(|()| scope.spawn(work)), Stats::default());
            while !workers.iter().all(|worker| worker.is_finished()) {
                let now = queue.stats();
                assert!(now.pushed >= last.pushed.max(now.popped + now.removed));
                assert!(now.popped >= last.popped && now.removed >= last.removed);
                last = now;
            }
        });
        let Stats { pushed, popped, removed, len, .. } = queue.stats();
        assert_eq!([pushed, popped + removed + len as u64], [40_000; 2]);
    }
}
