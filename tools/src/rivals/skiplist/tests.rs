//! The same checks for all three queues.

use std::cell::{Cell, RefCell};
use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use proptest::prelude::{Just, any, prop, prop_oneof, proptest};
use rand::RngExt;

use super::linden::{Linden, MAX_PREFIX};
use super::lotan::Lotan;
use super::node::census::NODES;
use super::*;

type Spray<K, V, P> = super::spray::Spray<K, V, P, true>;

thread_local! {
    static DICE: RefCell<SmallRng> = RefCell::new(SmallRng::seed_from_u64(0));
    static ACCESSES: Cell<[usize; 3]> = const { Cell::new([0; 3]) };
    static WRITTEN: RefCell<HashSet<usize>> = RefCell::default();
}

fn nodes() -> isize {
    NODES.with_borrow(|nodes| nodes.load(Relaxed))
}

fn one_in(n: u32) -> bool {
    DICE.with_borrow_mut(|dice| dice.random_ratio(1, n))
}

/// Gives up the core in the middle of operations, so that a few cores show the races of many.
struct Preempt;

impl Probe for Preempt {
    fn read(_: usize, _: usize) {
        if one_in(256) {
            thread::yield_now();
        }
    }

    fn write(_: usize, _: usize) {}

    fn update(_: usize) {
        if one_in(4) {
            thread::yield_now();
        }
    }
}

/// Counts reads, writes and updates, and remembers which bytes were written.
struct Tally;

impl Tally {
    fn add(kind: usize) {
        let mut accesses = ACCESSES.get();
        accesses[kind] += 1;
        ACCESSES.set(accesses);
    }
}

impl Probe for Tally {
    fn read(_: usize, _: usize) {
        Self::add(0);
    }

    fn write(address: usize, bytes: usize) {
        Self::add(1);
        WRITTEN.with_borrow_mut(|written| written.extend(address..address + bytes));
    }

    fn update(_: usize) {
        Self::add(2);
    }
}

/// A key that sometimes compares the wrong way round.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Fickle(u32);

impl Ord for Fickle {
    fn cmp(&self, other: &Self) -> Ordering {
        if one_in(8) { other.0.cmp(&self.0) } else { self.0.cmp(&other.0) }
    }
}

impl PartialOrd for Fickle {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Replays pushes (`Some`) and pops (`None`) on one thread, beside a binary heap.
fn matches_a_heap<A: Algorithm<Key = u32, Value = u32>>(steps: &[Option<u32>]) {
    let queue = SkipQueue::<A>::new(1);
    let (mut handle, mut heap) = (queue.handle(1), BinaryHeap::new());
    for &step in steps.iter().chain(steps.iter().map(|_| &None)) {
        match step {
            Some(key) => {
                handle.push(key, !key);
                heap.push(Reverse((key, !key)));
            }
            None => assert_eq!(handle.pop(), heap.pop().map(|item| item.0)),
        }
    }
}

/// Pushes and pops at random on more threads than cores, then accounts for every item and node.
/// An empty queue may keep up to `kept` popped nodes.
fn stress<A: Algorithm<Value = u32> + Sync>(prefill: u32, key: fn(u32) -> A::Key, kept: usize) {
    const PUSHES: u32 = 2000;
    let threads = 2 * thread::available_parallelism().unwrap().get().clamp(2, 64) as u32 + 2;
    let queue = SkipQueue::<A>::new(4);
    let counter = Arc::default();
    NODES.set(Arc::clone(&counter));
    let work = |thread: u32| {
        NODES.set(Arc::clone(&counter));
        DICE.set(SmallRng::seed_from_u64(thread.into()));
        let (mut handle, mut popped) = (queue.handle(u64::from(!thread)), Vec::new());
        for step in 0..PUSHES {
            handle.push(key(step), thread * PUSHES + step);
            if step >= prefill {
                // Each thread has pushed more than it has popped, so the queue cannot be empty.
                popped.push(handle.pop().expect("an item is queued").1);
            }
        }
        popped
    };
    let mut popped: Vec<u32> = thread::scope(|scope| {
        let workers: Vec<_> =
            (0..threads).map(|thread| scope.spawn(move || work(thread))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    let mut handle = queue.handle(0);
    popped.extend(std::iter::from_fn(|| handle.pop()).map(|item| item.1));
    popped.sort_unstable();
    assert!(popped.into_iter().eq(0..threads * PUSHES), "an item was lost or doubled");
    // Later operations finish any unlinking that a race left undone.
    for _ in 0..=MAX_PREFIX {
        handle.push(key(0), 0);
        handle.pop();
    }
    assert!((0..=kept as isize).contains(&nodes()), "{} nodes were never retired", nodes());
}

/// Scattered, ascending, descending and equal keys.
const KEYS: [fn(u32) -> u32; 4] = [scattered, |step| step, |step| !step, |_| 7];

fn scattered(step: u32) -> u32 {
    step.wrapping_mul(0x9e37_79b9)
}

/// Drives many handles from one thread. Half only push and half only pop.
fn memory_stays_flat<A: Algorithm<Key = u32, Value = u32>>(key: fn(u32) -> u32) {
    let queue = SkipQueue::<A>::new(8);
    let mut handles: Vec<_> = (0..8).map(|seed| queue.handle(seed)).collect();
    for step in 0..60_000 {
        let producer = step as usize % 4;
        handles[producer].push(key(step), step);
        assert!(step < 500 || handles[producer + 4].pop().is_some());
    }
    let capacity = queue.pool.capacity();
    assert!(capacity < 20_000, "room for {capacity} nodes, for 500 items");
}

fn is_observed<A: Algorithm<Key = u32, Value = u32>>() {
    const ITEMS: usize = 1000;
    let queue = SkipQueue::<A>::new(4);
    let mut handle = queue.handle(1);
    (0..ITEMS as u32).for_each(|step| _ = handle.push(scattered(step), step));
    let [reads, writes, updates] = ACCESSES.take();
    assert!(reads > 20 * ITEMS && writes >= ITEMS && updates > ITEMS);
    assert!(WRITTEN.with_borrow(HashSet::len) >= 24 * ITEMS, "each node has its own bytes");
    while handle.pop().is_some() {}
    let [reads, _, updates] = ACCESSES.take();
    assert!(reads >= 3 * ITEMS && updates >= ITEMS);
}

macro_rules! suite {
    ($module:ident, $algorithm:ident, $kept:expr) => {
        mod $module {
            use super::*;

            proptest! {
                #[test]
                fn one_thread_pops_in_order(steps in prop::collection::vec(
                    prop::option::weighted(0.6, prop_oneof![0..4u32, any::<u32>(), Just(u32::MAX)]),
                    0..200,
                )) {
                    matches_a_heap::<$algorithm<_, _, ()>>(&steps);
                }
            }

            #[test]
            fn threads_lose_double_and_leak_nothing() {
                for prefill in [0, 50] {
                    for key in KEYS {
                        stress::<$algorithm<u32, _, Preempt>>(prefill, key, $kept);
                    }
                }
            }

            #[test]
            fn an_inconsistent_order_loses_nothing() {
                stress::<$algorithm<_, _, Preempt>>(50, |step| Fickle(scattered(step)), $kept);
            }

            #[test]
            fn popped_nodes_are_used_again() {
                for key in KEYS {
                    memory_stays_flat::<$algorithm<_, _, ()>>(key);
                }
            }

            #[test]
            fn the_probe_sees_pushes_and_pops() {
                is_observed::<$algorithm<_, _, Tally>>();
            }
        }
    };
}

suite!(lotan, Lotan, 0);
suite!(linden, Linden, MAX_PREFIX + 1);
suite!(spray, Spray, 1);

#[test]
fn wide_items_keep_their_alignment_and_contents() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(256))]
    struct Wide(u8);

    let (lotan, linden) = (LotanShavit::<u128, Wide>::new(1), LindenJonsson::<u8, ()>::new(1));
    let (mut wide, mut narrow) = (lotan.handle(1), linden.handle(1));
    for n in (0..100).rev() {
        wide.push(n.into(), Wide(n));
        narrow.push(n, ());
    }
    for n in 0..100 {
        assert_eq!((wide.pop(), narrow.pop()), (Some((n.into(), Wide(n))), Some((n, ()))));
    }
}

/// The paper's experiment at a fiftieth of its length, and with as many pops for each item.
#[test]
fn spray_rank_errors_match_the_paper_at_56_threads() {
    const ITEMS: usize = 20_000;
    let queue = SprayList::<u32, ()>::new(56);
    let mut handles: Vec<_> = (1..=56).map(|seed| queue.handle(seed)).collect();
    let mut rng = SmallRng::seed_from_u64(0);
    let (mut descending, mut errors) = (Vec::new(), Vec::new());
    for step in 0..11 * ITEMS {
        let handle = &mut handles[step % 56];
        if step >= ITEMS {
            let (key, ()) = handle.pop().unwrap();
            let at = descending.partition_point(|&other| other >= key) - 1;
            assert_eq!(descending.remove(at), key);
            errors.push(descending.len() - at);
        }
        let key = rng.random_range(0..=100_000_000);
        handle.push(key, ());
        descending.insert(descending.partition_point(|&other| other >= key), key);
    }
    errors.sort_unstable();
    for (quartile, paper) in [(1, 129.0), (2, 249.0), (3, 406.0)] {
        let ours = errors[errors.len() * quartile / 4] as f64;
        assert!((0.75..=1.25).contains(&(ours / paper)), "quartile {quartile} is {ours}");
    }
}

#[test]
fn the_spraylist_of_2014_is_a_set_that_reuses_no_node() {
    let queue = SprayList2014::<u32, ()>::new(8);
    let work = |seed: u64| {
        let (mut handle, mut rng) = (queue.handle(seed), SmallRng::seed_from_u64(seed));
        let mut balance = [0i32; 500];
        for _ in 0..20_000 {
            let key = rng.random_range(0..500);
            balance[key as usize] += i32::from(handle.push(key, ()));
            if rng.random_ratio(2, 3) {
                handle.pop().inspect(|&(key, ())| balance[key as usize] -= 1);
            }
        }
        balance
    };
    let balances = thread::scope(|s| {
        [1, 2, 3].map(|seed| s.spawn(move || work(seed))).map(|t| t.join().unwrap())
    });
    let mut handle = queue.handle(0);
    let left: HashSet<_> = std::iter::from_fn(|| handle.pop()).map(|(key, ())| key).collect();
    for key in 0..500 {
        let queued: i32 = balances.iter().map(|balance| balance[key as usize]).sum();
        assert_eq!(queued, i32::from(left.contains(&key)));
    }
    assert!(handle.push(1, ()) && !handle.push(1, ()) && queue.pool.capacity() > 30_000);
}
