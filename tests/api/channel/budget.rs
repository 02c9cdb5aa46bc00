//! tokio's cooperative budget is spent on progress, and on nothing else.
#![cfg(feature = "tokio")]

use futures_util::SinkExt;
use futures_util::future::select_all;

use super::*;

/// Several times the budget.
const MANY: usize = 1000;

#[tokio::test]
async fn one_poll_finds_the_free_sink_among_many_full_ones() {
    let (mut sinks, receivers): (Vec<_>, Vec<_>) =
        (0..MANY).map(|_| bounded(1)).map(|(tx, rx)| (tx.into_sink(), rx)).unzip();
    for sink in &mut sinks {
        // The sink itself holds the second.
        sink.feed((1, ())).await.and(sink.feed((2, ())).await).unwrap();
    }
    receivers[MANY - 1].try_recv().unwrap();
    tokio::task::yield_now().await;
    let any = select_all(sinks.iter_mut().map(|sink| sink.feed((3, ()))));
    assert_eq!(poll_once(any).await.map(|(_, index, _)| index), Some(MANY - 1));
}

#[tokio::test]
async fn one_poll_finds_the_due_timer_among_many_channels() {
    let channels = Vec::from_iter((0..MANY).map(|_| unbounded()));
    channels[MANY - 1].0.send(Instant::now(), ()).unwrap();
    let sleep = |due: Instant| tokio::time::sleep_until(due.into());
    let any = select_all(channels.iter().map(|(_, rx)| Box::pin(rx.recv_due_async(sleep))));
    assert_eq!(poll_once(any).await.map(|(_, index, _)| index), Some(MANY - 1));
}

#[tokio::test]
async fn a_backlog_of_due_timers_lets_other_tasks_run() {
    let (tx, rx) = unbounded();
    tx.send_batch(&mut vec![(Instant::now(), ()); MANY]).unwrap();
    let sleep = |due: Instant| tokio::time::sleep_until(due.into());
    poll_once(async { while rx.recv_due_async(sleep).await.is_ok() {} }).await;
    assert!((MANY / 2..MANY).contains(&rx.len()), "{}", rx.len());
}

#[tokio::test]
async fn many_sinks_come_to_be_ready_in_one_poll() {
    let (tx, _rx) = unbounded::<u8, ()>();
    let mut sinks = Vec::from_iter((0..MANY).map(|_| tx.clone().into_sink()));
    let mut are_ready = |context: &mut Context<'_>| {
        Poll::Ready(sinks.iter_mut().all(|sink| sink.poll_ready_unpin(context).is_ready()))
    };
    let mut polls = 0;
    while !std::future::poll_fn(&mut are_ready).await {
        polls += 1;
        assert!(polls < MANY / 50, "the same sinks spend the budget each time");
        tokio::task::yield_now().await;
    }
}
