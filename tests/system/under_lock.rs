//! Nothing is allocated, freed, mapped, committed or first touched while a slot is locked.

use std::cell::Cell;

use numaq::observe::{Event, watch};
use numaq::{MultiQueue, Preset, SequentialQueue};

use crate::spy::{self, Request};
use crate::{PRESETS, scramble};

/// Allocations and frees, memory system calls, and page faults.
type Costs = [u64; 3];

fn costs() -> Costs {
    let heap = spy::count(Request::Allocate) + spy::count(Request::Free);
    [heap, spy::system_calls(), spy::page_faults() as u64]
}

thread_local! {
    static HELD: Cell<u32> = const { Cell::new(0) };
    static AT_LOCK: Cell<Costs> = const { Cell::new([0; 3]) };
    static UNDER_LOCK: Cell<Costs> = const { Cell::new([0; 3]) };
}

fn note_costs(event: Event) {
    match event {
        Event::Locked(_) if HELD.replace(HELD.get() + 1) == 0 => AT_LOCK.set(costs()),
        Event::Unlocked(_) if HELD.replace(HELD.get() - 1) == 1 => {
            let (before, after, total) = (AT_LOCK.get(), costs(), UNDER_LOCK.get());
            UNDER_LOCK.set(std::array::from_fn(|i| total[i] + after[i] - before[i]));
        }
        _ => {}
    }
}

/// Grows, steals, batches, sifts, removes and shrinks, and gives the costs that fell under a lock.
fn exercise(queue: MultiQueue<u64, Box<u64>>) -> Costs {
    watch(note_costs);
    let item = |index| (scramble(index), Box::new(index));
    let (mut producer, mut consumer) = (queue.handle(), queue.handle());
    for (key, value) in (0..30_000).map(item) {
        producer.push(key, value).unwrap();
    }
    queue.push_batch(&mut (0..10_000).map(item).collect()).unwrap();
    assert_eq!(consumer.pop_batch(&mut Vec::new(), 10_000), 10_000);
    queue.retain(|_, value| **value % 2 == 0).unwrap();
    let remove = |index| queue.remove(&scramble(index));
    assert!((20_000..20_100).filter_map(remove).count() > 10);
    queue.shrink_to_fit();
    assert!(queue.drain().count() > 10_000);
    UNDER_LOCK.take()
}

#[test]
fn memory_is_prepared_outside_the_locks() {
    for preset in PRESETS {
        let queue = || MultiQueue::builder().preset(preset).threads(3).build().unwrap();
        // The first run faults in the program's own code and stack.
        assert_eq!(exercise(queue())[..2], [0, 0], "{preset:?}");
        let before = costs();
        assert_eq!(exercise(queue()), [0, 0, 0], "{preset:?}");
        assert!(costs().iter().zip(before).all(|(after, before)| *after > before + 5));
    }
}

#[test]
fn the_watch_does_catch_a_structure_that_allocates() {
    struct Stack(Vec<(u64, Box<u64>)>);
    impl SequentialQueue<u64, Box<u64>> for Stack {
        fn push(&mut self, key: u64, value: Box<u64>) {
            self.0.push((key, value));
        }
        fn pop(&mut self) -> Option<(u64, Box<u64>)> {
            self.0.pop()
        }
        fn peek(&self) -> Option<&u64> {
            self.0.last().map(|(key, _)| key)
        }
    }
    let builder = MultiQueue::builder().preset(Preset::Exact).sequential(|| Stack(Vec::new()));
    assert!(exercise(builder.build().unwrap())[0] > 0);
}
