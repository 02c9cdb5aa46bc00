//! Receiving items when they are due.

use std::cell::RefCell;

use super::*;

const HOUR: Duration = Duration::from_secs(3600);

/// A timer whose clock stands at `now`.
fn frozen(now: Instant) -> impl Fn(Instant) -> Pin<Box<dyn Future<Output = ()>>> {
    move |due| if due <= now { Box::pin(async {}) } else { Box::pin(std::future::pending()) }
}

#[test]
fn each_item_is_received_once_and_never_early() {
    let (tx, rx) = bounded(50);
    let receive = || {
        let items = std::iter::from_fn(|| rx.recv_due().ok());
        Vec::from_iter(items.inspect(|&(due, _)| assert!(due <= Instant::now())))
    };
    let received = thread::scope(|scope| {
        let receivers = [(); 3].map(|()| scope.spawn(receive));
        for serial in 0..500 {
            let delay = Duration::from_micros(scramble(serial) % 3000);
            tx.send(Instant::now() + delay, serial).unwrap();
        }
        tx.close();
        receivers.map(|receiver| receiver.join().unwrap()).concat()
    });
    assert!(sorted(received.into_iter().map(|(_, serial)| serial)).into_iter().eq(0..500));
}

#[test]
fn only_an_earlier_key_wakes_a_sleeper() {
    let ((tx, rx), now, sleeps) = (unbounded(), Instant::now(), RefCell::new(Vec::new()));
    let sleep_until = |due| {
        sleeps.borrow_mut().push(due);
        frozen(now)(due)
    };
    let mut waiting = Waiting::new(rx.recv_due_async(sleep_until));
    for hours in [2, 3, 2, 1] {
        tx.send(now + hours * HOUR, u64::from(hours)).unwrap();
        assert_eq!(waiting.run(), None);
    }
    tx.send_batch(&mut vec![(now + HOUR, 1), (now, 0)]).unwrap();
    assert_eq!(waiting.run(), Some(Ok((now, 0))));
    assert_eq!(*sleeps.borrow(), [now + 2 * HOUR, now + HOUR, now]);
}

#[test]
fn a_sleeper_learns_when_a_closed_channel_loses_its_last_item() {
    for way in 0..3 {
        let ((tx, rx), due) = (unbounded(), Instant::now() + HOUR);
        tx.send(due, ()).unwrap();
        drop(tx);
        let mut waiting = Waiting::new(rx.recv_due_async(|_| std::future::pending::<()>()));
        match way {
            0 => rx.retain(|_, _| false).unwrap(),
            1 => _ = rx.remove(&due),
            _ => _ = rx.recv(),
        }
        assert_eq!(waiting.run(), Some(Err(RecvError)));
    }
}

#[test]
fn a_cancelled_sleeper_hands_over_to_the_next() {
    let ((tx, rx), now) = (bounded(1), Instant::now());
    tx.send(now + HOUR, 1u64).unwrap();
    let [first, mut second] = [(); 2].map(|()| Waiting::new(rx.recv_due_async(frozen(now))));
    drop(first);
    assert_eq!(second.run(), None);
    tx.force_send(now, 2).unwrap();
    assert_eq!(second.run(), Some(Ok((now, 2))));
}

#[test]
#[cfg(feature = "tokio")]
fn a_timer_that_has_ended_is_not_polled_again_when_the_budget_is_spent() {
    use tokio::task::coop::{consume_budget, has_budget_remaining};
    let ((tx, rx), due) = (unbounded(), Instant::now() + 10 * MOMENT);
    tx.send(due, ()).unwrap();
    // An async block panics if it is polled after its end.
    let greedy_sleep = |due: Instant| async move {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        while has_budget_remaining() {
            consume_budget().await;
        }
    };
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(rx.recv_due_async(greedy_sleep)), Ok((due, ())));
}

#[test]
fn a_due_item_waits_for_no_leader_until_that_starves() {
    let ((tx, rx), now) = (unbounded::<_, u64>(), Instant::now());
    let receive = || rx.recv_due_async(frozen(now));
    let mut leader = Waiting::new(receive());
    tx.send(now, 1).unwrap();
    assert_eq!((rx.recv_due(), leader.run()), (Ok((now, 1)), None));
    tx.send(now, 2).unwrap();
    let _newcomer = Waiting::new(receive());
    assert_eq!(leader.run(), Some(Ok((now, 2))));
}

#[test]
fn only_the_callers_timer_says_when_an_item_is_due() {
    let ((tx, rx), now) = (unbounded::<_, u64>(), Instant::now());
    tx.send(now, 1).and(tx.send(now + HOUR, 2)).and(tx.send(now + 2 * HOUR, 3)).unwrap();
    drop(Waiting::new(rx.recv_due_async(frozen(now - MOMENT))));
    let receive = || block_on(poll_once(rx.recv_due_async(frozen(now + HOUR))));
    assert_eq!([(); 3].map(|()| receive()), [Some(Ok((now, 1))), Some(Ok((now + HOUR, 2))), None]);
}

#[tokio::test(start_paused = true)]
async fn a_paused_clock_fires_each_timer_on_time_with_one_sleep() {
    let now = || tokio::time::Instant::now().into_std();
    let ((tx, rx), start, mut sleeps) = (unbounded::<(Instant, u8), ()>(), now(), 0);
    let keys =
        [(start + MOMENT, 0), (start + HOUR, 1), (start + 2 * HOUR, 2), (start + 3 * HOUR, 3)];
    keys.into_iter().for_each(|key| tx.send(key, ()).unwrap());
    // The real clock has passed the first, and one is cancelled while the receiver sleeps for it.
    thread::sleep(2 * MOMENT);
    let canceller = tx.clone();
    tokio::spawn(async move {
        tokio::time::sleep(HOUR / 2).await;
        canceller.remove(&keys[1]).unwrap();
    });
    let mut sleep_until = |due: Instant| {
        sleeps += 1;
        tokio::time::sleep_until(due.into())
    };
    for key @ (due, _) in [keys[0], keys[2], keys[3]] {
        assert_eq!(rx.recv_due_async(&mut sleep_until).await, Ok((key, ())));
        assert!((due..due + MOMENT).contains(&now()));
    }
    assert_eq!(sleeps, keys.len());
}

#[test]
fn a_thread_whose_timer_is_cancelled_gets_the_next() {
    let (tx, rx) = unbounded::<(Instant, u8), ()>();
    tx.send((Instant::now() + HOUR, 0), ()).unwrap();
    thread::scope(|scope| {
        let receiver = scope.spawn(|| rx.recv_due());
        while tx.stats().receiver_sleeps == 0 {
            thread::yield_now();
        }
        tx.remove(&tx.peek_worst_key().unwrap()).unwrap();
        let next = (Instant::now() + MOMENT, 1);
        tx.send(next, ()).unwrap();
        assert_eq!(receiver.join().unwrap(), Ok((next, ())));
    });
}

#[test]
fn a_later_key_wakes_no_sleeper_whatever_its_id() {
    let ((tx, rx), now) = (unbounded(), Instant::now());
    tx.send((now + HOUR, numaq::ByOrd(1u8)), ()).unwrap();
    let waiting = Waiting::new(rx.recv_due_async(frozen(now)));
    tx.send((now + 2 * HOUR, numaq::ByOrd(0)), ()).unwrap();
    assert!(!waiting.task.woken());
}

#[test]
fn a_call_of_recv_due_is_enough_to_infer_the_key() {
    let (tx, rx) = unbounded::<_, ()>();
    drop(tx);
    assert_eq!(rx.recv_due().map(|(due, ())| due.elapsed()), Err(RecvError));
}
