//! What happens when a seccomp filter refuses system calls, as a container's does.
#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

mod common;

use common::{home, in_child, on_two_nodes, refuse, resident, small_pages, touch};
use libc::{EINVAL, ENOSYS, EPERM};
use numaq_platform::*;

fn refuse_numa(errno: i32) {
    use libc::{SYS_get_mempolicy, SYS_mbind, SYS_move_pages, SYS_set_mempolicy};
    refuse(&[SYS_mbind, SYS_get_mempolicy, SYS_set_mempolicy, SYS_move_pages], errno);
}

fn assert_first_touch(remedy: &str) {
    let topology = Topology::discover().unwrap();
    let region = small_pages(16, &home());
    touch(&region, 0..10);
    assert_eq!(region.binding(), Binding::FirstTouch);
    assert_eq!(region.resident_pages().unwrap(), [(topology.domains()[0].node(), 10)]);

    let strict = Home::new(&topology, 0, Placement::Local, true).unwrap();
    let error = Region::reserve(1, 1, &strict).unwrap_err().to_string();
    assert!(error.contains(remedy) && error.contains("turn strict binding off"), "{error}");
    assert!(Capabilities::probe(&topology).binding.to_string().contains(remedy));
}

#[test]
fn default_docker_falls_back_to_first_touch() {
    on_two_nodes(|| {
        refuse_numa(EPERM);
        assert_first_touch("SYS_NICE");
    });
}

#[test]
fn a_kernel_without_mbind_falls_back_to_first_touch() {
    on_two_nodes(|| {
        refuse_numa(ENOSYS);
        assert_first_touch("CONFIG_NUMA");
    });
}

#[test]
fn neighbouring_regions_are_counted_apart_without_move_pages() {
    in_child(&[], || {
        refuse_numa(EPERM);
        let regions: Vec<Region> = (0..32).map(|_| small_pages(32, &home())).collect();
        for (pages, region) in regions.iter().enumerate() {
            touch(region, 32 - pages..32);
        }
        assert!(regions.iter().map(resident).eq(0..32));
    });
}

#[test]
fn an_old_kernel_is_touched_by_writing_and_keeps_its_contents() {
    in_child(&[], || {
        refuse(&[libc::SYS_madvise], EINVAL);
        let (page, region) = (page_size(), small_pages(8, &home()));
        // SAFETY: the region is committed, and only this thread uses it.
        unsafe {
            region.base().add(page).write(42);
            region.touch(page - 1..4 * page + 1).unwrap();
            assert_eq!(region.base().add(page).read(), 42);
        }
        assert_eq!(resident(&region), 5);
    });
}

#[test]
fn a_touch_without_memory_is_an_error() {
    in_child(&[], || {
        let region = small_pages(1, &home());
        refuse(&[libc::SYS_madvise], libc::ENOMEM);
        // SAFETY: only this thread uses the region.
        let error = unsafe { region.touch(0..1) }.unwrap_err().to_string();
        assert!(error.contains("resident") && error.contains("free some memory"), "{error}");
    });
}

#[test]
fn a_refused_release_is_an_error() {
    in_child(&[], || {
        let region = small_pages(2, &home());
        touch(&region, 0..2);
        refuse(&[libc::SYS_madvise], EPERM);
        // SAFETY: only this thread uses the region.
        let error = unsafe { region.try_release(0..usize::MAX) }.unwrap_err().to_string();
        assert!(error.contains("madvise") && resident(&region) == 2, "{error}");
    });
}

#[test]
fn refused_pinning_and_counting_say_why() {
    in_child(&[], || {
        refuse(&[libc::SYS_sched_setaffinity, libc::SYS_perf_event_open], EPERM);
        let topology = Topology::discover().unwrap();
        let error = pin_current_thread(topology.cpus()[0].id).unwrap_err().to_string();
        assert!(error.contains("seccomp"), "{error}");
        let capabilities = Capabilities::probe(&topology);
        assert!(capabilities.pinning.to_string().contains("sched_setaffinity"));
        assert!(capabilities.counters.to_string().contains("PERFMON"));
    });
}

#[test]
fn a_filter_that_kills_is_survived_and_reported() {
    in_child(&[], || {
        let calls = [libc::SYS_mbind, libc::SYS_sched_setaffinity, libc::SYS_perf_event_open];
        for (count, call) in (1..).zip(calls) {
            common::filter(&[call], seccompiler::SeccompAction::KillProcess);
            let Capabilities { binding, pinning, counters, .. } =
                Capabilities::probe(&Topology::discover().unwrap());
            let kills = [binding, pinning, counters].map(|each| each.to_string().contains("kills"));
            assert_eq!(kills, [1, 2, 3].map(|each| each <= count));
        }
    });
}

#[test]
fn first_touch_leaves_the_calling_thread_only_when_it_may_run_elsewhere() {
    fn faults_of_this_thread_to_touch(home: &Home) -> i64 {
        let faults = || {
            // SAFETY: zero is a value of `rusage`, of which the kernel writes one.
            unsafe {
                let mut usage: libc::rusage = std::mem::zeroed();
                libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
                usage.ru_minflt
            }
        };
        let (region, mask, before) = (small_pages(500, home), common::allowed_cpus(), faults());
        touch(&region, 0..500);
        let taken = faults() - before;
        assert_eq!((resident(&region), common::allowed_cpus()), (500, mask));
        taken
    }
    on_two_nodes(|| {
        refuse_numa(EPERM);
        let home = home();
        assert!(faults_of_this_thread_to_touch(&home) < 100);
        pin_current_thread(CpuId(1)).unwrap();
        assert!(faults_of_this_thread_to_touch(&home) < 100);
        pin_current_thread(CpuId(0)).unwrap();
        assert!(faults_of_this_thread_to_touch(&home) >= 500);

        pin_current_thread(CpuId(1)).unwrap();
        refuse(&[libc::SYS_sched_setaffinity], EPERM);
        assert!(faults_of_this_thread_to_touch(&home) >= 500);
    });
}
