//! Filters that refuse system calls, as Docker's does, or that kill for them, as systemd's do.

use numaq::{Binding, BuildError, Executor, MultiQueue, PinOrder, Placement, PoolError, Topology};
use seccompiler::SeccompAction;

use crate::child::{alone, on_two_nodes};
use crate::moving::{own_cpus, workers_cpus};
use crate::{filter, scramble};

#[test]
fn a_refused_binding_falls_back_to_first_touch_unless_strict() {
    let test = || {
        let queue = MultiQueue::builder().threads(4).build().unwrap();
        (0..200_000).for_each(|index| queue.push(scramble(index), index).unwrap());
        assert!(queue.memory_report().iter().all(|memory| memory.binding == Binding::FirstTouch));
        let popped = queue.pool().run_with(
            |_| 0,
            |sum, _, _, index| {
                *sum += index;
                Ok::<_, ()>(())
            },
        );
        assert_eq!(popped.unwrap().iter().sum::<u64>(), (0..200_000).sum());

        let error = MultiQueue::<u8, ()>::builder().strict_binding(true).build().unwrap_err();
        assert!(matches!(error, BuildError::Memory(_)), "{error}");
        assert!(error.to_string().contains("SYS_NICE"), "{error}");
    };
    on_two_nodes(|| filter::without_numa_calls(test));
}

/// Has the process killed for what `SystemCallFilter=~@resources` forbids. valgrind reports an `msync`
/// of reserved pages as an error, so that is fatal too.
fn kill_for_tuning() {
    use libc::*;
    let calls = [SYS_mbind, SYS_move_pages, SYS_set_mempolicy, SYS_sched_setaffinity, SYS_msync];
    seccompiler::apply_filter(&filter::answering(&calls, SeccompAction::KillProcess)).unwrap();
}

/// Takes a queue through a backlog, a report and a pool.
fn use_fully(builder: numaq::Builder<u64, u64>) -> Binding {
    let queue = builder.build().unwrap();
    (0..200_000).for_each(|index| queue.push(scramble(index), index).unwrap());
    let report = queue.memory_report();
    assert!(
        report
            .iter()
            .flat_map(|memory| memory.pages.as_ref().unwrap())
            .any(|&(_, pages)| pages > 0)
    );
    queue.pool().unpinned().run(|_, _, _| Ok::<_, ()>(())).unwrap();
    queue.shrink_to_fit();
    report[0].binding
}

#[test]
fn one_node_needs_no_call_that_a_filter_may_kill_for() {
    if std::path::Path::new("/sys/devices/system/node/node1").exists() {
        return eprintln!("skipped, as this machine has several nodes");
    }
    alone(|| {
        kill_for_tuning();
        let builder = MultiQueue::builder;
        assert_eq!(use_fully(builder()), Binding::Preferred);
        assert_eq!(use_fully(builder().placement(Placement::Interleaved)), Binding::Preferred);
        assert_eq!(
            use_fully(builder().strict_binding(true).capacity(9999).prefault(true)),
            Binding::Strict
        );
    });
}

#[test]
fn nor_does_unbound_memory_on_any_machine() {
    on_two_nodes(|| {
        kill_for_tuning();
        let builder = || MultiQueue::builder().placement(Placement::Unbound);
        assert_eq!(use_fully(builder()), Binding::Impossible);
        assert_eq!(use_fully(builder().capacity(9999).prefault(true)), Binding::Impossible);
        let error = builder().strict_binding(true).build().unwrap_err();
        assert!(error.to_string().contains("Unbound"), "{error}");
    });
}

#[test]
fn a_refused_pin_is_an_error_only_if_it_was_asked_for() {
    alone(|| {
        let refusal = SeccompAction::Errno(libc::EPERM as u32);
        seccompiler::apply_filter(&filter::answering(&[libc::SYS_sched_setaffinity], refusal))
            .unwrap();
        let (queue, workers) =
            (MultiQueue::new().unwrap(), Topology::discover().unwrap().cpus().len());
        assert_eq!(workers_cpus(queue.pool().workers(workers)), vec![own_cpus(); workers]);
        let builder = || Executor::<u8>::builder().workers(workers);
        assert_eq!(
            builder().build().unwrap().spawn(0, own_cpus).unwrap().join().unwrap(),
            own_cpus()
        );

        let pinned = queue.pool().pin(PinOrder::Compact).run(|_, _, ()| Err(()));
        assert!(matches!(pinned, Err(PoolError::Pin(_))));
        assert!(matches!(builder().pin(PinOrder::Compact).build(), Err(BuildError::Pin(_))));
    });
}
