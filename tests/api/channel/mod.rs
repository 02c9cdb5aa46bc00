//! The channel.

mod budget;
mod domains;
mod fairness;
mod model;
mod service;
mod shedding;
mod timers;

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::{Duration, Instant};

use futures_lite::StreamExt;
use futures_lite::future::{block_on, poll_once};
use numaq::channel::*;
use numaq::{MultiQueue, Preset};

use crate::{scramble, sorted};

const MOMENT: Duration = Duration::from_millis(2);

/// A task that is polled by hand, and counts its wake-ups.
#[derive(Default)]
struct Task(AtomicUsize);

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

impl Task {
    fn poll<F: Future + Unpin>(self: &Arc<Self>, future: &mut F) -> Poll<F::Output> {
        Pin::new(future).poll(&mut Context::from_waker(&Waker::from(self.clone())))
    }

    /// Whether it has been woken since the last call.
    fn woken(&self) -> bool {
        self.0.swap(0, SeqCst) > 0
    }
}

/// A future that has been polled once, and waits.
struct Waiting<F> {
    task: Arc<Task>,
    future: Pin<Box<F>>,
}

impl<F: Future> Waiting<F> {
    #[track_caller]
    fn new(future: F) -> Self {
        let mut waiting = Self { task: Arc::default(), future: Box::pin(future) };
        assert!(waiting.poll().is_none(), "it did not wait");
        waiting
    }

    fn poll(&mut self) -> Option<F::Output> {
        match self.task.poll(&mut self.future) {
            Poll::Ready(output) => Some(output),
            Poll::Pending => None,
        }
    }

    /// Polls it if it has been woken, as an executor would.
    fn run(&mut self) -> Option<F::Output> {
        self.task.woken().then(|| self.poll())?
    }
}

#[test]
fn a_calm_channel_is_exact_and_first_in_first_out_at_any_depth() {
    for depth in [1, 3, 100, 200_000] {
        let (tx, rx) = bounded(depth as usize);
        let items = || (0..depth).map(|serial| (scramble(serial) >> 57, serial));
        items().for_each(|(key, serial)| tx.try_send(key, serial).unwrap());
        assert_eq!((tx.len(), rx.stats().active_slots), (depth as usize, 1));
        assert_eq!(tx.try_send(0, 0), Err(TrySendError::Full((0, 0))));
        assert_eq!(rx.try_iter().collect::<Vec<_>>(), sorted(items()));
    }
}

#[test]
fn one_receiver_gets_each_senders_equal_keys_in_order_at_any_load() {
    const EACH: u64 = 30_000;
    for (senders, bound) in [(1, usize::MAX), (1, 700), (3, 5), (5, 2000)] {
        let (tx, rx) = bounded(bound);
        thread::scope(|scope| {
            for (sender, tx) in std::iter::repeat_n(tx, senders).enumerate() {
                let send = move |serial| tx.send(scramble(serial) >> 62, (sender, serial)).unwrap();
                scope.spawn(|| (1..=EACH).for_each(send));
            }
            let mut latest = vec![[0; 4]; senders];
            let check = |&(key, (sender, serial)): &(u64, (usize, u64))| {
                assert!(std::mem::replace(&mut latest[sender][key as usize], serial) < serial);
            };
            assert_eq!(rx.into_iter().inspect(check).count(), senders * EACH as usize);
        });
    }
}

#[test]
fn senders_do_not_relax_a_channel_of_custom_queues() {
    let queue = MultiQueue::builder().threads(4).sequential(std::collections::VecDeque::new);
    let (tx, rx) = builder().queue(queue).build().unwrap();
    thread::scope(|scope| {
        for (sender, tx) in std::iter::repeat_n(tx, 3).enumerate() {
            scope.spawn(move || (1..100_000).for_each(|key| tx.send(key, sender).unwrap()));
        }
        let mut latest = [0; 3];
        for (key, sender) in &rx {
            assert!(std::mem::replace(&mut latest[sender], key) < key);
            assert!(key % 64 > 0 || rx.stats().active_slots == 1);
        }
    });
}

#[test]
fn shedding_and_peeking_do_not_relax_a_channel_with_one_receiver() {
    let (tx, rx) = bounded(300);
    thread::scope(|scope| {
        scope.spawn(|| {
            for serial in 1..60_000 {
                tx.force_send(scramble(serial) >> 62, serial).unwrap();
                std::hint::black_box(rx.peek_key());
            }
            tx.close();
        });
        let mut latest = [0; 4];
        for (key, serial) in &rx {
            assert!(std::mem::replace(&mut latest[key as usize], serial) < serial);
        }
    });
    assert_eq!(rx.stats().active_slots, 1);
}

pub fn panicking_waker() -> Waker {
    struct Panicking;
    impl Wake for Panicking {
        fn wake(self: Arc<Self>) {
            panic!("a waker");
        }
    }
    Waker::from(Arc::new(Panicking))
}

#[test]
fn a_waker_that_panics_costs_the_sender_nothing() {
    let (tx, rx) = bounded::<u32, ()>(1);
    let (mut future, waker) = (rx.recv_async(), panicking_waker());
    assert!(Pin::new(&mut future).poll(&mut Context::from_waker(&waker)).is_pending());
    assert_eq!((tx.send(1, ()), block_on(future)), (Ok(()), Ok((1, ()))));
    assert_eq!(tx.try_send(2, ()), Ok(()));
}

#[test]
fn a_channel_that_is_never_full_never_says_so() {
    for (preset, spare) in [(Preset::Adaptive, 0), (Preset::Balanced, 0), (Preset::Balanced, 1000)]
    {
        const THREADS: usize = 4;
        let queue = MultiQueue::builder().preset(preset).threads(THREADS);
        let (tx, rx) = builder().queue(queue).bound(THREADS + spare).build().unwrap();
        (0..spare).for_each(|_| tx.try_send(u32::MAX, ()).unwrap());
        let work = || (0..10_000).for_each(|key| _ = (tx.try_send(key, ()).unwrap(), rx.recv()));
        thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(work))));
        assert_eq!(std::iter::from_fn(|| tx.try_send(0, ()).ok()).count(), THREADS);
    }
}

#[test]
fn closing_lets_receivers_drain_and_hands_later_items_back() {
    let (tx, rx) = bounded(1);
    tx.send(1, 'a').unwrap();
    assert_eq!(tx.send_timeout(2, 'b', MOMENT), Err(SendTimeoutError::Timeout((2, 'b'))));
    thread::scope(|scope| {
        let blocked = scope.spawn(|| tx.send(3, 'c'));
        thread::sleep(MOMENT);
        assert!(rx.close() && !tx.close() && tx.is_disconnected());
        assert_eq!(blocked.join().unwrap(), Err(SendError::Disconnected((3, 'c'))));
    });
    assert_eq!(rx.recv_deadline(Instant::now()), Ok((1, 'a')));
    assert_eq!(tx.try_send(4, 'd'), Err(TrySendError::Disconnected((4, 'd'))));
    assert_eq!(rx.recv_timeout(Duration::MAX), Err(RecvTimeoutError::Disconnected));
}

#[test]
fn dropping_the_last_receiver_drops_the_items() {
    let ((tx, rx), (reply_tx, reply_rx)) = (unbounded(), unbounded::<u8, ()>());
    tx.send(0, reply_tx).unwrap();
    drop(rx.clone());
    assert!(!tx.is_disconnected());
    drop(rx);
    assert_eq!(reply_rx.try_recv(), Err(TryRecvError::Disconnected));
}

#[test]
fn headroom_is_for_urgent_keys_and_is_given_back_first() {
    let (tx, rx) = builder().bound(1000).headroom(10, |&key: &u8| key == 0).build().unwrap();
    let fits = |key| std::iter::from_fn(|| tx.try_send(key, ()).ok()).count();
    assert_eq!((fits(1), fits(0)), (990, 10));
    rx.try_iter().take(4).for_each(drop);
    assert_eq!((fits(1), fits(0)), (0, 4));
    rx.try_iter().take(15).for_each(drop);
    assert_eq!((fits(1), fits(0)), (5, 10));
}

#[test]
fn racing_senders_fill_exactly_the_bound() {
    let queue = MultiQueue::builder().preset(Preset::Balanced).threads(8);
    let (tx, rx) = builder::<u32, ()>().queue(queue).bound(80_000).build().unwrap();
    for _ in 0..3 {
        let fill = || (0..10_000).for_each(|key| tx.try_send(key, ()).unwrap());
        thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(fill))));
        assert!(tx.try_send(0, ()).is_err());
        thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(|| rx.try_iter().count()))));
    }
}

#[test]
fn a_cancelled_future_passes_its_wake_up_on() {
    let (tx, rx) = bounded::<u32, ()>(1);
    let [first, second, third, fourth] = [(); 4].map(|()| Arc::new(Task::default()));
    let (mut cancelled, mut kept) = (rx.recv_async(), rx.recv_async());
    assert!(first.poll(&mut cancelled).is_pending() && second.poll(&mut kept).is_pending());
    tx.send(1, ()).unwrap();
    assert!(first.woken() && !second.woken());
    drop(cancelled);
    assert!(second.woken());

    let (mut cancelled, mut sending) = (tx.send_async(2, ()), tx.send_async(3, ()));
    assert!(third.poll(&mut cancelled).is_pending() && fourth.poll(&mut sending).is_pending());
    assert_eq!(second.poll(&mut kept), Poll::Ready(Ok((1, ()))));
    assert_eq!(cancelled.into_inner(), Some((2, ())));
    assert!(fourth.woken());
    assert_eq!(fourth.poll(&mut sending), Poll::Ready(Ok(())));
}

#[test]
fn a_stream_that_is_no_longer_polled_swallows_no_wake_up() {
    let (tx, rx) = unbounded::<u32, ()>();
    let (mut idle, mut other) = (rx.stream(), rx.stream());
    assert!(block_on(poll_once(idle.next())).is_none());
    let mut next = Waiting::new(other.next());
    tx.send(1, ()).unwrap();
    assert_eq!(next.run(), Some(Some((1, ()))));

    // Even one that has lost a turn, and so is given way to, only costs the others one more poll.
    assert!(block_on(poll_once(idle.next())).is_none());
    let mut next = Waiting::new(rx.recv_async());
    tx.send(2, ()).unwrap();
    assert_eq!(next.run().or_else(|| next.run()), Some(Ok((2, ()))));
}

#[test]
fn tiny_channels_lose_nothing_between_sync_and_async_ends() {
    const EACH: u32 = 4000;
    for bound in [1, 2] {
        let (tx, rx) = bounded::<u32, ()>(bound);
        let send = |tx: Sender<u32, ()>, style: u32| {
            for key in style * EACH..(style + 1) * EACH {
                match style {
                    0 => tx.send(key, ()).unwrap(),
                    1 => block_on(tx.send_async(key, ())).unwrap(),
                    2 => while tx.send_timeout(key, (), MOMENT / 50).is_err() {},
                    _ => {
                        while block_on(poll_once(tx.send_async(key, ()))).is_none() {
                            thread::yield_now();
                        }
                    }
                }
            }
        };
        let receive = |style: u32| -> Vec<(u32, ())> {
            match style {
                0 => rx.iter().collect(),
                1 => block_on(rx.stream().collect()),
                2 => std::iter::from_fn(|| block_on(rx.recv_async()).ok()).collect(),
                // This one cancels most of its futures.
                _ => std::iter::from_fn(|| match block_on(poll_once(rx.recv_async())) {
                    None => Some(rx.recv_timeout(MOMENT / 50).ok()),
                    Some(result) => result.ok().map(Some),
                })
                .flatten()
                .collect(),
            }
        };
        let received = thread::scope(|scope| {
            for (style, tx) in (0..4).zip(std::iter::repeat_n(tx, 4)) {
                scope.spawn(move || send(tx, style));
            }
            let receivers: Vec<_> =
                (0..4).map(|style| scope.spawn(move || receive(style))).collect();
            sorted(receivers.into_iter().flat_map(|receiver| receiver.join().unwrap()))
        });
        assert!(received.into_iter().map(|(key, ())| key).eq(0..4 * EACH));
    }
}

#[test]
fn a_send_that_races_a_close_is_received_or_handed_back() {
    for _ in 0..300 {
        let (tx, rx) = unbounded();
        thread::scope(|scope| {
            let sender =
                scope.spawn(|| (0u32..).take_while(|&key| tx.send(key, ()).is_ok()).count());
            rx.recv().unwrap();
            rx.close();
            assert_eq!(1 + rx.iter().count(), sender.join().unwrap());
        });
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_receiver_sleeps_until_it_is_sent_something() {
    let (tx, rx) = unbounded::<u32, ()>();
    let (path_tx, path_rx) = std::sync::mpsc::channel();
    let receiver = thread::spawn(move || {
        path_tx.send(std::fs::canonicalize("/proc/thread-self").unwrap()).unwrap();
        rx.recv()
    });
    let status = path_rx.recv().unwrap().join("status");
    let activity = || {
        thread::sleep(20 * MOMENT);
        let status = std::fs::read_to_string(&status).unwrap();
        let lines =
            status.lines().filter(|line| line.starts_with("State") || line.contains("ctxt"));
        lines.collect::<String>()
    };
    // Once asleep, it is never scheduled again.
    let asleep =
        std::iter::repeat_with(activity).take(500).find(|state| state.contains("sleeping"));
    assert_eq!(asleep, Some(activity()));
    tx.send(1, ()).unwrap();
    assert_eq!(receiver.join().unwrap(), Ok((1, ())));
}
