//! What a small queue takes, and what a large one gives back by itself.

use numaq::{MultiQueue, Preset};

use crate::spy::{self, Request};
use crate::{PRESETS, scramble};

type Queue = MultiQueue<u64, [u64; 7]>;

const MIB: usize = 1 << 20;
/// Items that fill 32 MiB.
const BURST: u64 = 1 << 19;

fn queue(preset: Preset) -> Queue {
    MultiQueue::builder().preset(preset).threads(2).build().unwrap()
}

fn fill(queue: &Queue, items: u64, key: fn(u64) -> u64) {
    (0..items).for_each(|index| queue.push(key(index), [index; 7]).unwrap());
}

/// Pushes an urgent item and pops one, again and again, on another thread.
fn stay_calm(queue: &Queue, pairs: u64) {
    let pair = |_| assert!(queue.push(0, [0; 7]).is_ok() && queue.pop().is_some());
    std::thread::scope(|scope| drop(scope.spawn(|| (0..pairs).for_each(pair))));
}

#[test]
fn a_small_queue_takes_little_heap_and_no_system_call() {
    for preset in [Preset::Balanced, Preset::Exact, Preset::Adaptive] {
        // The first queue reads the topology.
        fill(&queue(preset), 1, scramble);
        let (heap, calls) = (spy::heap_bytes(), spy::system_calls());
        let queue = queue(preset);
        fill(&queue, 2, scramble);
        assert!(spy::heap_bytes() - heap < 3 << 10, "{preset:?}: {}", spy::heap_bytes() - heap);
        fill(&queue, 400, scramble);
        assert_eq!(spy::system_calls(), calls, "{preset:?}");
        assert!(queue.stats().bytes_committed >= 402 * 64);
        assert!(!queue.memory_report().is_empty());
    }
}

#[test]
fn a_used_channel_takes_at_most_four_kib_and_no_system_call() {
    let used = || {
        let (tx, rx) = numaq::channel::bounded::<u64, u64>(1000);
        (0..10).for_each(|key| tx.send(key, key).unwrap());
        assert_eq!(rx.recv(), Ok((0, 0)));
        (tx, rx)
    };
    drop(used());
    let (heap, calls) = (spy::heap_bytes(), spy::system_calls());
    let _channel = used();
    assert!(spy::heap_bytes() - heap <= 4 << 10, "{}", spy::heap_bytes() - heap);
    assert_eq!(spy::system_calls(), calls);
}

#[test]
fn memory_comes_back_by_itself_a_chunk_at_a_time() {
    for (preset, key) in PRESETS.into_iter().zip([scramble, |index| index].repeat(2)) {
        let queue = queue(preset);
        fill(&queue, BURST, key);
        assert_eq!(queue.drain().count() as u64, BURST);
        assert!(queue.stats().bytes_committed > 24 * MIB, "{preset:?} was in a hurry");
        stay_calm(&queue, BURST / 8);
        for _ in 0..BURST * 7 / 8 {
            queue.push(0, [0; 7]).unwrap();
            let calls = spy::system_calls();
            // The first release in a mapping also turns its huge pages off.
            assert!(queue.pop().is_some() && spy::system_calls() <= calls + 2);
        }
        assert!(queue.stats().bytes_committed < 2 * MIB, "{preset:?}: {:?}", queue.stats());
    }
}

#[test]
fn stragglers_do_not_hold_on_to_a_burst() {
    let queue = queue(Preset::Exact);
    fill(&queue, BURST, scramble);
    queue.drain().take(BURST as usize / 50 * 49).for_each(drop);
    stay_calm(&queue, BURST);
    assert!(queue.stats().bytes_committed < 5 * MIB, "{:?}", queue.stats());
}

#[test]
fn a_load_that_swings_or_holds_makes_no_system_calls() {
    for (preset, key) in [Preset::Exact, Preset::Exact, Preset::Paper].into_iter().zip([
        scramble as fn(u64) -> u64,
        |index| index,
        scramble,
    ]) {
        let queue = queue(preset);
        let swing = || {
            fill(&queue, BURST / 4, key);
            assert_eq!(queue.drain().count() as u64, BURST / 4);
        };
        (0..2).for_each(|_| swing());
        let calls = spy::system_calls();
        (0..3).for_each(|_| swing());
        fill(&queue, BURST / 5, key);
        for index in BURST / 5..BURST / 4 {
            assert!(queue.pop().is_some() && queue.push(key(index), [0; 7]).is_ok());
        }
        // The paper's pushes land at random, so a slot may need a chunk more than it did.
        let allowed = if preset == Preset::Paper { 4 } else { 0 };
        assert!(spy::system_calls() - calls <= allowed, "{preset:?}");
    }
}

#[test]
fn the_capacity_stays() {
    let builder = Queue::builder().preset(Preset::Exact).capacity(50_000).prefault(true);
    let queue = builder.build().unwrap();
    let capacity = queue.stats().bytes_committed;
    fill(&queue, BURST / 2, scramble);
    queue.drain().for_each(drop);
    stay_calm(&queue, BURST / 2);
    assert_eq!(queue.stats().bytes_committed, capacity);
    let calls = spy::system_calls();
    fill(&queue, 50_000, scramble);
    assert_eq!(spy::system_calls(), calls);
}

#[test]
fn the_capacity_keeps_its_huge_pages_through_a_burst() {
    let huge_kib = || -> u64 {
        let text = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap();
        let line = text.lines().find_map(|line| line.strip_prefix("AnonHugePages:")).unwrap();
        line.trim_end_matches("kB").trim().parse().unwrap()
    };
    crate::child::alone(|| {
        let builder = Queue::builder().preset(Preset::Exact).capacity(BURST as usize / 4);
        let queue = builder.prefault(true).build().unwrap();
        let (before, capacity) = (huge_kib(), queue.stats().bytes_committed);
        fill(&queue, BURST, scramble);
        queue.drain().for_each(drop);
        stay_calm(&queue, BURST);
        assert!(queue.stats().bytes_committed < capacity + capacity / 4);
        assert!(huge_kib() >= before, "{} of {before} KiB", huge_kib());
    });
}

#[test]
fn a_small_burst_does_not_keep_its_heap_block() {
    let queue = queue(Preset::Exact);
    fill(&queue, 400, scramble);
    queue.drain().for_each(drop);
    assert!(queue.stats().bytes_committed >= 400 * 64);
    stay_calm(&queue, 1000);
    assert!(queue.stats().bytes_committed <= 1 << 10, "{:?}", queue.stats());
}

#[test]
fn a_removal_allocates_nothing() {
    for preset in PRESETS {
        let queue = queue(preset);
        fill(&queue, 5000, scramble);
        let allocations = spy::count(Request::Allocate);
        assert_eq!((0..6000).filter_map(|index| queue.remove(&scramble(index))).count(), 5000);
        assert_eq!(spy::count(Request::Allocate), allocations, "{preset:?}");
    }
}
