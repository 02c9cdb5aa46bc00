//! Limits of the whole process. Each test runs again alone, in a child under `ulimit -v` of 2 GB.

use numaq::{MultiQueue, channel};

use crate::child::alone;
use crate::scramble;

fn mappings() -> usize {
    std::fs::read_to_string("/proc/self/maps").unwrap().lines().count()
}

fn descriptors() -> usize {
    std::fs::read_dir("/proc/self/fd").unwrap().count()
}

#[test]
fn many_small_queues_take_no_mappings_and_a_large_one_takes_few() {
    alone(|| {
        let before = mappings();
        let queues: Vec<_> = (0..100_000).map(|_| MultiQueue::new().unwrap()).collect();
        for (index, queue) in queues.iter().enumerate() {
            let items = if index % 30 == 0 { 500 } else { 3 };
            (0..items).for_each(|index| queue.push(scramble(index), index).unwrap());
        }
        (0..5_000_000).for_each(|index| queues[0].push(scramble(index), index).unwrap());
        assert!(mappings() < before + 100, "{} mappings", mappings());
    });
}

#[test]
fn making_and_dropping_queues_leaks_nothing() {
    alone(|| {
        let cycle = |_| {
            let (tx, rx) = channel::bounded(8);
            assert_eq!(tx.send(1, 'a').ok().and(rx.recv().ok()), Some((1, 'a')));
        };
        cycle(0);
        let before = (mappings(), descriptors());
        (0..100_000).for_each(cycle);
        assert_eq!((mappings(), descriptors()), before);
    });
}

#[test]
fn running_out_of_address_space_hands_the_item_back() {
    alone(|| {
        let queue = MultiQueue::new().unwrap();
        let refused = (0u32..).find_map(|key| queue.push(key, [key; 1000]).err()).unwrap();
        let (key, value) = refused.into_inner();
        assert!(key > 100_000 && value == [key; 1000]);
        assert_eq!(queue.drain().count(), key as usize);
    });
}
