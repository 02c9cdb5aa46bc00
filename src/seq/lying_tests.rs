//! A tree whose keys lie and panic. It loses no item, and never looks at one that has left.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::collections::HashSet;
use std::ops::Bound::{Excluded, Included};

use numaq_platform::{Placement, Topology};

use super::{Seq, Store, Structure, Supported, Wanted};
use crate::key::Sealed;
use crate::sync::shield::PanicGuard;
use crate::{ByOrd, Summarize};

thread_local! {
    static QUEUED: RefCell<HashSet<u32>> = RefCell::default();
    static GHOSTS: Cell<usize> = const { Cell::new(0) };
    static DICE: Cell<u64> = const { Cell::new(0) };
    /// One answer in this many is random.
    static LYING_ODDS: Cell<u64> = const { Cell::new(1) };
    /// The more low bits a summary lacks, the more often two of them tie.
    static DROPPED_BITS: Cell<u32> = const { Cell::new(0) };
}

fn roll(bound: u64) -> u64 {
    DICE.set(DICE.get().wrapping_mul(0x5851_F42D_4C95_7F2D).wrapping_add(1));
    (DICE.get() >> 33) % bound
}

fn store<K: Sealed, V>() -> Store<K, V> {
    let (tree, topology) = (Structure::Tree(Supported::fastest()), Topology::discover().unwrap());
    Store::new(tree, &topology, Placement::Local, false, [], false).unwrap()
}

fn push<K: Sealed, V>(store: &Store<K, V>, seq: &mut Seq<K, V>, key: K, value: V) {
    while seq.room().is_none() {
        seq.supply(&mut store.fetch(seq.need()).unwrap());
    }
    let summary = key.summarized();
    seq.room().unwrap().push(key, value, summary);
}

/// It mostly orders by `rank`. Only one in the queue, or [`PROBE`], may be asked.
#[derive(PartialEq, Eq)]
struct Liar {
    rank: u64,
    id: u32,
}

const PROBE: u32 = u32::MAX;

impl Liar {
    fn rank(&self) -> u64 {
        if self.id != PROBE && !QUEUED.with_borrow(|queued| queued.contains(&self.id)) {
            GHOSTS.set(GHOSTS.get() + 1);
        }
        if roll(100_000) == 0 {
            std::panic::resume_unwind(Box::new("the user's code"));
        }
        if roll(LYING_ODDS.get()) == 0 {
            [0, u64::MAX, roll(1 << 16)][roll(3) as usize]
        } else {
            self.rank
        }
    }
}

impl Ord for Liar {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl PartialOrd for Liar {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Summarize for Liar {
    fn summary(&self) -> u64 {
        match self.rank() {
            u64::MAX => u64::MAX,
            rank => rank >> DROPPED_BITS.get(),
        }
    }
}

/// Large values make leaves short, and so the tree high enough for its pushes to be routed ahead.
#[test]
fn a_high_tree_of_liars_loses_nothing() {
    let store = store();
    let leave = |item: Option<(Liar, [u32; 40])>| {
        item.inspect(|(key, value)| {
            assert!(
                *value == [key.id; 40] && QUEUED.with_borrow_mut(|queued| queued.remove(&key.id))
            );
        })
        .is_some()
    };
    let liars = [(2, false), (40, false), (40, true), (1000, true), (1000, false)];
    for ((odds, is_rising), bits) in liars.into_iter().flat_map(|liar| [(liar, 0), (liar, 12)]) {
        LYING_ODDS.set(odds);
        DROPPED_BITS.set(bits);
        let (_panics, mut seq) = (PanicGuard::new(), store.create(0).unwrap());
        for id in 0..25_000 {
            let rank = if is_rising { u64::from(id) + roll(20) } else { roll(1 << 16) };
            QUEUED.with_borrow_mut(|queued| queued.insert(id));
            push(&store, &mut seq, Liar { rank, id }, [id; 40]);
            let probe = || Liar { rank: roll(rank + 1), id: PROBE };
            match roll(24) {
                0 | 1 => leave(seq.pop_at_once().or_else(|| seq.pop())),
                2 => leave(seq.remove(&Wanted::Key(&probe()))),
                4 => leave(seq.remove(&Wanted::Range(Excluded(&probe()), Included(&probe())))),
                3 => leave(seq.pop_worst(&|_| true)),
                _ => false,
            };
            if seq.has_surplus() {
                drop(seq.take_surplus());
            }
            if id < 500 || id % 64 == 0 {
                seq.check(false);
            }
        }
        while leave(seq.pop()) {}
        assert_eq!((QUEUED.with_borrow(HashSet::len), GHOSTS.get()), (0, 0));
    }
}

/// It has no size, so all items have one address.
#[derive(PartialEq, Eq)]
struct Coin;

impl Ord for Coin {
    fn cmp(&self, _: &Self) -> Ordering {
        roll(3).cmp(&1)
    }
}

impl PartialOrd for Coin {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[test]
fn liars_without_a_size_lose_nothing() {
    let store = store();
    let mut seq = store.create(0).unwrap();
    (0..20_000).for_each(|_| push(&store, &mut seq, ByOrd(Coin), ()));
    assert_eq!(std::iter::from_fn(|| seq.pop()).count(), 20_000);
}
