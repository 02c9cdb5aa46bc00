//! A process whose CPUs change while it runs.
#![allow(unsafe_code)]

use numaq::{CpuId, Executor, MultiQueue, PinOrder, Pool, Topology};

use crate::child::alone;

/// Moves every thread to `cpus`, as `taskset --all-tasks` does.
fn move_process(cpus: &[CpuId]) {
    for task in std::fs::read_dir("/proc/self/task").unwrap() {
        let thread = task.unwrap().file_name().to_str().unwrap().parse().unwrap();
        // SAFETY: zeroes are an empty set, and the kernel reads no more than its size.
        unsafe {
            let mut set = std::mem::zeroed();
            cpus.iter().for_each(|cpu| libc::CPU_SET(cpu.0 as usize, &mut set));
            libc::sched_setaffinity(thread, size_of_val(&set), &set);
        }
    }
}

pub fn own_cpus() -> String {
    let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
    status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap().trim().into()
}

pub fn workers_cpus(pool: Pool<'_, u8, ()>) -> Vec<String> {
    pool.run_with(|_| own_cpus(), |_, _, _, ()| Err(())).unwrap()
}

#[test]
fn workers_start_on_the_cpus_that_the_process_has_by_then() {
    alone(|| {
        let (old, whole_mask) = (MultiQueue::new().unwrap(), own_cpus());
        let all = Vec::from_iter(old.topology().cpus().iter().map(|cpu| cpu.id));
        for &only in [all.last(), all.first()].iter().flatten() {
            move_process(&[*only]);
            for queue in [&old, &MultiQueue::new().unwrap()] {
                for pool in
                    [queue.pool(), queue.pool().unpinned(), queue.pool().pin(PinOrder::Scatter)]
                {
                    assert_eq!(workers_cpus(pool), [only.to_string()]);
                }
                assert_eq!(workers_cpus(queue.pool().workers(3)), vec![only.to_string(); 3]);
                let executor =
                    Executor::builder().topology(queue.topology().clone()).build().unwrap();
                assert_eq!(
                    executor.spawn(0u8, own_cpus).unwrap().join().unwrap(),
                    only.to_string()
                );
                assert_eq!(executor.stats().workers, 1);
                executor.shutdown();
            }
        }
        move_process(&all);
        assert_eq!(Topology::discover().unwrap().cpus().len(), all.len());
        assert_eq!(workers_cpus(old.pool().workers(1).unpinned()), [whole_mask]);
    });
}
