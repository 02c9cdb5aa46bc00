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
    use numaq_platform::{CpuId, Topology, current_cpu, pin_current_thread};

    fn discovered() -> Vec<CpuId> {
        let mask = allowed_cpus();
        let topology = Topology::discover().unwrap();
        assert!(topology.is_this_system());
        assert_eq!(allowed_cpus(), mask, "discovery rebound the caller");
        topology.cpus().iter().map(|cpu| cpu.id).collect()
    }

    if let Ok(cpu) = env::var("NUMAQ_TEST_INHERITED_CPU") {
        return assert_eq!(discovered(), [CpuId(cpu.parse().unwrap())]);
    }
    let all = discovered();
    let last = *all.last().unwrap();

    // A pinned thread runs where it was put, and still discovers the whole process's CPUs.
    let visit_each = || {
        for &cpu in &all {
            pin_current_thread(cpu).unwrap();
            assert_eq!((current_cpu(), allowed_cpus()), (Some(cpu), cpu.to_string()));
            assert_eq!(discovered(), all);
        }
    };
    thread::scope(|scope| scope.spawn(visit_each).join().unwrap());

    // So does a main thread that other code pinned, while any thread has the whole mask.
    thread::scope(|scope| {
        let (_hold, wait) = std::sync::mpsc::channel::<()>();
        scope.spawn(move || wait.recv());
        assert!(core_affinity::set_for_current(core_affinity::CoreId { id: all[0].0 as usize }));
        assert_eq!(discovered(), all);
        pin_current_thread(last).unwrap();
    });

    // And a lone main thread that this crate pinned, however often.
    visit_each();

    // A process that starts with one CPU, as under `taskset`, has only that.
    let mut child = Command::new(env::current_exe().unwrap());
    assert!(child.env("NUMAQ_TEST_INHERITED_CPU", last.to_string()).status().unwrap().success());

    for absent in [1023, 1024, 60_000, u32::MAX].map(CpuId).into_iter().filter(|&cpu| cpu > last) {
        let error = pin_current_thread(absent).unwrap_err().to_string();
        assert!(error.contains(&format!("CPU {absent}")) && error.contains("online"), "{error}");
    }
    assert_eq!(allowed_cpus(), last.to_string());
}
