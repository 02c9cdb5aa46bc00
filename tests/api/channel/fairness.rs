//! Who is served first, and what a waiter that is not polled holds back.

use super::*;
use crate::{eventually, meet};

/// Runs the waiters that have been woken, the newest first. Gives the one that ends, and its output.
fn served<F: Future>(waiters: &mut [Option<Waiting<F>>]) -> (usize, F::Output) {
    let run = |(index, slot): (usize, &mut Option<Waiting<F>>)| {
        let output = slot.as_mut()?.run()?;
        *slot = None;
        Some((index, output))
    };
    let mut ended: Vec<_> = waiters.iter_mut().enumerate().rev().filter_map(run).collect();
    assert_eq!(ended.len(), 1);
    ended.remove(0)
}

#[test]
fn receivers_are_served_in_order_of_arrival() {
    let (tx, rx) = unbounded();
    let mut waiters = Vec::from_iter((0..100).map(|_| Some(Waiting::new(rx.recv_async()))));
    let is_cancelled = |index: usize| scramble(index as u64).is_multiple_of(3);
    (0..100).filter(|&index| is_cancelled(index)).for_each(|index| waiters[index] = None);
    for index in (0..100).filter(|&index| !is_cancelled(index)) {
        tx.send(index, ()).unwrap();
        waiters.push(Some(Waiting::new(rx.recv_async())));
        assert_eq!(served(&mut waiters), (index, Ok((index, ()))));
    }
}

#[test]
fn senders_are_served_by_key_and_then_by_arrival() {
    let (tx, rx) = bounded(1);
    tx.send((0, String::new()), ()).unwrap();
    // These keys differ only beyond their summaries.
    let key = |index: usize| (1u64, (scramble(index as u64) % 7).to_string());
    let wait = |index| Some(Waiting::new(tx.send_async(key(index), ())));
    let mut waiters = Vec::from_iter((0..200).map(wait));
    waiters.iter_mut().step_by(3).for_each(|cancelled| *cancelled = None);
    for (_, index) in sorted((0..200).filter(|i| i % 3 > 0).map(|index| (key(index), index))) {
        rx.try_recv().unwrap();
        let newcomer = Waiting::new(tx.send_async((0, String::new()), ()));
        assert_eq!(served(&mut waiters), (index, Ok(())));
        drop(newcomer);
    }
}

#[test]
fn waiting_senders_leave_the_headroom_to_urgent_keys() {
    let (tx, rx) = builder().bound(2).headroom(1, |&key: &u8| key == 9).build().unwrap();
    tx.send(1, ()).and(tx.send(9, ())).unwrap();
    let [mut ordinary, mut urgent] = [2, 9].map(|key| Waiting::new(tx.send_async(key, ())));
    rx.recv().unwrap();
    assert_eq!((ordinary.run(), urgent.run()), (None, Some(Ok(()))));
    rx.recv().unwrap();
    assert_eq!((ordinary.run(), tx.send_timeout(9, (), Duration::ZERO)), (None, Ok(())));
    assert_eq!((rx.try_iter().count(), ordinary.run()), (2, Some(Ok(()))));
}

#[test]
fn a_kept_future_holds_back_one_item_or_place() {
    let (tx, rx) = bounded::<u32, ()>(2);
    let [mut kept, mut second, mut third] = [(); 3].map(|()| Waiting::new(rx.recv_async()));
    tx.send(1, ()).and(tx.send(2, ())).unwrap();
    assert_eq!((second.run(), third.run()), (Some(Ok((1, ()))), None));
    assert_eq!(kept.run(), Some(Ok((2, ()))));
    drop(third);

    tx.send(1, ()).and(tx.send(2, ())).unwrap();
    let [kept, mut second, mut third] = [3, 4, 5].map(|key| Waiting::new(tx.send_async(key, ())));
    assert_eq!(rx.recv_batch(&mut Vec::new(), 9), Ok(2));
    assert_eq!((second.run(), third.run()), (Some(Ok(())), None));
    drop(kept);
    assert_eq!(third.run(), Some(Ok(())));
}

#[test]
fn a_try_is_not_held_back_by_a_kept_future_and_cannot_starve_a_live_one() {
    let (tx, rx) = bounded::<u32, ()>(1);
    let [mut first, mut second] = [(); 2].map(|()| Waiting::new(rx.recv_async()));
    tx.send(1, ()).unwrap();
    assert_eq!((rx.try_recv(), first.run()), (Ok((1, ())), None));
    tx.send(2, ()).unwrap();
    assert_eq!(rx.try_recv(), Err(TryRecvError::Empty));
    assert_eq!((second.run(), first.run()), (None, Some(Ok((2, ())))));
    drop(second);

    tx.send(3, ()).unwrap();
    let mut sender = Waiting::new(tx.send_async(4, ()));
    rx.recv().unwrap();
    assert_eq!((tx.try_send(5, ()), sender.run()), (Ok(()), None));
    rx.recv().unwrap();
    assert_eq!(tx.try_send(6, ()), Err(TrySendError::Full((6, ()))));
    assert_eq!(sender.run(), Some(Ok(())));
}

#[test]
fn a_batch_leaves_the_items_that_others_were_woken_for() {
    let ((tx, rx), mut items) = (unbounded::<u32, ()>(), Vec::new());
    let mut first = Waiting::new(rx.recv_async());
    tx.send_batch(&mut vec![(1, ()), (2, ()), (3, ())]).unwrap();
    assert_eq!((rx.recv_batch(&mut items, 9), first.run()), (Ok(2), Some(Ok((3, ())))));
}

#[test]
fn a_close_ends_every_wait_whatever_is_held_back() {
    let (tx, rx) = unbounded::<u32, ()>();
    let [_kept, mut second, mut third] = [(); 3].map(|()| Waiting::new(rx.recv_async()));
    tx.send(1, ()).unwrap();
    drop(tx);
    assert_eq!((second.run(), third.run()), (Some(Ok((1, ()))), Some(Err(RecvError))));
}

/// Clients borrow one of a few tokens, give it back, and at once ask again. On one thread tokio
/// always runs them in the same order.
#[test]
fn every_client_of_a_pool_gets_its_share() {
    const CLIENTS: usize = 40;
    const LOANS: usize = 50 * CLIENTS;
    for style in ["future", "stream", "timer", "mixed"] {
        let (tx, rx) = bounded(3);
        (0..3).for_each(|_| tx.send(Instant::now(), ()).unwrap());
        let loans = Arc::new(AtomicUsize::new(0));
        let client = |index| {
            let style = if style == "mixed" { ["future", "stream"][index % 2] } else { style };
            let (tx, rx, loans) = (tx.clone(), rx.clone(), loans.clone());
            async move {
                let (mut stream, mut share) = (rx.stream(), 0);
                while loans.fetch_add(1, SeqCst) < LOANS {
                    let token = match style {
                        "future" => rx.recv_async().await.ok(),
                        "stream" => stream.next().await,
                        _ => rx.recv_due_async(|_| async {}).await.ok(),
                    };
                    tokio::task::yield_now().await;
                    tx.send(token.unwrap().0, ()).unwrap();
                    share += 1;
                }
                share
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let clients =
            async { tokio::task::JoinSet::from_iter((0..CLIENTS).map(client)).join_all().await };
        let shares = sorted(runtime.block_on(clients));
        assert!(shares[0] >= 25, "{style}: {shares:?}");
    }
}

#[test]
fn a_thread_that_asks_again_at_once_does_not_starve_the_others() {
    let (tx, rx) = bounded(1);
    tx.send(0u8, ()).unwrap();
    let served = AtomicUsize::new(0);
    let client = || {
        let mut is_first_loan = true;
        while served.load(SeqCst) < 8 {
            rx.recv().unwrap();
            served.fetch_add(std::mem::take(&mut is_first_loan).into(), SeqCst);
            thread::sleep(MOMENT / 4);
            tx.send(0, ()).unwrap();
        }
    };
    thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(client))));
    assert_eq!((served.into_inner(), rx.len()), (8, 1));
}

#[test]
fn an_idle_stream_or_sink_that_has_lost_a_turn_turns_one_future_away_at_most() {
    for items in [1, 2, 1000] {
        let (tx, rx) = bounded(items);
        let ready = |count: usize| assert_eq!(count, items);
        let mut stream = rx.stream();
        let mut next = Waiting::new(stream.next());
        tx.send(0, ()).unwrap();
        assert_eq!((rx.try_recv(), next.run()), (Ok((0, ())), None));
        (0..items).for_each(|key| tx.send(key, ()).unwrap());
        ready((0..=items).filter_map(|_| block_on(poll_once(rx.recv_async()))).count());

        let mut sink = tx.clone().into_sink();
        (0..items).for_each(|key| tx.send(key, ()).unwrap());
        let mut send = Waiting::new(futures_util::SinkExt::send(&mut sink, (0, ())));
        rx.try_recv().unwrap();
        assert_eq!((tx.try_send(0, ()), send.run()), (Ok(()), None));
        ready(rx.try_iter().count());
        ready((0..=items).filter_map(|_| block_on(poll_once(tx.send_async(0, ())))).count());
    }
}

#[test]
fn no_ordinary_sender_holds_a_place_in_the_headroom() {
    let channel = || builder().bound(2).headroom(1, |&key: &u8| key == 0).build().unwrap();
    let sends_at_once = |tx: &Sender<u8, ()>| block_on(poll_once(tx.send_async(0, ()))).is_some();

    // An urgent sender is woken for the place, and cancelled.
    let (tx, rx) = channel();
    tx.send(5, ()).and(tx.send(0, ())).unwrap();
    let [kept, cancelled] = [5, 0].map(|key| Waiting::new(tx.send_async(key, ())));
    rx.recv().unwrap();
    drop(cancelled);
    assert!(!kept.task.woken() && sends_at_once(&tx));

    // The ordinary one is woken, and then an urgent key takes the place that it may use.
    let (tx, rx) = channel();
    tx.send(5, ()).unwrap();
    let kept = Waiting::new(tx.send_async(5, ()));
    rx.recv().unwrap();
    assert!(kept.task.woken() && sends_at_once(&tx) && sends_at_once(&tx));
}

#[test]
#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "a signal keeps the sleeper from running")]
fn a_receiver_that_is_awake_takes_what_a_sleeping_thread_was_woken_for() {
    use std::os::unix::thread::JoinHandleExt;
    static STEP: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn stall(_: i32) {
        STEP.store(1, SeqCst);
        _ = eventually(|| STEP.load(SeqCst) == 2);
    }
    let ((tx, rx), (tell, told)) = (unbounded::<u32, ()>(), std::sync::mpsc::channel());
    let receiver = rx.clone();
    let sleeper = thread::spawn(move || {
        tell.send(std::fs::canonicalize("/proc/thread-self").unwrap().join("status")).unwrap();
        receiver.recv()
    });
    let status = told.recv().unwrap();
    let is_asleep = || std::fs::read_to_string(&status).unwrap().contains("sleeping");
    assert!(eventually(|| rx.stats().receiver_sleeps > 0) && eventually(is_asleep));
    // SAFETY: the handler uses only an atomic and the clock, and the thread has not been joined.
    unsafe {
        libc::signal(libc::SIGUSR2, stall as *const () as libc::sighandler_t);
        libc::pthread_kill(sleeper.as_pthread_t(), libc::SIGUSR2);
    }
    assert!(eventually(|| STEP.load(SeqCst) == 1));

    tx.send(1, ()).unwrap();
    assert_eq!(block_on(poll_once(rx.recv_async())), Some(Ok((1, ()))));
    STEP.store(2, SeqCst);
    tx.close();
    assert_eq!(sleeper.join().unwrap(), Err(RecvError));
}

#[test]
fn a_thread_that_polls_starves_no_sleeper() {
    let (tx, rx) = bounded::<u32, ()>(1);
    let served = thread::scope(|scope| {
        let receiver = scope.spawn(|| rx.recv());
        let has_received =
            eventually(|| (tx.try_send(1, ()), rx.try_recv(), receiver.is_finished()).2);
        _ = tx.try_send(1, ());
        let sender = scope.spawn(|| tx.send(2, ()));
        let has_sent = eventually(|| (rx.try_recv(), tx.try_send(1, ()), sender.is_finished()).2);
        tx.close();
        (has_received, has_sent)
    });
    assert_eq!(served, (true, true));
}

#[test]
fn workers_that_stay_busy_wake_the_next_for_the_rest_of_a_burst() {
    const WORKERS: usize = 24;
    let ((tx, rx), busy) = (unbounded(), AtomicUsize::new(0));
    let all_were_woken = thread::scope(|scope| {
        for _ in 0..WORKERS {
            scope.spawn(|| rx.recv().is_ok() && meet(&busy, WORKERS + 1));
        }
        assert!(eventually(|| rx.stats().receiver_sleeps >= WORKERS as u64));
        tx.send_batch(&mut vec![(0u8, ()); WORKERS]).unwrap();
        (meet(&busy, WORKERS + 1), tx.close()).0
    });
    assert!(all_were_woken);
}

/// The other side takes each place or item as soon as there is one, and the waiter runs only after that.
#[test]
fn a_task_loses_one_turn_at_most_to_any_kind_of_poller() {
    type Poller = fn(&Sender<u32, ()>);
    let pollers: [Poller; 2] = [|tx| _ = tx.try_send(1, ()), |tx| _ = tx.force_send(1, ())];
    for (poll, bound) in pollers.into_iter().flat_map(|poll| [(poll, 1), (poll, 1024)]) {
        let (tx, rx) = bounded::<u32, ()>(bound);
        (0..bound).for_each(|_| tx.send(1, ()).unwrap());
        let mut sender = Waiting::new(tx.send_async(2, ()));
        let is_served = |_| (_ = rx.try_recv(), poll(&tx), sender.run().is_some()).2;
        // One forced send may overrule it, if there is nothing to shed.
        assert!((0..3).any(is_served), "bound {bound}");
    }
}

/// Each `round` frees one unit and at once tries to take it. Counts those that end before a thread's `wait`.
fn rounds_lost(
    wait: impl FnOnce() + Send,
    sleeps: impl Fn() -> u64,
    round: impl Fn() -> bool,
) -> usize {
    thread::scope(|scope| {
        let waiter = scope.spawn(wait);
        while sleeps() == 0 {
            thread::yield_now();
        }
        let rounds = std::iter::repeat_with(|| (thread::sleep(MOMENT / 4), round()).1);
        rounds.take_while(|_| !waiter.is_finished()).take(1000).filter(|&has_won| has_won).count()
    })
}

#[test]
fn a_thread_that_has_lost_for_a_millisecond_gets_the_next_place_or_item() {
    for bound in [2, 1024] {
        let (tx, rx) = bounded::<u32, ()>(bound);
        let (send, asleep) = (|| tx.send(2, ()).unwrap(), || rx.stats().sender_sleeps);
        (0..bound).for_each(|_| tx.send(1, ()).unwrap());
        let lost =
            rounds_lost(send, asleep, || rx.try_recv().is_ok() && tx.try_send(1, ()).is_ok());
        assert!(lost <= 6, "try_send took {lost} places");

        let (before, shed) = (asleep(), |result| matches!(result, Ok(Some(_))));
        while tx.try_send(1, ()).is_ok() {}
        let force = || rx.try_recv().is_ok() && !shed(tx.force_send(1, ()));
        let lost = rounds_lost(send, || asleep() - before, force);
        assert!(lost <= 7, "force_send took {lost} places");

        rx.try_iter().for_each(drop);
        let take = || tx.try_send(1, ()).is_ok() && rx.try_recv().is_ok();
        let lost = rounds_lost(|| _ = rx.recv(), || rx.stats().receiver_sleeps, take);
        assert!(lost <= 6, "try_recv took {lost} items");
    }
}

#[test]
fn a_receiver_is_woken_early_in_a_large_batch_and_sees_a_small_one_whole() {
    /// Notes how many items were in when it was first woken.
    struct Witness(Receiver<u64, ()>, std::sync::OnceLock<usize>);
    impl Wake for Witness {
        fn wake(self: Arc<Self>) {
            self.1.get_or_init(|| self.0.len());
        }
    }
    for (count, seen) in [(100, 100..=100), (50_000, 1..=500)] {
        let (tx, rx) = unbounded();
        let (mut future, witness) =
            (rx.recv_async(), Arc::new(Witness(rx.clone(), Default::default())));
        let waker = Waker::from(witness.clone());
        assert!(Pin::new(&mut future).poll(&mut Context::from_waker(&waker)).is_pending());
        tx.send_batch(&mut (0..count).map(|index| (scramble(index), ())).collect()).unwrap();
        assert!(seen.contains(witness.1.get().unwrap()), "{:?}", witness.1);
        assert_eq!(rx.len() as u64, count);
    }
}
