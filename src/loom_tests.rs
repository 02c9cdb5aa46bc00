//! Model checks of the code that ships. `make loom` runs them.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use loom::future::block_on;
use loom::thread::spawn;

use crate::channel::{self, Receiver, Sender};
use crate::pool::Crew;
use crate::{Builder, MultiQueue, Preset, Topology, TryPopError};

type Queue = Arc<MultiQueue<u8, ()>>;

/// Explores every schedule with up to `preemptions` forced switches.
fn check(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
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
    // The thief's home is the first slot, which a scan reads before it reads the second.
    check(3, || {
        let queue = Arc::new(settings(Preset::Balanced).build().unwrap());
        let shared = queue.clone();
        let (mut thief, mut owner) = (queue.handle(), queue.handle());
        (1..=2).for_each(|key| owner.push(key, ()).unwrap());
        let scanner = spawn(move || shared.is_empty());
        // With a worse item at home, the thief takes all that the owner has. Item 2 stays queued.
        thief.push(9, ()).unwrap();
        assert_eq!(thief.pop(), Some((1, ())));
        assert!(!scanner.join().unwrap());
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
        let (queue, crew) = (queue(Preset::Exact, &[0]), Arc::new(Crew::new(2)));
        let done = Arc::new(loom::sync::atomic::AtomicUsize::new(0));
        let work = move || {
            let mut handle = queue.handle();
            while let Some((key, ())) = crew.next(&queue, &mut handle) {
                if key == 0 {
                    handle.push(1, ()).unwrap();
                }
                done.fetch_add(1, crate::sync::Ordering::Relaxed);
            }
            assert_eq!(done.load(crate::sync::Ordering::Relaxed), 2, "a worker left early");
        };
        let other = spawn(work.clone());
        work();
        other.join().unwrap();
    });
}

fn one_place() -> (Sender<u8, ()>, Receiver<u8, ()>) {
    channel::builder().queue(settings(Preset::Adaptive)).bound(1).build().unwrap()
}

// In these, a lost wake-up is a deadlock, which loom reports.

#[test]
fn a_full_channel_wakes_its_sender_and_an_empty_one_its_receiver() {
    for (bound, preemptions) in [(1, 2), (2, 1)] {
        check(preemptions, move || {
            let (tx, rx) =
                channel::builder().queue(settings(Preset::Exact)).bound(bound).build().unwrap();
            let sender = spawn(move || (0..=bound as u8).for_each(|key| tx.send(key, ()).unwrap()));
            let received = std::iter::from_fn(|| block_on(rx.recv_async()).ok()).count();
            assert_eq!(received, bound + 1);
            sender.join().unwrap();
        });
    }
}

#[test]
fn a_permit_returned_to_another_lane_wakes_its_sender() {
    check(2, || {
        let (tx, rx) =
            channel::builder().queue(settings(Preset::Balanced)).bound(2).build().unwrap();
        (1..=2).for_each(|key| tx.send(key, ()).unwrap());
        let sender = spawn(move || tx.send(3, ()));
        rx.recv().unwrap();
        sender.join().unwrap().unwrap();
    });
}

#[test]
fn a_send_that_races_a_close_is_received_or_handed_back() {
    check(3, || {
        let (tx, rx) = one_place();
        let keeps_it_open = tx.clone();
        let sender = spawn(move || tx.send(1, ()).is_ok());
        keeps_it_open.close();
        assert_eq!(rx.recv().is_ok(), sender.join().unwrap());
    });
}

#[test]
fn a_close_wakes_a_waiting_sender() {
    check(3, || {
        let (tx, rx) = one_place();
        tx.send(1, ()).unwrap();
        let sender = spawn(move || block_on(tx.send_async(2, ())).is_err());
        rx.close();
        assert!(sender.join().unwrap());
    });
}

/// Polls `future` once, and gives it back if it is still pending.
fn start<F: Future + Unpin>(mut future: F) -> Option<F> {
    Pin::new(&mut future)
        .poll(&mut Context::from_waker(Waker::noop()))
        .is_pending()
        .then_some(future)
}

#[test]
fn a_cancelled_receive_loses_no_wake_up() {
    check(3, || {
        let (tx, rx) = one_place();
        let (cancelled, other) = (start(rx.recv_async()).unwrap(), rx.clone());
        let receiver = spawn(move || other.recv());
        tx.send(1, ()).unwrap();
        drop(cancelled);
        assert_eq!(receiver.join().unwrap(), Ok((1, ())));
    });
}

#[test]
fn a_cancelled_send_loses_no_wake_up() {
    check(3, || {
        let (tx, rx) = one_place();
        tx.send(1, ()).unwrap();
        let (cancelled, other) = (start(tx.send_async(2, ())).unwrap(), tx.clone());
        let sender = spawn(move || other.send(3, ()));
        assert_eq!(rx.recv(), Ok((1, ())));
        drop(cancelled);
        sender.join().unwrap().unwrap();
        assert_eq!(rx.recv(), Ok((3, ())));
    });
}
