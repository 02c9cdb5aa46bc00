//! Model checks of the channel's waits. `make loom` runs them.

mod domains;
mod turns;

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use loom::future::block_on;
use loom::thread::spawn;

use crate::channel::{self, Receiver, Sender};
use crate::loom_tests::check;
use crate::{Builder, Key, MultiQueue, Preset, Topology};

/// Two slots in one domain.
fn settings<K: Key>(preset: Preset) -> Builder<K, ()> {
    let machine = Topology::discover().unwrap();
    let topology = machine.restrict_to_cpus(&[machine.cpus()[0].id]).unwrap();
    let builder = MultiQueue::builder().preset(preset).topology(topology);
    builder.threads(if preset == Preset::Paper { 1 } else { 2 })
}

fn one_place() -> (Sender<u8, ()>, Receiver<u8, ()>) {
    channel::builder().queue(settings(Preset::Adaptive)).bound(1).build().unwrap()
}

// In these, a lost wake-up is a deadlock, which loom reports.

#[test]
fn a_full_channel_wakes_its_sender_and_an_empty_one_its_receiver() {
    for (bound, preemptions) in [(1, 1), (2, 1)] {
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
fn a_place_freed_in_another_shard_wakes_its_sender() {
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
    check(2, || {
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

#[test]
fn a_batch_wakes_a_receiver_for_each_item() {
    check(1, || {
        let (tx, rx) = channel::builder().queue(settings(Preset::Exact)).build().unwrap();
        let (first, other) = (start(rx.recv_async()).unwrap(), rx.clone());
        let second = spawn(move || other.recv().unwrap().0);
        tx.send_batch(&mut vec![(1u8, ()), (2, ())]).unwrap();
        assert_eq!(second.join().unwrap() + block_on(first).unwrap().0, 3);
    });
}

/// A waker that counts its calls.
#[derive(Default)]
struct Count(AtomicUsize);

impl Wake for Count {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Relaxed);
    }
}

/// The senders use different slots, so no slot's lock shows one's item to the other's count.
#[test]
fn two_senders_at_once_wake_two_receivers() {
    check(1, || {
        let (tx, rx) = channel::builder().queue(settings(Preset::Balanced)).build().unwrap();
        let count = Arc::new(Count::default());
        let (waker, mut futures) = (Waker::from(count.clone()), [rx.recv_async(), rx.recv_async()]);
        for future in &mut futures {
            assert!(Pin::new(future).poll(&mut Context::from_waker(&waker)).is_pending());
        }
        let other = tx.clone();
        let sender = spawn(move || other.send(1u8, ()).unwrap());
        tx.send(2, ()).unwrap();
        sender.join().unwrap();
        assert_eq!(count.0.load(Relaxed), 2);
    });
}

#[test]
fn a_receiver_that_spins_hides_no_item_from_one_that_sleeps() {
    check(1, || {
        let (tx, rx) = channel::builder().queue(settings(Preset::Exact)).build().unwrap();
        let count = Arc::new(Count::default());
        let (waker, mut sleeper) = (Waker::from(count.clone()), rx.recv_async());
        assert!(Pin::new(&mut sleeper).poll(&mut Context::from_waker(&waker)).is_pending());
        let other = rx.clone();
        let spinner = spawn(move || other.recv().unwrap());
        tx.send_batch(&mut vec![(1u8, ()), (2, ())]).unwrap();
        spinner.join().unwrap();
        assert_eq!(count.0.load(Relaxed), 1);
    });
}

#[test]
fn a_receiver_whose_item_is_taken_gets_the_next() {
    check(1, || {
        let (tx, rx) = one_place();
        let other = rx.clone();
        let receiver = spawn(move || block_on(other.recv_async()));
        tx.send(1, ()).unwrap();
        if rx.try_recv().is_ok() {
            tx.send(1, ()).unwrap();
        }
        assert_eq!(receiver.join().unwrap(), Ok((1, ())));
    });
}

#[test]
fn a_channel_with_a_free_place_is_not_full() {
    for preset in [Preset::Exact, Preset::Balanced] {
        check(1, move || {
            let (tx, rx) = channel::builder().queue(settings(preset)).bound(2).build().unwrap();
            tx.send(1u8, ()).unwrap();
            tx.send(2, ()).unwrap();
            let ends = (tx.clone(), rx.clone());
            let swap = |(tx, rx): &(Sender<u8, ()>, Receiver<u8, ()>)| {
                rx.recv().unwrap();
                tx.try_send(3, ()).unwrap();
            };
            let other = spawn(move || swap(&ends));
            let ends = (tx, rx);
            swap(&ends);
            other.join().unwrap();
        });
    }
}

#[test]
fn retain_wakes_a_waiting_sender() {
    check(3, || {
        let (tx, rx) = one_place();
        tx.send(1, ()).unwrap();
        let sender = spawn(move || tx.send(2, ()));
        rx.retain(|&key, ()| key == 2).unwrap();
        sender.join().unwrap().unwrap();
    });
}

#[test]
fn a_forced_send_that_races_a_receive_loses_nothing() {
    check(1, || {
        let (tx, rx) = one_place();
        tx.send(2, ()).unwrap();
        let sender = spawn(move || tx.force_send(1, ()).unwrap());
        let received: u8 = rx.iter().map(|(key, ())| key).sum();
        assert_eq!(received + sender.join().unwrap().map_or(0, |(key, ())| key), 3);
    });
}

#[test]
fn a_close_wakes_those_who_wait_for_it() {
    check(3, || {
        let (tx, rx) = one_place();
        let waiter = spawn(move || tx.wait_closed());
        drop(rx);
        waiter.join().unwrap();
    });
}

/// A timer for which no time passes, so that only the channel can end a real wait.
async fn frozen(due: Instant) {
    if due > Instant::now() {
        std::future::pending().await
    }
}

#[test]
fn an_earlier_key_or_the_end_wakes_a_receiver_of_timers() {
    for has_later_item in [false, true] {
        check(1, move || {
            let (tx, rx) = channel::builder().queue(settings(Preset::Exact)).build().unwrap();
            let now = Instant::now();
            if has_later_item {
                tx.send(now + Duration::from_secs(3600), ()).unwrap();
            }
            let receiver =
                spawn(move || [(); 2].map(|()| block_on(rx.recv_due_async(frozen)).ok()));
            tx.send(now, ()).unwrap();
            tx.close();
            tx.retain(|&due, ()| due == now).unwrap();
            assert_eq!(receiver.join().unwrap(), [Some((now, ())), None]);
        });
    }
}

#[test]
fn receivers_of_timers_pass_the_lead_on() {
    check(2, || {
        let (tx, rx) = channel::builder().queue(settings(Preset::Exact)).build().unwrap();
        let now = Instant::now();
        tx.send_batch(&mut vec![(now, ()), (now, ())]).unwrap();
        let other = rx.clone();
        let receiver = spawn(move || other.recv_due());
        assert_eq!([rx.recv_due(), receiver.join().unwrap()], [Ok((now, ())); 2]);
    });
}
