//! The worker pool.

use std::convert::Infallible;
use std::panic::{catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use numaq::{CpuId, PinOrder, PoolError, Preset, PushError};

use crate::{PRESETS, meet, queue};

#[test]
fn a_tree_of_tasks_runs_to_its_last_leaf() {
    for preset in PRESETS {
        let queue = queue(preset, 6);
        queue.push(0u8, ()).unwrap();
        let counts = queue.pool().run_with(
            |_| 0u32,
            |count, handle, depth, ()| {
                *count += 1;
                (0..2).filter(|_| depth < 14).try_for_each(|_| handle.push(depth + 1, ()))
            },
        );
        assert_eq!(counts.unwrap().iter().sum::<u32>(), (1 << 15) - 1);
        assert!(queue.is_empty());
    }
}

#[test]
fn idle_workers_wait_for_a_slow_task_and_then_share_its_children() {
    let queue = queue::<u32, ()>(Preset::Balanced, 3);
    let busy = AtomicUsize::new(0);
    queue.push(0, ()).unwrap();
    let run = queue.pool().run(|handle, key, ()| {
        if key == 0 {
            std::thread::sleep(Duration::from_millis(30));
            return (1..=3).try_for_each(|key| handle.push(key, ()));
        }
        assert!(meet(&busy, 3), "a worker has stayed idle");
        Ok::<_, PushError<_, _>>(())
    });
    run.unwrap();
    assert_eq!(busy.into_inner(), 3);
}

#[test]
fn a_panic_or_an_error_stops_an_endless_run_and_reaches_the_caller() {
    let queue = queue(Preset::Balanced, 4);
    let run = |fail: fn() -> &'static str| {
        (0..8u32).for_each(|key| queue.push(key, ()).unwrap());
        queue.push(100, ()).unwrap();
        queue.pool().run(|handle, key, ()| match key {
            100 => Err(fail()),
            _ => handle.push(key + 101, ()).map_err(|_| "no memory"),
        })
    };
    assert!(matches!(run(|| "failed"), Err(PoolError::Task("failed"))));
    let panic = catch_unwind(|| run(|| resume_unwind(Box::new(42)))).unwrap_err();
    assert_eq!(panic.downcast_ref(), Some(&42));
    assert_eq!(queue.drain().count(), 16);
}

#[test]
fn bad_settings_are_errors_that_leave_the_items() {
    let queue = queue(Preset::Balanced, 2);
    queue.push(1, ()).unwrap();
    let task = |_: &mut numaq::Handle<i32, ()>, _, ()| Ok::<_, Infallible>(());
    assert!(matches!(queue.pool().workers(0).run(task), Err(PoolError::NoWorkers)));
    let nowhere = PinOrder::Explicit(vec![CpuId(99_999)]);
    assert!(matches!(queue.pool().pin(nowhere).run(task), Err(PoolError::Pin(_))));
    assert_eq!(queue.len(), 1);
}

#[test]
fn a_task_ends_an_endless_run_without_an_error_or_a_lost_item() {
    // With one chain of tasks, all other workers are idle when it ends.
    for chains in [1, 50] {
        let queue = queue(Preset::Balanced, 4);
        (0..chains).for_each(|_| queue.push(0u64, ()).unwrap());
        let (done, tasks) = (AtomicBool::new(false), AtomicUsize::new(0));
        let pool = queue.pool().until(&done);
        let run = || {
            let counts = pool.run_with(
                |_| 0,
                |count, handle, key, ()| {
                    *count += 1;
                    done.fetch_or(tasks.fetch_add(1, Relaxed) == 1000, Relaxed);
                    handle.push(key + 1, ())
                },
            );
            counts.unwrap().iter().sum::<usize>()
        };
        assert_eq!(run(), tasks.load(Relaxed));
        assert!(tasks.load(Relaxed) > 1000);
        assert_eq!(run(), 0, "the flag is still set");
        assert_eq!(queue.len(), chains);
    }
}

#[cfg(target_os = "linux")]
pub mod pinning {
    use numaq::{MultiQueue, Pool, Topology, pin_current_thread};

    use super::*;

    pub fn allowed() -> Vec<CpuId> {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
        let run = |run: &str| {
            let (first, last) = run.split_once('-').unwrap_or((run, run));
            first.parse().unwrap()..=last.parse().unwrap()
        };
        list.unwrap().trim().split(',').flat_map(run).map(CpuId).collect()
    }

    fn masks(pool: Pool<'_, u8, ()>) -> Vec<Vec<CpuId>> {
        pool.run_with(|_| allowed(), |_, _, _, ()| Err(())).unwrap()
    }

    fn one_each(order: PinOrder, topology: &Topology, workers: usize) -> Vec<Vec<CpuId>> {
        order.assign(topology, workers).unwrap().into_iter().map(|cpu| vec![cpu]).collect()
    }

    #[test]
    fn a_full_or_ordered_pool_is_pinned_and_the_caller_is_not() {
        let (queue, before) = (MultiQueue::new().unwrap(), allowed());
        let topology = queue.topology();
        for workers in [before.len(), before.len() + 1] {
            let expected = one_each(PinOrder::Compact, topology, workers);
            assert_eq!(masks(queue.pool().workers(workers)), expected);
        }
        let alone = queue.pool().workers(1).pin(PinOrder::Scatter);
        assert_eq!(masks(alone), one_each(PinOrder::Scatter, topology, 1));
        assert_eq!(allowed(), before);
    }

    #[test]
    fn small_and_unpinned_pools_do_not_inherit_the_callers_pin() {
        let all = allowed();
        let on_pinned_thread = || {
            let own = *all.last().unwrap();
            pin_current_thread(own).unwrap();
            let queue = MultiQueue::new().unwrap();
            let topology = queue.topology();
            assert_eq!(topology.cpus().len(), all.len());
            assert_eq!(masks(queue.pool().workers(2).unpinned()), [&all[..]; 2]);
            let domain = topology.domains()[topology.domain_of(own).unwrap()].cpus();
            if !domain.iter().any(|cpu| topology.isolated_cpus().contains(cpu)) {
                assert_eq!(masks(queue.pool().workers(1)), [domain]);
            }
            assert_eq!(allowed(), [own]);
        };
        std::thread::scope(|scope| scope.spawn(on_pinned_thread).join().unwrap());
    }
}

#[test]
fn an_idle_worker_starts_no_task_once_the_run_is_to_end() {
    let queue = queue(Preset::Balanced, 3);
    queue.push(0u8, ()).unwrap();
    let done = AtomicBool::new(false);
    let task = |handle: &mut numaq::Handle<u8, ()>, key, ()| {
        assert_eq!(key, 0);
        std::thread::sleep(Duration::from_millis(20));
        done.store(true, Relaxed);
        let pushed = handle.push(1, ());
        std::thread::sleep(Duration::from_millis(20));
        pushed
    };
    queue.pool().until(&done).run(task).unwrap();
    assert_eq!(queue.pop(), Some((1, ())));
}

#[test]
fn batches_cover_a_tree_of_tasks_and_keep_to_their_size() {
    for (preset, most) in PRESETS.into_iter().zip([0, 7, 64, 1, usize::MAX]) {
        let queue = queue(preset, 3);
        queue.push(0u8, ()).unwrap();
        let counts = queue.pool().run_batches(
            most,
            |_| 0,
            |count, handle, batch| {
                assert!((1..=most.max(1)).contains(&batch.len()) && batch.as_slice().is_sorted());
                *count += batch.len();
                let parents = batch.filter(|&(depth, ())| depth < 14);
                handle
                    .push_batch(&mut parents.flat_map(|(depth, ())| [(depth + 1, ()); 2]).collect())
            },
        );
        assert_eq!(counts.unwrap().iter().sum::<usize>(), (1 << 15) - 1);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn idle_workers_sleep_until_a_busy_one_pushes() {
    const WORKERS: usize = 6;
    let queue = queue(Preset::Balanced, WORKERS);
    queue.push(0u8, ()).unwrap();
    let (statuses, at_work) = (std::sync::Mutex::new(Vec::new()), AtomicUsize::new(0));
    let own_status = || std::fs::canonicalize("/proc/thread-self").unwrap().join("status");
    let activity = || {
        std::thread::sleep(Duration::from_millis(30));
        let others =
            statuses.lock().unwrap().clone().into_iter().filter(|path| *path != own_status());
        let text: String = others
            .map(|path| std::fs::read_to_string::<std::path::PathBuf>(path).unwrap())
            .collect();
        let lines = text.lines().filter(|line| line.starts_with("State") || line.contains("ctxt"));
        lines.collect::<String>()
    };
    let task = |(): &mut (), handle: &mut numaq::Handle<u8, ()>, key, ()| {
        if key == 0 {
            // Once asleep, they are not scheduled again.
            let is_still = |state: &String| {
                state.matches("sleeping").count() == WORKERS - 1 && *state == activity()
            };
            assert!(std::iter::repeat_with(activity).take(200).any(|state| is_still(&state)));
            (1..WORKERS).try_for_each(|_| handle.push(1, ()))?;
        }
        assert!(meet(&at_work, WORKERS), "a worker has stayed asleep");
        Ok::<_, PushError<u8, ()>>(())
    };
    queue.pool().run_with(|_| statuses.lock().unwrap().push(own_status()), task).unwrap();
}
