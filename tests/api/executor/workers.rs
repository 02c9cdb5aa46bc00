//! An executor's threads, and where its jobs run.

use numaq::{BuildError, CpuId, PinOrder};

use super::*;

#[test]
fn bad_settings_are_errors() {
    let builder = Executor::<u64>::builder;
    for (builder, setting) in [
        (builder().workers(0), "workers"),
        (builder().workers(usize::MAX), "workers"),
        (builder().bound(0), "bound"),
        (builder().name("a\0b"), "name"),
    ] {
        let error = builder.build().unwrap_err();
        assert!(error.to_string().starts_with(&format!("invalid `{setting}`")), "{error}");
    }
    let nowhere = PinOrder::Explicit(vec![CpuId(99_999)]);
    assert!(matches!(builder().pin(nowhere).build(), Err(BuildError::Pin(_))));
    assert!(matches!(builder().stack_size(usize::MAX).build(), Err(BuildError::Spawn(_))));
}

/// Takes about `kib` KiB of stack.
fn descend(kib: u64) -> u64 {
    let frame = std::hint::black_box([1u8; 1024]);
    if kib == 0 { 0 } else { descend(kib - 1) + u64::from(std::hint::black_box(&frame)[0]) }
}

#[test]
fn workers_have_their_name_and_their_stack() {
    let executor =
        Executor::builder().workers(1).name("query").stack_size(64 << 20).build().unwrap();
    let job = || (thread::current().name().map(String::from), descend(8000));
    assert_eq!(executor.spawn(0u64, job).unwrap().join().unwrap(), (Some("query-0".into()), 8000));

    let queue = crate::queue::<u64, u64>(numaq::Preset::Balanced, 1);
    let depths =
        queue.pool().stack_size(64 << 20).run_with(|_| descend(8000), |_, _, _, _| Err(()));
    assert_eq!(depths.unwrap(), [8000]);
}

/// What `read` gives on each worker, sorted.
#[cfg(any(feature = "hwloc", target_os = "linux"))]
fn on_each_worker<T: Ord + Send + 'static>(executor: &Executor<u64>, read: fn() -> T) -> Vec<T> {
    let workers = executor.stats().workers;
    let all = Arc::new(Barrier::new(workers));
    let spawn = |all: Arc<Barrier>| executor.spawn(0, move || (all.wait(), read()).1).unwrap();
    let tasks = Vec::from_iter(std::iter::repeat_n(all, workers).map(spawn));
    crate::sorted(tasks.into_iter().map(|task| task.join().unwrap()))
}

#[test]
#[cfg(target_os = "linux")]
fn workers_are_pinned_as_a_pools_are() {
    use crate::pool::pinning::allowed;
    let queue = crate::queue::<u64, u64>(numaq::Preset::Balanced, 1);
    let (pool, builder) = (|| queue.pool(), Executor::builder);
    let default = queue.topology().default_threads();
    for (pool, builder) in [
        (pool().workers(default), builder()),
        (pool().workers(1).pin(PinOrder::Scatter), builder().workers(1).pin(PinOrder::Scatter)),
        (pool().workers(3).unpinned(), builder().workers(3).unpinned()),
    ] {
        let masks = pool.run_with(|_| allowed(), |_, _, _, _| Err(())).unwrap();
        assert_eq!(on_each_worker(&builder.build().unwrap(), allowed), crate::sorted(masks));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn idle_workers_are_never_scheduled() {
    let executor = Executor::builder().workers(4).build().unwrap();
    let own_status = || std::fs::canonicalize("/proc/thread-self").unwrap().join("status");
    let statuses = on_each_worker(&executor, own_status);
    let activity = || {
        thread::sleep(std::time::Duration::from_millis(30));
        let text =
            String::from_iter(statuses.iter().map(|path| std::fs::read_to_string(path).unwrap()));
        String::from_iter(
            text.lines().filter(|line| line.starts_with("State") || line.contains("ctxt")),
        )
    };
    let is_still = |state: String| state.matches("sleeping").count() == 4 && state == activity();
    assert!(std::iter::repeat_with(activity).take(200).any(is_still));
}

#[cfg(feature = "hwloc")]
mod domains {
    use numaq::executor::current_domain;

    use super::*;

    fn executor(domains: usize, workers: usize) -> Executor<u64> {
        Executor::builder().topology(crate::machine(domains, 2)).workers(workers).build().unwrap()
    }

    #[test]
    fn workers_are_dealt_out_over_another_machines_domains() {
        assert_eq!(on_each_worker(&executor(3, 4), current_domain), [0, 0, 1, 2].map(Some));
        let whole = Executor::<u64>::builder().topology(crate::machine(3, 2)).build().unwrap();
        assert_eq!(whole.stats().workers, 6);
        assert!(whole.in_domain(2).is_some() && whole.in_domain(3).is_none());
    }

    /// How often jobs cross while only the worker of domain `free` runs a future that is `named` for a
    /// domain. That is queued twice, and has a child.
    fn crossings(named: usize, free: usize) -> u64 {
        let executor = executor(3, 3);
        let mut gates = [(); 3].map(|()| {
            let ((domain, has_started), (gate, wait)) = (mpsc::channel(), mpsc::channel::<()>());
            executor.spawn(0, move || (domain.send(current_domain()), wait.recv())).unwrap();
            (has_started.recv().unwrap(), Some(gate))
        });
        let (before, plain) = (executor.stats().channel.remote_items, executor.clone());
        let job = async move { plain.spawn(0, current_domain).unwrap().await.unwrap() };
        let task = executor.in_domain(named).unwrap().spawn_future(0, job).unwrap();
        gates.iter_mut().find(|gate| gate.0 == Some(free)).unwrap().1 = None;
        assert_eq!(task.join().unwrap(), Some(free));
        executor.stats().channel.remote_items - before
    }

    #[test]
    fn a_future_is_queued_in_the_named_domain_and_a_child_in_its_workers() {
        for (named, free) in (0..9).map(|pair| (pair / 3, pair % 3)) {
            assert_eq!(
                crossings(named, free),
                if named == free { 0 } else { 2 },
                "{named}, {free}"
            );
        }
    }

    #[test]
    fn a_job_does_not_wait_for_a_domain_without_a_free_worker() {
        let executor = executor(3, 2);
        let _gate = occupy(&executor);
        for near in (0..3).map(|domain| executor.in_domain(domain).unwrap()) {
            near.spawn(0, || ()).unwrap().join().unwrap();
        }
    }

    #[test]
    fn one_worker_keeps_the_exact_order_whatever_domains_are_named() {
        let (executor, (ran, order)) = (executor(3, 1), mpsc::channel());
        let gate = occupy(&executor);
        let jobs = Vec::from_iter((0..600).map(|serial| (scramble(serial) % 7, serial)));
        for (job, ran) in jobs.iter().copied().zip(std::iter::repeat(ran)) {
            executor
                .in_domain(job.1 as usize % 3)
                .unwrap()
                .spawn(job.0, move || ran.send(job))
                .unwrap();
        }
        drop(gate);
        assert_eq!(Vec::from_iter(order), crate::sorted(jobs));
    }
}
