//! The `latency` command, run as a user runs it.

mod common;

use common::{command, json, json_of, number, stdout};
use serde_json::Value;

#[test]
fn every_channel_is_measured_at_every_rate_and_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let line =
        "latency --rate 500,4000 --workers 3 --work 1000 --hogs 1 --seconds 0.1 --repeats 2 --out";
    let report = json_of(command(line).arg(folder.path()));
    let results = report["results"].as_array().unwrap();
    let channels = Vec::from_iter(results.iter().map(|row| row["channel"].as_str().unwrap()));
    assert_eq!(channels, ["numaq", "condvar-heap", "crossbeam-fifo"].repeat(2));
    for row in results {
        for waits in ["all_ns", "urgent_ns", "sender_late_ns"].map(|name| &row[name]) {
            let figures = ["p50", "p90", "p99", "p999", "max"].map(|name| number(&waits[name]));
            assert!(figures.is_sorted() && figures[4] > 0.0, "{row}");
        }
        assert!(number(&row["jobs"]) < 1.5 * 0.2 * number(&row["rate"]), "{row}");
    }
    let read = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(serde_json::from_str::<serde_json::Value>(&read("results.json")).unwrap(), report);
    assert!(read("index.html").contains("Urgent jobs at 4000 a second"));
}

#[test]
fn a_rate_that_the_sender_or_the_workers_cannot_keep_up_ends_and_is_marked() {
    let sizes = "--workers 1 --seconds 0.05 --repeats 1";
    let report = json(&format!("latency --rate 1e10 --work 0 {sizes}"));
    assert!(report["results"].as_array().unwrap().iter().all(|row| row["overloaded"] == true));
    let table = stdout(
        command(&format!("latency --rate 1000 --work 4000000000 {sizes}")).output().unwrap(),
    );
    assert_eq!(table.matches("(overloaded)").count(), 3, "{table}");
}

#[test]
fn senseless_loads_are_bad_usage() {
    let modelled = ["--model haswell --senders 8 --workers 49", "--model haswell --hogs 1"];
    for flags in
        ["--senders 0", "--rate 0", "--rate nan", "--rate 5,inf", "--workers 0", "--seconds 0"]
            .into_iter()
            .chain(modelled)
    {
        assert_eq!(command(&format!("latency {flags}")).output().unwrap().status.code(), Some(2));
    }
}

#[test]
fn several_senders_share_the_rate_and_the_share_at_home_is_given() {
    let report = json("latency --senders 3 --workers 2 --rate 3000 --seconds 0.2 --repeats 1");
    assert_eq!((&report["source"], &report["senders"]), (&"measured".into(), &3.into()));
    for row in report["results"].as_array().unwrap() {
        assert!(number(&row["jobs"]) < 1.5 * 600.0, "{row}");
        assert!(!cfg!(target_os = "linux") || (0.0..=1.0).contains(&number(&row["at_home"])));
    }
}

#[test]
fn in_the_model_jobs_stay_at_home_and_wait_less_than_behind_a_condvar() {
    let line = "latency --model haswell --senders 7 --work 10000 --seconds 0.001 --rate";
    let report = json(&format!("{line} 300000,3400000"));
    assert_eq!((&report["source"], &report["workers"]), (&"modelled".into(), &49.into()));
    let [p99, at_home] =
        [|row: &Value| number(&row["all_ns"]["p99"]), |row: &Value| number(&row["at_home"])];
    for rate in report["results"].as_array().unwrap().chunks(2) {
        let [ours, heap] = rate else { panic!("two channels are modelled") };
        assert!(ours["overloaded"] == false && p99(ours) <= p99(heap).min(1e5), "{ours}\n{heap}");
        assert!(at_home(ours) >= 0.9 && at_home(heap) < 0.7, "{ours}\n{heap}");
    }
    assert_eq!(json(&format!("{line} 300000"))["results"][0], report["results"][0]);
}

/// At the first send every worker sleeps, and the channel is exact.
#[test]
fn a_cold_start_at_high_load_on_192_cpus_is_soon_over() {
    let sizes = "--senders 24 --work 10000 --rate 11760000 --seconds 0.001";
    let ours = &json(&format!("latency --model epyc-milan-2s {sizes}"))["results"][0];
    assert!(ours["overloaded"] == false && number(&ours["all_ns"]["p99"]) < 1e5, "{ours}");
}
