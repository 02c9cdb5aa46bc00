//! Every operation of two [`Seq`]s, in random bursts, against a plain oracle.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use numaq_platform::{Placement, Topology};

use super::{Hint, Seq, Shortage, Store, Structure, Supported, Wanted};
use crate::key::Sealed;

/// An identity, a token that counts the live items, and padding to set the item's size.
type Value<const PADDING: usize> = (u64, Arc<()>, [u8; PADDING]);

struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(0x5851_F42D_4C95_7F2D).wrapping_add(1);
        (self.0 >> 33) as usize % bound
    }
}

/// A queue and its oracle, which has each key with its time of arrival and its identity.
struct Pair<'a, K, const PADDING: usize> {
    store: &'a Store<K, Value<PADDING>>,
    seq: Seq<K, Value<PADDING>>,
    oracle: BTreeSet<(K, u64, u64)>,
    clock: u64,
    is_tree: bool,
    /// Operations since the invariants were last checked.
    unchecked: usize,
}

impl<K: Sealed + Ord + Clone + Debug, const PADDING: usize> Pair<'_, K, PADDING> {
    /// Follows each operation. A check goes through all items, so in a large queue most skip it.
    fn stepped(&mut self) {
        self.unchecked += 1;
        if self.seq.len() <= 500 || 8 * self.unchecked >= self.seq.len() {
            self.seq.check(true);
            self.unchecked = 0;
        }
    }

    fn arrive(&mut self, key: K, id: u64) {
        self.clock += 1;
        self.oracle.insert((key, self.clock, id));
    }

    fn make_room(&mut self) {
        while self.seq.room().is_none() {
            self.seq.supply(&mut self.store.fetch(self.seq.need()).unwrap());
        }
    }

    fn push(&mut self, key: K, id: u64, token: &Arc<()>) {
        self.arrive(key.clone(), id);
        self.make_room();
        let (summary, value) = (key.summarized(), (id, token.clone(), [id as u8; PADDING]));
        self.seq.room().unwrap().push(key, value, summary);
        self.stepped();
    }

    fn pop(&mut self, worst: bool) {
        let shown = if worst { self.seq.peek_worst(&|_| true) } else { self.seq.peek(0) }.cloned();
        let item = match worst {
            true => self.seq.pop_worst(&|_| true),
            false => self.seq.pop_at_once().or_else(|| self.seq.pop()),
        };
        let expected = if worst { self.oracle.pop_last() } else { self.oracle.pop_first() };
        assert_eq!(shown.as_ref(), expected.as_ref().map(|(key, ..)| key));
        assert_eq!(shown.as_ref(), item.as_ref().map(|(key, _)| key));
        if let Some(((_, (id, _, padding)), (.., expected))) = item.zip(expected) {
            assert!(id == expected && padding == [id as u8; PADDING]);
        }
        if self.seq.has_surplus() {
            drop(self.seq.take_surplus());
        }
        self.stepped();
    }

    /// Removes the first key from `near` on, and then looks for `near` itself.
    fn remove(&mut self, near: K) {
        let next = self.oracle.range((near.clone(), 0, 0)..).next().map(|(key, ..)| key.clone());
        for key in next.into_iter().chain([near]) {
            let oldest =
                self.oracle.range((key.clone(), 0, 0)..(key.clone(), !0, 0)).next().cloned();
            let item = self.seq.remove(&Wanted::Key(&key));
            self.expect(item, oldest);
        }
    }

    fn remove_in(&mut self, range: (Bound<K>, Bound<K>)) {
        let from = match range.0.clone() {
            Bound::Excluded(key) => Bound::Excluded((key, !0, 0)),
            start => start.map(|key| (key, 0, 0)),
        };
        let first = self.oracle.range((from, Bound::Unbounded)).next();
        let first = first.filter(|(key, ..)| range.contains(key)).cloned();
        let wanted = Wanted::Range(range.0.as_ref(), range.1.as_ref());
        assert_eq!(self.seq.peek_wanted(&wanted), first.as_ref().map(|(key, ..)| key));
        let item = self.seq.remove(&wanted);
        self.expect(item, first);
    }

    fn shed(&mut self, filter: &dyn Fn(&K) -> bool) {
        let worst = self.oracle.iter().rfind(|(key, ..)| filter(key)).cloned();
        assert_eq!(self.seq.peek_worst(filter), worst.as_ref().map(|(key, ..)| key));
        let item = self.seq.pop_worst(filter);
        self.expect(item, worst);
    }

    fn expect(&mut self, item: Option<(K, Value<PADDING>)>, entry: Option<(K, u64, u64)>) {
        entry.iter().for_each(|entry| assert!(self.oracle.remove(entry)));
        assert_eq!(
            item.map(|(key, (id, _, padding))| (key, id, padding)),
            entry.map(|(key, _, id)| (key, id, [id as u8; PADDING]))
        );
        if self.seq.has_surplus() {
            drop(self.seq.take_surplus());
        }
        self.stepped();
    }

    fn expose(&mut self, rank: usize) {
        self.seq.expose(rank);
        self.stepped();
        let exact = if self.is_tree { rank.min(if PADDING < 1000 { 32 } else { 4 }) } else { 0 };
        let mut keys = self.oracle.iter().map(|(key, ..)| key);
        for rank in 0..=exact {
            assert_eq!(self.seq.hint(rank), keys.next().map_or(Hint::EMPTY, Hint::of));
        }
        let hint = self.oracle.iter().nth(rank).map(|(key, ..)| Hint::of(key));
        let shown = self.seq.exact_hint(rank);
        assert!(shown == hint || shown.is_none() && (rank > exact || !self.is_tree));
    }

    fn take_from(&mut self, source: &mut Self, count: usize) {
        let moved = self.seq.take_from(&mut source.seq, count);
        let expected = if self.is_tree { count.min(source.oracle.len()) } else { 0 };
        assert!(moved == expected || self.seq.room().is_none());
        for _ in 0..moved {
            let (key, _, id) = source.oracle.pop_first().unwrap();
            self.arrive(key, id);
        }
        self.make_room();
    }

    /// Leaves the refused items that wait in the queue there.
    fn retain(&mut self, keep: impl Fn(u64) -> bool) {
        let (mut refused, mut seen, before) = (Vec::new(), 0, self.oracle.len());
        self.oracle.retain(|&(.., id)| keep(id));
        let mut keep = |_: &K, &(id, ..): &Value<PADDING>| (keep(id), seen += 1).0;
        let removed = loop {
            match self.seq.retain(&mut keep, &mut refused) {
                Ok(removed) => break removed,
                Err(Shortage::Refused(items)) => refused.reserve_exact(items),
                Err(Shortage::Memory(need)) => {
                    self.seq.supply(&mut self.store.fetch(need).unwrap())
                }
            }
        };
        assert_eq!((seen, removed), (before, before - self.oracle.len()));
    }

    fn exhume(&mut self) {
        while self.seq.has_refused() {
            self.seq.exhume(&mut Vec::with_capacity(50));
        }
    }
}

/// `key` keeps the order of its argument.
fn check<K: Sealed + Ord + Clone + Debug, const PADDING: usize>(is_tree: bool, key: fn(u64) -> K) {
    let structure = if is_tree { Structure::Tree(Supported::fastest()) } else { Structure::Heap };
    let topology = Topology::discover().unwrap();
    let store = Store::new(structure, &topology, Placement::Local, false, [], false).unwrap();
    let (token, mut dice, mut id) = (Arc::new(()), Dice(PADDING as u64), 0);
    for longest in [10, 100, 1000, if is_tree { 20_000 } else { 3000 }].repeat(3) {
        let [mut a, mut b] = [(); 2].map(|()| {
            let (seq, oracle) = (store.create(0).unwrap(), BTreeSet::new());
            Pair::<K, PADDING> { store: &store, seq, oracle, clock: 0, is_tree, unchecked: 0 }
        });
        for _ in 0..60 {
            let (count, pattern, odds) = (dice.below(longest), dice.below(6), 1 + dice.below(9));
            let number = |dice: &mut Dice, id: u64| {
                let random = dice.below(1 << 20) as u64;
                [random, random % 3, id, !id >> 44, id % 300, 1 << 20][pattern] << 32
            };
            match dice.below(19) {
                0..=3 | 12 => (0..count).for_each(|_| {
                    id += 1;
                    // The heap is not stable, so it gets no equal keys.
                    a.push(key(number(&mut dice, id) | if is_tree { 0 } else { id }), id, &token);
                    if odds > 3 && dice.below(odds) == 0 {
                        a.pop(is_tree && pattern % 2 == 0);
                    }
                }),
                4 => (0..count).for_each(|_| a.pop(false)),
                5 => (0..if is_tree { count } else { odds }).for_each(|_| a.pop(true)),
                6 | 7 => (0..=count / 50).for_each(|_| {
                    a.take_from(&mut b, 1 + dice.below(64));
                    a.expose(dice.below(33));
                    b.expose(dice.below(33));
                }),
                8 => {
                    a.retain(|id| (id / [1, 1000][pattern % 2] % odds as u64 == 0) == (pattern < 2))
                }
                9 => drop(a.seq.shrink()),
                10 => a.exhume(),
                13..=15 => (0..if is_tree { count } else { count / 10 }).for_each(|_| {
                    let past = id.saturating_sub(dice.below(longest) as u64);
                    a.remove(key(number(&mut dice, past)));
                }),
                16 => (0..count.min(100)).for_each(|_| {
                    let limit = key(number(&mut dice, id));
                    a.shed(&|key| *key <= limit && key.summarized() % 7 != odds as u64);
                }),
                17 | 18 => (0..if is_tree { count } else { count / 10 }).for_each(|_| {
                    let range = [(); 2].map(|()| {
                        let past = id.saturating_sub(dice.below(longest) as u64);
                        match (dice.below(5), key(number(&mut dice, past))) {
                            (0, _) => Bound::Unbounded,
                            (1 | 2, key) => Bound::Included(key),
                            (_, key) => Bound::Excluded(key),
                        }
                    });
                    a.remove_in(range.into());
                }),
                _ => std::mem::swap(&mut a, &mut b),
            }
            [&a, &b].into_iter().for_each(|pair| pair.seq.check(true));
            assert_eq!((a.seq.len(), b.seq.len()), (a.oracle.len(), b.oracle.len()));
        }
        a.exhume();
        b.exhume();
        assert_eq!(Arc::strong_count(&token), 1 + a.seq.len() + b.seq.len());
        for mut pair in [a, b] {
            (0..=pair.seq.len()).for_each(|_| pair.pop(false));
            drop(pair.seq.shrink());
        }
        store.release_unused();
        assert_eq!(store.usage(0).committed, 0);
    }
}

#[test]
fn the_tree_with_exact_keys() {
    check::<u64, 0>(true, |key| key);
}

/// The largest summary is also what a node is padded with.
#[test]
fn the_tree_with_some_keys_of_the_largest_value() {
    check::<u64, 200>(true, |key| key.saturating_mul(4200));
}

#[test]
fn the_tree_with_keys_whose_summaries_tie() {
    check::<_, 60>(true, |key| (key >> 48, std::cmp::Reverse(!key)));
}

#[test]
fn the_tree_with_keys_whose_summaries_seldom_tie() {
    check::<_, 200>(true, |key| (key >> 34, std::cmp::Reverse(!key)));
}

/// Short leaves make the tree high enough for its pushes to be routed ahead.
#[test]
fn the_tree_with_copies_of_keys_in_its_nodes() {
    check::<_, 200>(true, |key| [7, 7, (key >> 50) as u32, (key >> 32) as u32, key as u32]);
}

#[test]
fn the_tree_with_keys_that_only_compare() {
    check::<_, 0>(true, crate::ByOrd);
    check::<_, 200>(true, |key| (key >> 40, crate::ByOrd(key)));
}

#[test]
fn the_tree_with_short_leaves() {
    check::<u64, 200>(true, |key| key);
    check::<u64, 1100>(true, |key| key);
}

#[test]
fn the_heap() {
    check::<u64, 0>(false, |key| key);
    check::<u64, 1100>(false, |key| key);
}

#[test]
fn the_hot_fields_fit_in_forty_bytes() {
    use super::tree::Tree;
    let last = std::mem::offset_of!(Tree<u64, u64>, until_upkeep) + size_of::<i32>();
    assert!(std::mem::offset_of!(Seq<u64, u64>, tree) + last <= 40);
    assert!(size_of::<Seq<u64, [u8; 1 << 16]>>() <= 168);
}
