//! Model checks of the code that ships. `make loom` runs them.

use std::sync::Arc;

use loom::thread::spawn;

use crate::pool::Termination;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicUsize};
use crate::{Builder, MultiQueue, Preset, Topology, TryPopError};

type Queue = Arc<MultiQueue<u8, ()>>;

/// Explores every schedule with up to `preemptions` forced switches.
pub fn check(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    // Discovery needs more stack than loom's threads have, and is cached.
    Topology::discover().unwrap();
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) =
        (builder.preemption_bound.or(Some(preemptions)), 20_000);
    builder.check(model);
}

/// Two slots in one domain.
fn settings(preset: Preset) -> Builder<u8, ()> {
    let machine = Topology::discover().unwrap();
    let topology = machine.restrict_to_cpus(&[machine.cpus()[0].id]).unwrap();
    let builder = MultiQueue::builder().preset(preset).topology(topology);
    builder.threads(if preset == Preset::Paper { 1 } else { 2 })
}

fn queue(preset: Preset, keys: &[u8]) -> Queue {
    let queue = Arc::new(settings(preset).build().unwrap());
    queue.handle().push_batch(&mut keys.iter().map(|&key| (key, ())).collect()).unwrap();
    queue
}

fn keys(queue: &Queue) -> Vec<u8> {
    let mut handle = queue.handle();
    std::iter::from_fn(|| handle.pop()).map(|(key, ())| key).collect()
}

#[test]
fn the_lock_keeps_threads_apart_and_no_item_is_lost() {
    use Preset::*;
    for (preset, preemptions) in [(Exact, 3), (Paper, 1), (Balanced, 1), (Adaptive, 1)] {
        check(preemptions, move || {
            let queue = queue(preset, &[0]);
            let work = |queue: Queue, key| {
                let mut handle = queue.handle();
                handle.push(key, ()).unwrap();
                handle.pop().map(|(key, ())| key)
            };
            let shared = queue.clone();
            let other = spawn(move || work(shared, 1));
            let mut all: Vec<u8> = work(queue.clone(), 2).into_iter().collect();
            all.extend(other.join().unwrap());
            all.extend(keys(&queue));
            all.sort_unstable();
            assert_eq!(all, [0, 1, 2]);
        });
    }
}

#[test]
fn an_item_that_moves_between_slots_never_looks_absent() {
    // The thief's home is either the first slot, which a scan reads before the second, or a new one.
    for thief_comes_first in [true, false] {
        check(2, move || {
            let queue = Arc::new(settings(Preset::Balanced).build().unwrap());
            let shared = queue.clone();
            let (mut thief, mut owner) = (queue.handle(), queue.handle());
            if thief_comes_first {
                assert_eq!(thief.pop(), None);
            }
            (1..=2).for_each(|key| owner.push(key, ()).unwrap());
            let scanner = spawn(move || shared.is_empty());
            // With a worse item at home, the thief takes all that the owner has. Item 2 stays queued.
            thief.push(9, ()).unwrap();
            assert_eq!(thief.pop(), Some((1, ())));
            assert!(!scanner.join().unwrap());
        });
    }
}

#[test]
fn a_removal_finds_an_item_that_is_stolen_and_shares_none_with_a_pop() {
    for (thief_comes_first, key) in [(true, 1), (true, 2), (false, 2)] {
        check(2, move || {
            let queue = Arc::new(settings(Preset::Balanced).build().unwrap());
            let shared = queue.clone();
            let (mut thief, mut owner) = (queue.handle(), queue.handle());
            if thief_comes_first {
                assert_eq!(thief.pop(), None);
            }
            (1..=2).for_each(|key| owner.push(key, ()).unwrap());
            thief.push(9, ()).unwrap();
            let remover = spawn(move || shared.remove(&key).is_some());
            let popped = thief.pop().unwrap().0;
            assert_eq!(remover.join().unwrap(), popped != key);
        });
    }
}

#[test]
fn a_removal_takes_the_oldest_while_the_inbox_empties() {
    check(3, || {
        let machine = Topology::discover().unwrap();
        let topology = machine.restrict_to_cpus(&[machine.cpus()[0].id]).unwrap();
        let builder = MultiQueue::builder().preset(Preset::Exact).topology(topology);
        let queue = Arc::new(builder.separate_pushes().build().unwrap());
        let fill = || queue.push_batch(&mut vec![(1u8, 'a'), (2, 'b')]).unwrap();
        // Nothing moves until the first slot has had to get memory.
        fill();
        assert_eq!(queue.drain().count(), 2);
        fill();
        let shared = queue.clone();
        let remover = spawn(move || shared.remove(&2));
        assert_eq!(queue.pop(), Some((1, 'a')));
        queue.push(2, 'c').unwrap();
        assert_eq!(remover.join().unwrap(), Some((2, 'b')));
    });
}

#[test]
fn threads_that_arrive_together_get_slots_and_lose_nothing() {
    check(2, || {
        let queue = Arc::new(settings(Preset::Balanced).build().unwrap());
        let (mut own, mut other) = (queue.handle(), queue.owned_handle());
        let other = spawn(move || (other.push(1, ()).unwrap(), other));
        own.push(2, ()).unwrap();
        let _keeps_its_lease = other.join().unwrap();
        assert!(queue.selector().slots.iter().map(|slot| slot.len()).eq([1, 1]));
    });
}

#[test]
fn an_inbox_keeps_the_order_exact() {
    check(3, || {
        let queue = Arc::new(settings(Preset::Exact).separate_pushes().build().unwrap());
        [5, 6, 7].into_iter().for_each(|key| queue.push(key, ()).unwrap());
        let sent = Arc::new(AtomicBool::new(false));
        let (shared, has_sent) = (queue.clone(), sent.clone());
        let sender = spawn(move || (shared.push(1, ()).unwrap(), has_sent.store(true, Release)));
        let first = queue.pop().unwrap().0;
        let was_sent = sent.load(Acquire);
        let second = queue.pop().unwrap().0;
        assert!(matches!((first, second, was_sent), (1, 5, _) | (5, 1, _) | (5, 6, false)));
        sender.join().unwrap();
    });
}

#[test]
fn a_push_that_races_the_closing_is_not_left_behind() {
    check(2, || {
        let queue = Arc::new(settings(Preset::Adaptive).build().unwrap());
        queue.relax(false);
        let (mut own, mut late) = (queue.handle(), queue.owned_handle());
        (5..8).for_each(|key| own.push(key, ()).unwrap());
        let pusher = spawn(move || late.push(1, ()).unwrap());
        let first = own.pop().unwrap().0;
        pusher.join().unwrap();
        assert_eq!(own.pop().unwrap().0, if first == 1 { 5 } else { 1 });
    });
}

#[test]
fn pop_finds_an_item_that_stays() {
    for preset in [Preset::Paper, Preset::Balanced] {
        check(2, move || {
            let queue = queue(preset, &[1, 2, 3, 4]);
            let shared = queue.clone();
            let other = spawn(move || shared.handle().try_pop());
            assert!(queue.handle().pop().is_some());
            assert_ne!(other.join().unwrap(), Err(TryPopError::Empty));
        });
    }
}

#[test]
fn the_pool_ends_exactly_when_no_item_is_left() {
    check(2, || {
        let (queue, termination) = (queue(Preset::Exact, &[0]), Arc::new(Termination::new(2)));
        let done = Arc::new(AtomicUsize::new(0));
        let work = move || {
            while let Some((key, ())) = termination.next(&queue, || queue.pop()) {
                if key == 0 {
                    queue.push(1, ()).unwrap();
                }
                done.fetch_add(1, Relaxed);
            }
            assert_eq!(done.load(Relaxed), 2, "a worker left early");
            termination.stop(&queue);
        };
        let other = spawn(work.clone());
        work();
        other.join().unwrap();
    });
}

/// A lost wake-up is a deadlock, which loom reports.
#[test]
fn a_push_wakes_an_idle_worker() {
    for preset in [Preset::Exact, Preset::Balanced, Preset::Paper] {
        check(2, move || {
            let queue = Arc::new(settings(preset).build().unwrap());
            let (mut busy, shared) = (queue.handle(), queue.clone());
            // This leaves a floor that the next push is not below.
            busy.push(0, ()).unwrap();
            busy.pop().unwrap();
            let idle = spawn(move || shared.sleep_if_empty(|| true));
            busy.push(1, ()).unwrap();
            idle.join().unwrap();
        });
    }
}
