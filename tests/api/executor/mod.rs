//! The executor: order, the bound, cancelling, panics and the end.

mod workers;

use std::future::{pending, poll_fn};
use std::panic::{catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::task::{Context, Poll};
use std::thread;

use futures_lite::future::{block_on, yield_now};
use numaq::executor::{SpawnError, Task};
use numaq::{Executor, channel};

use crate::scramble;

fn one_worker() -> Executor<u64> {
    Executor::builder().workers(1).build().unwrap()
}

/// Keeps a worker busy until the result is dropped.
pub fn occupy(executor: &Executor<u64>) -> mpsc::Sender<()> {
    let ((started, has_started), (gate, wait)) = (mpsc::channel(), mpsc::channel());
    executor.spawn(0, move || (started.send(()), wait.recv())).unwrap();
    has_started.recv().unwrap();
    gate
}

/// Has one worker finish all that is queued.
fn catch_up(executor: &Executor<u64>) {
    executor.spawn(u64::MAX, || ()).unwrap().join().unwrap();
}

#[test]
fn jobs_run_by_key_and_then_by_arrival() {
    let (executor, (ran, order)) = (one_worker(), mpsc::channel());
    let gate = occupy(&executor);
    let jobs = Vec::from_iter((0..2000).map(|serial| (scramble(serial) % 7, serial)));
    for &job in &jobs {
        let ran = ran.clone();
        match job.1 % 3 {
            0 => executor.spawn_future(job.0, async move { ran.send(job) }).map(drop).unwrap(),
            _ => executor.spawn(job.0, move || ran.send(job)).map(drop).unwrap(),
        }
    }
    drop((gate, ran));
    assert_eq!(Vec::from_iter(order), crate::sorted(jobs));
}

#[test]
fn a_woken_future_is_queued_at_its_key_even_if_the_executor_is_full() {
    let executor = Executor::builder().workers(1).bound(2).build().unwrap();
    let ((ran, order), (wake, woken)) = (mpsc::channel(), channel::unbounded::<u64, u64>());
    let own = ran.clone();
    executor.spawn_future(5, async move { own.send(woken.recv_async().await.unwrap().0) }).unwrap();
    catch_up(&executor);

    let gate = occupy(&executor);
    for (key, ran) in [(9, ran.clone()), (1, ran)] {
        executor.spawn(key, move || ran.send(key)).unwrap();
    }
    wake.send(5, 0).unwrap();
    assert_eq!(executor.stats().channel.len, 3);
    drop(gate);
    assert_eq!(Vec::from_iter(order), [1, 5, 9]);
}

#[test]
fn a_full_or_shut_executor_hands_the_job_back_and_says_which() {
    let executor = Executor::builder().workers(1).bound(300).build().unwrap();
    for _ in 0..3 {
        let gate = occupy(&executor);
        let tasks = Vec::from_iter(std::iter::from_fn(|| executor.spawn(1, || ()).ok()));
        assert_eq!(tasks.len(), 300);
        assert!(matches!(executor.spawn(0, || 7), Err(SpawnError::Full(job)) if job() == 7));
        let Err(SpawnError::Full(job)) = executor.spawn_future(0, async { 7 }) else { panic!() };
        assert_eq!(block_on(job), 7);
        drop(gate);
        tasks.into_iter().for_each(|task| task.join().unwrap());
    }
    executor.shutdown();
    assert!(matches!(executor.spawn(0, || 7), Err(SpawnError::ShutDown(job)) if job() == 7));
    assert!(matches!(executor.spawn_future(0, async {}), Err(SpawnError::ShutDown(_))));
    assert_eq!(executor.stats().channel.refused, 9);
}

#[test]
fn cancelling_a_queued_job_drops_it_and_frees_its_place_at_once() {
    let (executor, token) =
        (Executor::builder().workers(1).bound(3).build().unwrap(), Arc::new(()));
    let gate = occupy(&executor);
    let [first, closure, future] = [(); 3].map(|()| token.clone());
    let first = executor.spawn(1, move || drop(first)).unwrap();
    let closure = executor.spawn(1, move || drop(closure)).unwrap();
    let future = executor.spawn_future(1, async move { drop(future) }).unwrap();
    for (task, left) in [(closure, 3), (future, 2)] {
        assert!(task.cancel() && task.cancel());
        assert_eq!(Arc::strong_count(&token), left);
        assert!(task.join().unwrap_err().is_cancelled());
    }
    assert_eq!(std::iter::from_fn(|| executor.spawn(1, || ()).ok()).count(), 2);
    drop(gate);
    executor.shutdown();
    assert!(!first.cancel() && first.join().is_ok());
    assert_eq!(executor.stats().cancelled, 2);
}

#[test]
fn a_started_job_is_cancelled_only_at_a_wait() {
    let (executor, both) = (one_worker(), Arc::new(Barrier::new(2)));
    let pause = |both: Arc<Barrier>| move || (0..2).for_each(|_| _ = both.wait());
    let cancel_midway = |task: Task<()>| {
        both.wait();
        assert!(!task.cancel());
        both.wait();
        task.join().map_err(|error| error.is_cancelled())
    };
    assert_eq!(cancel_midway(executor.spawn(0, pause(both.clone())).unwrap()), Ok(()));
    for waits in [false, true] {
        let pause = pause(both.clone());
        let future = async move {
            pause();
            if waits {
                pending::<()>().await;
            }
        };
        let expected = if waits { Err(true) } else { Ok(()) };
        assert_eq!(cancel_midway(executor.spawn_future(0, future).unwrap()), expected);
    }

    // One that is waiting needs no worker for it.
    let waiting = executor.spawn_future(0, pending::<()>()).unwrap();
    let _gate = occupy(&executor);
    assert!(!waiting.cancel());
    assert!(waiting.join().unwrap_err().is_cancelled());
    assert_eq!(executor.stats().cancelled, 2);
}

#[test]
fn a_waiting_future_is_dropped_by_its_cancellation_even_beside_an_idle_worker() {
    let (executor, held) = (one_worker(), Arc::new(()));
    for _ in 0..2000 {
        let own = held.clone();
        let task = executor.spawn_future(0, async move { (pending::<()>().await, own) }).unwrap();
        catch_up(&executor);
        assert!(!task.cancel());
        assert_eq!((task.is_finished(), Arc::strong_count(&held)), (true, 1));
    }
    assert_eq!(executor.stats().cancelled, 2000);
}

#[test]
fn an_awaiter_whose_waker_panics_harms_nobody() {
    let (executor, waker) = (one_worker(), crate::channel::panicking_waker());
    let gate = occupy(&executor);
    let mut tasks = [1, 2].map(|number| executor.spawn(0, move || number).unwrap());
    for task in &mut tasks {
        assert!(Pin::new(task).poll(&mut Context::from_waker(&waker)).is_pending());
    }
    assert!(tasks[0].cancel());
    drop(gate);
    catch_up(&executor);
    assert_eq!(tasks.map(|task| task.join().ok()), [None, Some(2)]);
}

#[test]
#[should_panic = "already given its result"]
fn a_result_that_was_taken_is_not_mistaken_for_a_cancellation() {
    let mut task = one_worker().spawn(0, || 1).unwrap();
    assert_eq!((block_on(&mut task).ok(), task.is_finished()), (Some(1), true));
    _ = task.join();
}

struct PanicsOnDrop;

impl Drop for PanicsOnDrop {
    fn drop(&mut self) {
        resume_unwind(Box::new("a drop"));
    }
}

#[test]
fn a_panic_is_the_tasks_error_and_the_worker_goes_on() {
    let executor = one_worker();
    let closure = executor.spawn(0, || resume_unwind(Box::new(7u8))).unwrap();
    let future = executor.spawn_future(0, async {
        yield_now().await;
        resume_unwind(Box::new(7u8))
    });
    for task in [closure, future.unwrap()] {
        let error = Task::<()>::join(task).unwrap_err();
        assert_eq!(error.into_panic().unwrap().downcast_ref(), Some(&7u8));
    }
    assert_eq!(executor.stats().panicked, 2);
}

#[test]
fn a_drop_that_panics_harms_nobody() {
    let executor = one_worker();
    let holding = |held: PanicsOnDrop| poll_fn(move |_| (&held, Poll::<()>::Pending).1);
    let started = executor.spawn_future(0, holding(PanicsOnDrop)).unwrap();
    drop(executor.spawn_future(0, holding(PanicsOnDrop)));
    let gate = occupy(&executor);
    drop(executor.spawn(0, || PanicsOnDrop));
    drop(executor.spawn(0, || resume_unwind(Box::new(PanicsOnDrop))));
    let held = PanicsOnDrop;
    assert!(executor.spawn(0, move || drop(held)).unwrap().cancel());
    assert!(executor.spawn_future(0, holding(PanicsOnDrop)).unwrap().cancel());
    assert!(!started.cancel());
    drop(gate);
    catch_up(&executor);
    executor.shutdown();
}

#[test]
fn a_shutdown_waits_for_a_future_that_is_woken_later() {
    let (executor, (wake, woken)) = (one_worker(), channel::unbounded::<u64, u64>());
    let task = executor.spawn_future(0, async move { woken.recv_async().await }).unwrap();
    thread::scope(|scope| {
        let shutdowns =
            [(); 2].map(|()| scope.spawn(|| (executor.shutdown(), task.is_finished()).1));
        while executor.spawn(0, || ()).is_ok() {
            thread::yield_now();
        }
        wake.send(1, 2).unwrap();
        assert_eq!(shutdowns.map(|shutdown| shutdown.join().unwrap()), [true; 2]);
    });
    assert_eq!(task.join().unwrap(), Ok((1, 2)));
}

#[test]
fn dropping_the_last_handle_finishes_the_jobs_and_ends_the_workers() {
    thread_local!(static ALIVE: Mutex<Option<mpsc::Sender<()>>> = const { Mutex::new(None) });
    let (executor, (alive, has_ended)) = (one_worker(), mpsc::channel());
    let gate = occupy(&executor);
    let task = executor.spawn_future(0, async {
        yield_now().await;
        ALIVE.with(|own| *own.lock().unwrap() = Some(alive));
    });
    drop((executor, gate));
    task.unwrap().join().unwrap();
    assert!(has_ended.recv().is_err());
}

#[test]
fn a_job_that_joins_or_shuts_down_its_own_executor_does_not_hang() {
    let (executor, other) = (one_worker(), one_worker());
    let own = executor.clone();
    let job = move || {
        assert_eq!(other.spawn(0, || 7).unwrap().join().unwrap(), 7);
        let child = own.spawn(0, || ()).unwrap();
        let message = catch_unwind(|| child.join()).unwrap_err();
        let sibling = own.spawn(0, || ()).unwrap();
        own.shutdown();
        assert!(own.spawn(0, || ()).is_err());
        (message, sibling)
    };
    let (message, sibling) = executor.spawn(0, job).unwrap().join().unwrap();
    assert!(message.downcast_ref::<&str>().unwrap().contains("await the task"));
    sibling.join().unwrap();
}

#[test]
fn a_task_is_awaited_on_another_runtime() {
    let (executor, runtime) = (one_worker(), tokio::runtime::Runtime::new().unwrap());
    let sum = runtime.spawn(async move {
        let mut sum = 0;
        for key in 0..1000 {
            sum += executor.spawn(key, move || key).unwrap().await.unwrap();
        }
        sum
    });
    assert_eq!(runtime.block_on(sum).unwrap(), 499_500);
}
