//! What cannot be seen from outside: moves that only contention brings about, and the lengths of runs.

use super::home;
use crate::policy::{Attempt, Cursor};
use crate::{MultiQueue, Topology};

type Queue = MultiQueue<u32, ()>;

fn queue(threads: usize) -> Queue {
    let machine = Topology::discover().unwrap();
    let one_domain = machine.restrict_to_cpus(machine.domains()[0].cpus()).unwrap();
    MultiQueue::builder().topology(one_domain).threads(threads).build().unwrap()
}

/// Pushes `key`, and gives the index of the slot that took it.
fn push(queue: &Queue, cursor: &Cursor, key: u32) -> usize {
    queue.push_with(Some(cursor), key, ()).unwrap();
    cursor.home.index().unwrap()
}

#[test]
fn a_producer_takes_turns_in_two_slots_and_leaves_both_to_the_next() {
    let queue = queue(2);
    let mut keys = 0..;
    for _ in 0..3 {
        let producer = queue.selector().cursor(Some(0));
        let mut push_and_switch = || {
            let index = push(&queue, &producer, keys.next().unwrap());
            assert!(home::switch(&queue.selector().slots, &producer).is_some());
            index
        };
        assert_eq!([(); 4].map(|()| push_and_switch()), [0, 1, 0, 1]);
    }
    let mut popped: Vec<_> = queue.drain().map(|(key, ())| key).collect();
    popped.sort_unstable();
    assert!(popped.into_iter().eq(0..12));
}

#[test]
fn a_cursor_that_joins_another_leaves_its_slot_to_a_newcomer() {
    let queue = queue(3);
    let [host, guest, newcomer] = [(); 3].map(|()| queue.selector().cursor(Some(0)));
    assert_eq!([push(&queue, &host, 1), push(&queue, &guest, 2)], [0, 1]);
    home::join(&queue.selector().slots, &guest, &queue.selector().slots[0]);
    assert_eq!([push(&queue, &guest, 3), push(&queue, &newcomer, 4)], [0, 1]);
    assert_eq!(queue.drain().count(), 4);
}

/// Pops once as `cursor`, and gives the key with the length of the run.
fn pop(queue: &Queue, cursor: &Cursor) -> (u32, u32) {
    let (key, ()) = queue.pop_with(Some(cursor), Attempt::Wait).unwrap();
    (key, cursor.run.length())
}

#[test]
fn a_lone_consumer_looks_seldom_and_still_pops_in_order() {
    let queue = queue(2);
    let [producer, consumer] = [(); 2].map(|()| queue.selector().cursor(Some(0)));
    (10..5000).for_each(|key| _ = push(&queue, &producer, key));
    let mut longest = 0;
    for next in 10..4000 {
        if next % 101 == 0 {
            push(&queue, &producer, 0);
            assert_eq!(pop(&queue, &consumer).0, 0, "after {next}");
        }
        let (key, length) = pop(&queue, &consumer);
        assert_eq!(key, next);
        longest = longest.max(length);
    }
    assert_eq!(longest, 24);
}

#[test]
fn runs_are_long_only_while_both_slots_are_at_one_key() {
    for (step, expected) in [(0, 24), (1, 6)] {
        let queue = queue(2);
        let workers = [(); 2].map(|()| queue.selector().cursor(Some(0)));
        (0..20_000).for_each(|turn| _ = push(&queue, &workers[turn % 2], turn as u32 / 2 * step));
        let lengths = (0..10_000).map(|turn| pop(&queue, &workers[turn % 2]).1);
        assert_eq!(lengths.skip(2000).max(), Some(expected));
    }
}
