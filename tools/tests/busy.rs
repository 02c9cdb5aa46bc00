//! What the tool makes of a busy host. It is one test, so that its parts have the machine in turn.
#![cfg(target_os = "linux")]

mod common;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use common::{Desk, column};
use serde_json::Value;

const SWEEP: &str = "sweep --out sweep --threads 1,2 --queue balanced --workload hold --size 500 \
                     --pin compact --placement local --repeats 1 --milliseconds 40";
/// Each makes load of its own, by sleeping or by having more threads than CPUs.
const TIMINGS: [&str; 6] = [
    "bench --queue locked-heap --threads 5 --prefill 500 --pairs 1e5 --repeats 1 --throughput-only",
    "perf --threads 2 --prefill 500 --pairs 20000 --work 2us --out perf",
    "quality --live --threads 2 --prefill 500 --deletes 20000 --work 2us",
    "latency --rate 2000 --hogs 2 --seconds 0.1 --repeats 1 --out latency",
    "sssp --nodes 1e5",
    SWEEP,
];

/// Ends the threads that watch it, even if a check fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn while_busy(check: impl FnOnce()) {
    let is_over = &AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = Stop(is_over);
        for cpu in numaq::Topology::discover().unwrap().cpus().iter().flat_map(|cpu| [cpu.id; 2]) {
            scope.spawn(move || {
                _ = numaq::pin_current_thread(cpu);
                while !is_over.load(Relaxed) {}
            });
        }
        check();
    });
}

/// The first report that is not disturbed. The machine may have other work for a moment.
fn when_quiet(desk: &Desk, line: &str) -> Value {
    let attempt = |pause| {
        std::thread::sleep(Duration::from_millis(pause));
        let output = desk.command(line).arg("--json").output().unwrap();
        serde_json::from_slice::<Value>(&output.stdout).unwrap()
    };
    let mut reports = (0..10).map(|attempt| attempt * 500).map(attempt);
    reports.find(|report| report["disturbed"] == false).unwrap_or_else(|| panic!("{line}"))
}

#[test]
fn other_work_is_noticed_and_a_runs_own_is_not() {
    let desk = Desk::new();
    while_busy(|| {
        TIMINGS.iter().for_each(|line| assert_eq!(desk.json(line)["disturbed"], true, "{line}"));
        desk.fails("calibrate --out host.toml", 1, "no profile is made");
    });
    assert!(!desk.0.path().join("host.toml").exists());
    assert_eq!(desk.saved("sweep/results.json")["recommendations"], serde_json::json!([]));
    assert_eq!(column(&desk.read("sweep/results.csv"), "disturbed"), ["true"; 2]);
    assert!(column(&desk.read("perf/report.csv"), "disturbed").iter().all(|cell| cell == "true"));
    let files = ["sweep/sweep.svg", "latency/latency.svg", "sweep/index.html", "perf/index.html"];
    let tables =
        ["perf --show perf", "sweep --from sweep --out again"].map(|line| desk.run(line).0);
    for text in files.map(|name| desk.read(name)).iter().chain(&tables) {
        assert!(text.contains("(disturbed)") && !text.contains("Recommended"), "{text}");
    }

    let date = desk.saved("sweep/results.json")["runs"][0]["date"].take();
    let [.., sweep] = TIMINGS.map(|line| when_quiet(&desk, line));
    assert_eq!(sweep["runs"][0]["date"], date, "the disturbed points are measured again");
    assert_eq!(sweep["recommendations"][0]["queue"], "balanced");

    let profile = when_quiet(&desk, "calibrate --out host.toml");
    assert_eq!(profile["memory_ns"]["local"]["basis"], "measured");
    let shape = |part: &str| profile["shape"]["value"][part].as_u64().unwrap() as usize;
    let domains = desk.json("topo --topology host.toml")["domains"].as_array().unwrap().len();
    assert_eq!(domains, shape("sockets") * shape("nodes_per_socket"));
}
