//! The work of the worst single operation, counted in comparisons and in bytes written.

use std::cell::Cell;
use std::cmp::Ordering;

use numaq::observe::{Event, Part, watch};
use numaq::{Preset, Summarize};

use crate::{queue, scramble};

thread_local! {
    static LOOKS_AT_KEYS: Cell<usize> = const { Cell::new(0) };
    static BYTES_WRITTEN: Cell<usize> = const { Cell::new(0) };
    static SORTS: Cell<usize> = const { Cell::new(0) };
    static SIGN_ACCESSES: Cell<usize> = const { Cell::new(0) };
}

/// A key that counts how often it is compared or summarised. Eight share a summary.
#[derive(PartialEq, Eq)]
struct Counted(u32);

impl Ord for Counted {
    fn cmp(&self, other: &Self) -> Ordering {
        LOOKS_AT_KEYS.set(LOOKS_AT_KEYS.get() + 1);
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Counted {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Summarize for Counted {
    fn summary(&self) -> u64 {
        LOOKS_AT_KEYS.set(LOOKS_AT_KEYS.get() + 1);
        u64::from(self.0 / 8)
    }
}

fn count(event: Event) {
    if let Event::Write(_, bytes) = &event {
        BYTES_WRITTEN.set(BYTES_WRITTEN.get() + bytes.len());
    }
    match event {
        Event::Read(Part::Sorting, _) => SORTS.set(SORTS.get() + 1),
        Event::Read(Part::Sign, _)
        | Event::Write(Part::Sign, _)
        | Event::PrefetchForWriting(Part::Sign, _) => SIGN_ACCESSES.set(SIGN_ACCESSES.get() + 1),
        _ => {}
    }
}

/// The most looks at keys, and the most 8-byte moves, of any operation in a fill, some removals and a
/// drain.
fn worst(items: u32, key: fn(u32, u32) -> u32) -> (usize, usize) {
    watch(count);
    let queue = queue::<Counted, u32>(Preset::Balanced, 2);
    let (mut handle, mut worst) = (queue.handle(), (0, 0));
    let mut note = || {
        worst = (worst.0.max(LOOKS_AT_KEYS.take()), worst.1.max(BYTES_WRITTEN.take() / 8));
        assert!(SORTS.take() <= 3, "an operation has sorted too many leaves");
    };
    for index in 0..items {
        handle.push(Counted(key(index, items)), index).unwrap();
        note();
    }
    for index in (0..items).step_by(items as usize / 1000) {
        let key = || Counted(key(index, items));
        assert!(queue.remove(&key()).is_some());
        note();
        let next = queue.remove_in(key()..);
        note();
        next.into_iter().for_each(|(key, value)| handle.push(key, value).unwrap());
        note();
    }
    while handle.pop().is_some() {
        note();
    }
    worst
}

/// A hundred times the items add a level or two of nodes, and nothing else.
fn assert_bounded(key: fn(u32, u32) -> u32) {
    /// A batch of 32 items finds its leaves, three of which are sorted.
    const LOOKS: usize = 2000;
    /// A small slot moves to a base of 64 KiB.
    const MOVES: usize = 16 << 10;
    let (small, large) = (worst(100_000, key), worst(10_000_000, key));
    eprintln!("looks at keys and moves: {small:?} among 10^5 items, {large:?} among 10^7");
    for (small, large, limit) in [(small.0, large.0, LOOKS), (small.1, large.1, MOVES)] {
        assert!(small >= 32 && large <= 3 * small && large <= limit, "{small} {large}");
    }
}

#[test]
fn random_keys() {
    assert_bounded(|index, _| (scramble(index.into()) >> 32) as u32);
}

#[test]
fn ascending_keys() {
    assert_bounded(|index, _| index);
}

#[test]
fn descending_keys() {
    assert_bounded(|index, _| !index);
}

#[test]
fn equal_keys() {
    assert_bounded(|_, _| 7);
}

#[test]
fn keys_that_fill_a_whole_batch_of_leaves_in_step() {
    assert_bounded(|index, items| index % 32 * items + index / 32);
}

/// Keys below 8 have the summary 0, below which no floor can go.
#[test]
fn urgent_keys_that_a_thread_pops_itself_seldom_touch_a_sign() {
    let accesses = [0, 800].map(|least| {
        watch(count);
        let queue = queue::<Counted, u32>(Preset::Balanced, 2);
        let mut handle = queue.handle();
        (0..100).for_each(|value| handle.push(Counted(least + 7), value).unwrap());
        SIGN_ACCESSES.set(0);
        for value in 0..10_000 {
            handle.push(Counted(least + 1), value).unwrap();
            assert_eq!(handle.pop().unwrap().1, value);
        }
        SIGN_ACCESSES.get()
    });
    assert!(accesses[0] == accesses[1] && accesses[0] < 5000, "{accesses:?}");
}
