//! Refuses the n-th allocation, reserve, bind, commit and touch, and all later ones, for every n.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use numaq::channel::{self, TrySendError};
use numaq::{BuildError, MultiQueue, Preset, Topology};

use crate::spy::{self, Request};
use crate::{PRESETS, scramble};

const ITEMS: u64 = 40_000;

/// Says whether anything failed.
fn survives(preset: Preset, request: Request, granted: u64) -> bool {
    let builder = MultiQueue::<u64, [u64; 3]>::builder().preset(preset).threads(2);
    let builder = builder.topology(Topology::discover().unwrap()).capacity(500).prefault(true);
    // Otherwise a refused binding is no error.
    let builder = builder.strict_binding(request == Request::Bind);
    spy::refuse_after(request, granted);
    let queue = match builder.build() {
        Ok(queue) => queue,
        Err(error) => {
            assert!(
                matches!(error, BuildError::Memory(_)) && error.to_string().contains("cannot"),
                "{error}"
            );
            return true;
        }
    };
    let mut outside = Vec::new();
    for index in 0..ITEMS / 2 {
        if let Err(error) = queue.push(scramble(index), [index; 3]) {
            assert!(error.to_string().contains("cannot grow"), "{error}");
            outside.push(error.into_inner());
        }
    }
    let mut batch = (ITEMS / 2..ITEMS).map(|index| (scramble(index), [index; 3])).collect();
    let batch_failed = queue.push_batch(&mut batch).is_err();
    assert_eq!(batch_failed, !batch.is_empty());
    outside.extend(batch);
    assert_eq!(queue.stats().refused, outside.len() as u64);
    let failed = queue.retain(|_, _| true).is_err() || !outside.is_empty();

    // While memory is still refused, pops work, and the room that they free is used again.
    let half = queue.len() / 2;
    assert_eq!(queue.handle().pop_batch(&mut outside, half), half);
    if half > 500 {
        outside.drain(..100).for_each(|(key, value)| queue.push(key, value).unwrap());
    }
    queue.shrink_to_fit();

    spy::grant_all();
    assert_eq!(queue.push_batch(&mut outside).is_err(), !outside.is_empty());
    assert!(outside.is_empty() || request == Request::Bind);
    let mut found: Vec<_> =
        queue.drain().chain(outside).map(|(key, [index, ..])| (index, key)).collect();
    found.sort_unstable();
    assert!(found.into_iter().eq((0..ITEMS).map(|index| (index, scramble(index)))));
    failed
}

/// Refuses the first such request, then the second, and so on, with every preset.
fn refuse_each(request: Request) {
    for preset in PRESETS {
        let fails = |&granted: &u64| {
            let case = move || (survives(preset, request, granted), spy::grant_all()).0;
            std::thread::spawn(case).join().unwrap()
        };
        let cases = (0..).take_while(fails).count();
        eprintln!("{preset:?}: refused each of {cases} requests to {request:?}");
        assert!(cases >= 2);
    }
}

#[test]
fn every_refusal_is_a_clear_error_and_loses_nothing() {
    [Request::Reserve, Request::Commit, Request::Touch].into_iter().for_each(refuse_each);
}

#[test]
fn so_is_every_refusal_to_bind() {
    crate::child::on_two_nodes(|| {
        match MultiQueue::<u8, ()>::builder().strict_binding(true).build() {
            Ok(_) => refuse_each(Request::Bind),
            Err(_) => eprintln!("skipped, as binding never works here"),
        }
    });
}

/// An item that needs a drop, which it counts.
struct Counted<'a>(&'a AtomicU64, #[expect(dead_code)] [u64; 2]);

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Relaxed);
    }
}

/// A queue's whole life on a new thread, whose heap runs out. Says whether it did.
fn survives_the_heap(preset: Preset, granted: u64) -> bool {
    const ITEMS: u64 = 12_000;
    let drops = AtomicU64::new(0);
    let item = || Counted(&drops, [0; 2]);
    let queue = MultiQueue::builder().preset(preset).threads(2).build().unwrap();
    queue.push(0, item()).unwrap();
    let mut batch: Vec<_> = (1..100).map(|key| (key, item())).collect();
    let life = || {
        let before = spy::count(Request::Allocate);
        spy::refuse_after(Request::Allocate, granted);
        let first = queue.pop().is_some();
        let batch_failed = queue.push_batch(&mut batch).is_err();
        let pushed = (100..ITEMS).filter(|&index| queue.push(scramble(index), item()).is_ok());
        let full = pushed.count() + 99 - batch.len();
        let mut refused = 0;
        let retained = queue.retain(|key, _| key % 3 == 0 || (refused += 1, false).1).is_ok();
        queue.shrink_to_fit();
        let popped = queue.handle().pop().into_iter().chain(queue.drain().take(full / 10)).count();
        let left = queue.len();
        drop(queue);
        spy::grant_all();
        assert!(first && batch_failed != batch.is_empty());
        assert_eq!(refused + popped + left, full);
        let ran_out = spy::count(Request::Allocate) - before > granted;
        assert!(ran_out || retained && full as u64 == ITEMS - 1);
        ran_out
    };
    let ran_out = std::thread::scope(|scope| scope.spawn(life).join().unwrap());
    drop(batch);
    assert_eq!(drops.into_inner(), ITEMS);
    ran_out
}

#[test]
fn an_exhausted_heap_aborts_nothing_and_loses_nothing() {
    for preset in PRESETS {
        let cases = (0..).take_while(|&granted| survives_the_heap(preset, granted)).count();
        eprintln!("{preset:?}: refused each of {cases} allocations");
        assert!(cases >= 8);
    }
}

#[test]
fn a_new_thread_shares_a_custom_queue_if_it_cannot_have_its_own() {
    let builder = MultiQueue::builder().threads(4).sequential(std::collections::VecDeque::new);
    let queue = builder.build().unwrap();
    let mut owner = queue.handle();
    (0..20).for_each(|key| owner.push(key, ()).unwrap());
    for granted in 0..10 {
        let pop = || {
            spy::refuse_after(Request::Allocate, granted);
            (queue.pop(), spy::grant_all()).0
        };
        assert!(std::thread::scope(|scope| scope.spawn(pop).join().unwrap()).is_some());
    }
    assert_eq!(queue.len(), 10);
}

#[test]
fn a_channel_hands_the_item_back_and_keeps_its_room() {
    let (tx, rx) = channel::bounded(1);
    spy::refuse_after(Request::Allocate, 0);
    let refused = tx.try_send(1, 'a');
    spy::grant_all();
    assert_eq!(refused, Err(TrySendError::OutOfMemory((1, 'a'))));
    assert_eq!((tx.try_send(2, 'b'), rx.recv()), (Ok(()), Ok((2, 'b'))));
}

#[test]
fn an_executor_hands_back_a_job_that_finds_no_memory_and_cancels_a_future_that_wakes_to_none() {
    use numaq::executor::SpawnError;
    const BOUND: u64 = 100_000;
    let executor = numaq::Executor::builder().workers(1).bound(BOUND as usize).build().unwrap();
    let (wake, woken) = channel::unbounded::<u64, ()>();
    let waiting = executor.spawn_future(u64::MAX, async move { woken.recv_async().await }).unwrap();
    let both = std::sync::Arc::new(std::sync::Barrier::new(2));
    let worker = both.clone();
    executor.spawn(u64::MAX, move || (worker.wait(), worker.wait())).unwrap();
    both.wait();

    spy::refuse_after(Request::Commit, 0);
    let (queued, error) =
        (0..).find_map(|key| Some((key, executor.spawn(key, move || key).err()?))).unwrap();
    assert!(matches!(error, SpawnError::OutOfMemory(job) if job() == queued));
    let error = executor.spawn_future(u64::MAX, std::future::ready(7)).unwrap_err();
    assert!(matches!(error, SpawnError::OutOfMemory(job) if job.clone().into_inner() == 7));
    wake.send(0, ()).unwrap();
    assert!(waiting.join().unwrap_err().is_cancelled());

    spy::grant_all();
    let places = std::iter::from_fn(|| executor.spawn(0, || ()).ok()).count() as u64;
    both.wait();
    executor.shutdown();
    assert_eq!((queued + places, executor.stats().cancelled), (BOUND, 1));
}
