//! The worker pool.

use std::convert::Infallible;
use std::panic::{catch_unwind, resume_unwind};
use std::time::Duration;

use numaq::{CpuId, PinOrder, PoolError, Preset, PushError};

use crate::{PRESETS, queue};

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
    let queue = queue(Preset::Balanced, 3);
    let all_busy = std::sync::Barrier::new(3);
    queue.push(0, ()).unwrap();
    let run = queue.pool().run(|handle, key, ()| {
        if key == 0 {
            std::thread::sleep(Duration::from_millis(30));
            return (1..=3).try_for_each(|key| handle.push(key, ()));
        }
        all_busy.wait();
        Ok::<_, PushError<_, _>>(())
    });
    run.unwrap();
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
#[cfg(target_os = "linux")]
fn workers_are_pinned_and_the_caller_is_not() {
    fn allowed() -> String {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        status
            .lines()
            .find_map(|line| line.strip_prefix("Cpus_allowed_list:"))
            .unwrap()
            .trim()
            .into()
    }
    let (queue, before) = (queue::<u8, ()>(Preset::Balanced, 3), allowed());
    let masks =
        |pool: numaq::Pool<_, _>| pool.run_with(|_| allowed(), |_, _, _, ()| Err(())).unwrap();
    let cpus = PinOrder::Compact.assign(queue.topology(), 3).unwrap();
    assert_eq!(masks(queue.pool()), cpus.iter().map(CpuId::to_string).collect::<Vec<_>>());
    assert_eq!(masks(queue.pool().unpinned()), [&*before; 3]);
    assert_eq!(allowed(), before);
}
