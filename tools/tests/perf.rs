//! `numaq perf`, as a user runs it.

mod common;

use std::fs::read_to_string;

use common::{command, json, json_of, number, stdout};
use serde_json::Value;

/// Version 1 of the format. It must open for ever: never change it.
const SAVED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/perf-1.json");

#[test]
fn perf_counts_the_timed_part_or_says_why_not() {
    let line = "perf --queue balanced,locked-heap --workload fill-drain --threads 2 --pairs 200000";
    let report = json(line);
    for name in ["cache_misses", "remote_accesses"] {
        let reading = &report["counters"][name];
        assert!(reading["per_op"].is_number() != reading["unavailable"].is_string(), "{reading}");
    }
    assert!(number(&report["counters"]["page_faults"]["per_op"]) > 0.0);
    assert!(report["counters"]["failed_locks"]["per_op"].is_number());
    assert!(report["runs"][1]["total"]["software"]["failed_locks"]["unavailable"].is_string());
    let parts = report["runs"][0]["parts"].as_array().unwrap();
    let faults = |part: usize| number(&parts[part]["report"]["software"]["page_faults"]["total"]);
    assert!(parts[0]["name"] == "push" && faults(0) > 10.0 * faults(1));
    assert_eq!(parts.last().unwrap()["name"], "thread 1");

    // The prefill faults in hundreds of pages, which are not counted.
    let quiet = json("perf --threads 1 --prefill 300000 --pairs 100");
    assert!(number(&quiet["counters"]["page_faults"]["total"]) < 50.0);
}

#[test]
fn a_saved_perf_report_opens_and_its_names_stay_text() {
    let table = stdout(command("perf --show").args([SAVED, SAVED]).output().unwrap());
    assert!(table.contains("1.500 (50% counted)") && table.contains("[1] no PMU"), "{table}");
    let csv = stdout(command("perf --csv --show").arg(SAVED).output().unwrap());
    assert!(csv.contains(",'=made-up,hold,2,total,hardware,cache_misses,1.5,0.5,"), "{csv}");
    assert_eq!(
        json_of(command("perf --show").arg(SAVED))["counters"]["page_faults"]["per_op"],
        0.25
    );
}

#[test]
fn counters_that_are_unavailable_for_one_reason_share_a_row() {
    let line = "perf --threads 1 --prefill 100 --pairs 100";
    let (report, table) = (json(line), stdout(command(line).output().unwrap()));
    let readings = report["runs"][0]["total"]["hardware"].as_object().unwrap().values();
    let reasons = readings.filter_map(|reading| reading["unavailable"].as_str());
    let rows =
        table.lines().filter(|row| row.starts_with("hardware") && row.contains("unavailable"));
    assert_eq!(rows.count(), std::collections::BTreeSet::from_iter(reasons).len(), "{table}");
}

#[test]
fn a_modelled_report_says_so_names_causes_and_is_drawn_again_beside_an_old_one() {
    let folder = tempfile::tempdir().unwrap();
    let line = "perf --model intel-4s --queue balanced,paper --workload hold --threads 4 \
                --pin scatter --prefill 20000 --out";
    let report = json_of(command(line).arg(folder.path()));
    let per_op = |report: &Value| number(&report["software"]["remote_accesses"]["per_op"]);
    let [ours, paper] = [0, 1].map(|index| &report["runs"][index]);
    assert!(
        report["source"] == "modelled" && 3.0 * per_op(&ours["total"]) < per_op(&paper["total"])
    );
    let causes = paper["causes"].as_array().unwrap();
    assert!(causes.iter().any(|cause| cause["name"] == "heaps"));
    let sum: f64 = causes.iter().map(|cause| per_op(&cause["report"])).sum();
    assert!((sum / per_op(&paper["total"]) - 1.0).abs() < 1e-9);
    let page = read_to_string(folder.path().join("index.html")).unwrap();
    for text in ["By queue", "By domain", "By thread", "paper: heaps", "modelled: 4 × Intel"] {
        assert!(page.contains(text), "{text}");
    }

    let mut again = command("perf --out");
    again.arg(folder.path()).args(["--show", SAVED]).arg(folder.path().join("report.json"));
    let both = json_of(&mut again);
    assert_eq!(both["runs"][0]["source"], "measured");
    assert_eq!(
        both["runs"].as_array().unwrap().last().unwrap()["causes"].as_array().unwrap().len(),
        causes.len()
    );
    let page = read_to_string(folder.path().join("index.html")).unwrap();
    assert!(page.contains("=made-up (measured)") && page.contains("paper (modelled)"));
}

#[test]
fn a_scenario_gives_the_threads_their_roles() {
    for mode in ["--pairs 2000", "--pairs 20000 --model haswell"] {
        let run = json(&format!("perf --scenario one-producer --threads 3 --prefill 2000 {mode}"))
            ["runs"][0]
            .take();
        assert!(run["scenario"] == "one-producer" && run["parts"][0]["name"] == "push", "{run}");
        let pairs: f64 = mode.split(' ').nth(1).unwrap().parse().unwrap();
        assert!((number(&run["total"]["operations"]) / pairs - 2.0).abs() < 0.01, "{run}");
    }
}

#[test]
fn in_the_model_producers_cannot_outrun_a_lone_consumer_however_deep_the_queue() {
    let line = "perf --model haswell --queue adaptive --workload hold --threads 8 --producers 7";
    let parts = json(&format!("{line} --prefill 1e6"))["runs"][0]["parts"].take();
    let [pushes, pops] = [0, 1].map(|part| number(&parts[part]["report"]["operations"]));
    assert!(pushes < 1.3 * pops, "{pushes} pushes and {pops} pops");
}
