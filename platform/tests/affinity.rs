//! Pinning, and discovery under an affinity mask.
//!
//! This file has no harness, which would run the tests off the main thread.

#[cfg(target_os = "linux")]
mod common;

#[cfg(not(target_os = "linux"))]
fn main() {}

#[cfg(target_os = "linux")]
fn main() {
    use std::{env, process::Command, thread};

    use common::allowed_cpus;
    use numaq_platform::{
        CpuId, PinOrder, Topology, current_cpu, pin_current_thread, unpin_current_thread,
    };

    fn discovered() -> Vec<CpuId> {
        let mask = allowed_cpus();
        let topology = Topology::discover().unwrap();
        assert!(topology.is_this_system());
        assert_eq!(allowed_cpus(), mask, "discovery rebound the caller");
        topology.cpus().iter().map(|cpu| cpu.id).collect()
    }

    /// A process that starts on one CPU has only that, but can name the others of its cpuset.
    fn started_on(only: CpuId, other: CpuId) {
        assert_eq!(discovered(), [only]);
        let topology = Topology::discover().unwrap();
        assert_eq!(topology.domain_of(other), Some(0));
        let explicit = |cpu| PinOrder::Explicit(vec![cpu]);
        assert_eq!(explicit(other).assign(&topology, 2).unwrap(), [other; 2]);
        let named = topology.split_by_l3().restrict_to_cpus(&[other]).unwrap();
        assert_eq!(named.domains()[0].cpus(), [other]);
        assert!(topology.restrict_to_cpus(&[CpuId(60_000)]).is_err());
        if only != other {
            // A restriction is never undone.
            assert!(named.restrict_to_cpus(&[only]).is_err());
            assert!(explicit(only).assign(&named, 1).is_err());
            assert_eq!(named.domain_of(only), None);
        }
        let visit = || {
            pin_current_thread(other).unwrap();
            unpin_current_thread().unwrap();
            assert_eq!(allowed_cpus(), only.to_string());
        };
        thread::scope(|scope| scope.spawn(visit).join().unwrap());
    }

    if let Ok(cpus) = env::var("NUMAQ_TEST_CPUS") {
        let cpus: Vec<_> = cpus.split(' ').map(|cpu| CpuId(cpu.parse().unwrap())).collect();
        return started_on(cpus[0], cpus[1]);
    }
    let whole_mask = allowed_cpus();
    let all = Vec::from_iter(
        core_affinity::get_core_ids().unwrap().iter().map(|core| CpuId(core.id as u32)),
    );
    let pin_by_other_code =
        || assert!(core_affinity::set_for_current(core_affinity::CoreId { id: all[0].0 as usize }));
    let assert_only_main_is_pinned = || {
        assert_eq!(discovered(), all);
        unpin_current_thread().unwrap();
        assert_eq!((allowed_cpus(), discovered()), (whole_mask.clone(), all.clone()));
    };

    // A main thread that other code has pinned before the first discovery is not the whole process.
    pin_by_other_code();
    assert_only_main_is_pinned();
    let last = *all.last().unwrap();

    // Discoveries share their data.
    let [first, second] = [(); 2].map(|()| Topology::discover().unwrap());
    assert!(std::ptr::eq(first.cpus(), second.cpus()));

    // A pinned thread runs where it was put, and still discovers the whole process's CPUs.
    let visit_each = || {
        for &cpu in &all {
            pin_current_thread(cpu).unwrap();
            assert_eq!((current_cpu(), allowed_cpus()), (Some(cpu), cpu.to_string()));
            assert_eq!(discovered(), all);
        }
    };
    thread::scope(|scope| scope.spawn(visit_each).join().unwrap());

    // So does a main thread that other code pins later, if another thread keeps its CPUs.
    let (end, ended) = std::sync::mpsc::channel::<()>();
    let other = thread::spawn(move || ended.recv());
    pin_by_other_code();
    assert_only_main_is_pinned();
    drop((end, other));

    // And one that this crate pinned, however often.
    visit_each();

    // The child inherits the pin, as it would from `taskset`.
    let mut child = Command::new(env::current_exe().unwrap());
    assert!(child.env("NUMAQ_TEST_CPUS", format!("{last} {}", all[0])).status().unwrap().success());

    for absent in [1023, 1024, 60_000, u32::MAX].map(CpuId).into_iter().filter(|&cpu| cpu > last) {
        let error = pin_current_thread(absent).unwrap_err().to_string();
        assert!(error.contains(&format!("CPU {absent}")) && error.contains("online"), "{error}");
    }
    assert_eq!(allowed_cpus(), last.to_string());
}
