//! Long runs that go on after an interruption, and saved runs side by side.

mod common;

use common::{Desk, column, number};
use serde_json::Value;

fn points(results: &Value) -> &[Value] {
    results["runs"][0]["points"].as_array().unwrap()
}

#[test]
fn the_same_command_goes_on_from_a_killed_sweep_and_another_keeps_it_aside() {
    let desk = Desk::new();
    let line = "sweep --out . --threads 1 --queue linden --workload hold --pin compact \
                --placement local --size 10,20,30,40 --repeats 1 --milliseconds 200";
    desk.kill_at(line, "[2/4]");
    let killed = desk.json("sweep --out again --from results.json");
    let (saved, text) = (points(&killed), desk.read("results.json"));
    assert!(desk.read("again/index.html").contains(&format!("Unfinished: {} of 4", saved.len())));

    let (_, progress) = desk.run(&line.replace("200", "0.2s"));
    assert!(progress.starts_with("resuming") && !progress.contains("[1/4]"), "{progress}");
    assert!(progress.contains(" s left"), "{progress}");
    let finished = desk.saved("results.json");
    assert_eq!((&points(&finished)[..saved.len()], points(&finished).len()), (saved, 4));

    desk.write("results.json", &text);
    assert!(desk.run(&line.replace("200", "1")).1.contains("[1/4]"));
    assert_eq!(desk.read("previous.json"), text);
}

#[test]
fn a_changed_trace_is_another_sweep() {
    let desk = Desk::new();
    let line =
        "sweep --out . --trace jobs.csv --threads 1 --queue exact --size 10,20 --milliseconds 1";
    let unfinish = |jobs| {
        let mut results = desk.saved("results.json");
        results["runs"][0]["points"].as_array_mut().unwrap().pop();
        desk.write("results.json", results.to_string());
        desk.write("jobs.csv", jobs);
        desk.run(&line.replace("jobs", "./jobs")).1.contains("resuming")
    };
    desk.write("jobs.csv", "key\n1\n2\n1");
    desk.run(line);
    assert!(unfinish("KEY\r\n10\r\n20\r\n10") && !unfinish("key\n2\n1\n2"));
}

#[test]
fn a_killed_reproduction_ends_as_an_unbroken_one_does() {
    let desk = Desk::new();
    // Two sockets of one core give three short steps for each.
    let haswell = include_str!("../../platform/machines/haswell.toml");
    desk.write(
        "small.toml",
        haswell.replace("= 14, threads_per_core = 2", "= 1, threads_per_core = 1"),
    );
    let line = "reproduce --quick --machine small.toml --out .";
    let whole = desk.json(line);
    assert_eq!(
        (whole["runs"].as_array().unwrap().len(), &whole["claims"]),
        (1, &Value::Array(vec![]))
    );

    let mut killed = whole.clone();
    killed["runs"][0]["points"].as_array_mut().unwrap().drain(2..4);
    killed["unfinished"] = true.into();
    desk.write("results.json", killed.to_string());
    let (_, progress) = desk.run(line);
    assert!(
        progress.starts_with("resuming") && progress.matches("modelling").count() == 1,
        "{progress}"
    );
    assert_eq!(desk.saved("results.json"), whole);
    desk.fails("reproduce --out . --machine broadwell", 2, "haswell, intel-4s");
}

#[test]
fn sweeps_are_told_apart_by_their_settings_and_held_against_the_first() {
    let desk = Desk::new();
    let line = "--model haswell --threads 4 --queue paper --workload hold --size 1e3 --pin compact \
                --placement local --factor";
    let [two, eight] = [2, 8].map(|c| desk.json(&format!("sweep --out all/{c} {line} {c}")));
    assert!(
        two["runs"][0]["command"].as_str().unwrap().starts_with("numaq sweep --out all/2 --model")
    );
    assert!(two["runs"][0]["date"].as_str().unwrap().parse::<jiff::civil::Date>().is_ok());
    assert_eq!(two["runs"][0]["settings"]["size"], "1000");

    let both = desk.json("sweep --out . --from all");
    let mops = |results| number(&points(results)[0]["mops"]["median"]);
    assert_eq!(both["ratios"][0]["mops"], mops(&eight) / mops(&two));
    assert!(number(&both["ratios"][0]["rank_error"]) > 2.0);
    let names = ["1. haswell (modelled) factor=2", "2. haswell (modelled) factor=8"];
    assert_eq!(column(&desk.read("results.csv"), "run"), names);
    assert!(desk.read("index.html").contains(&format!(">{}</text>", names[1])));
}

#[test]
fn a_setting_that_only_some_queues_have_does_not_keep_runs_apart() {
    let desk = Desk::new();
    let line = "--threads 1 --queue paper,lotan --workload hold --size 10 --pin compact --placement local \
                --repeats 1 --milliseconds 1";
    desk.run(&format!("sweep --out all/a {line}"));
    desk.run(&format!("sweep --out all/b {line} --factor 3,4"));
    // The second time, its own output is among the folders.
    for _ in 0..2 {
        let ratios = desk.json("sweep --out all/both --from all")["ratios"].take();
        assert_eq!(
            Vec::from_iter(ratios.as_array().unwrap().iter().map(|ratio| &ratio["first"])),
            [0, 0, 1]
        );
    }
    let sweep = desk.read("all/a/results.json");
    desk.run("latency --out all/a --rate 1 --seconds 1ms --repeats 1");
    assert_eq!(desk.read("all/a/previous.json"), sweep);
}

#[test]
fn counter_reports_are_held_against_the_same_queue_in_the_first() {
    let desk = Desk::new();
    let line = "--threads 1 --prefill 100 --pairs 100 --queue";
    let a = desk.json(&format!("perf --out a {line} paper,balanced"));
    let b = desk.json(&format!("perf --out b {line} balanced --stickiness 4"));
    let ratio = number(&b["runs"][0]["mops"]) / number(&a["runs"][1]["mops"]);
    assert_eq!(desk.json("perf --show a b")["ratios"][0]["mops"], ratio);
    let (table, csv) = (desk.run("perf --show a b").0, desk.run("perf --show a b --csv").0);
    assert!(
        table.contains("balanced stickiness=4") && table.contains(&format!("{ratio:.2}×")),
        "{table}"
    );
    for name in ["mops", "queue_ns", "mean_rank_error"] {
        assert_eq!(column(&csv, name).pop().unwrap().parse(), Ok(number(&b["runs"][0][name])));
    }
}

#[test]
fn a_file_of_the_wrong_kind_is_named() {
    let desk = Desk::new();
    desk.write("sweep.json", include_str!("fixtures/sweep-v1.json"));
    desk.write("perf.json", include_str!("fixtures/perf-1.json"));
    desk.write("machine.toml", include_str!("../../platform/machines/haswell.toml"));
    for (command, sizes) in [
        ("bench", "--prefill 9 --pairs 9 --repeats 1"),
        ("latency", "--rate 1 --seconds 1ms --repeats 1"),
        ("quality", "--prefill 9 --deletes 9"),
        ("sssp", "--nodes 9"),
    ] {
        desk.write("other.json", desk.json(&format!("{command} {sizes}")).to_string());
        desk.fails("perf --show other.json", 1, &format!("it is the results of `numaq {command}`"));
    }
    desk.fails("sweep --out a --from perf.json", 1, "which `numaq perf --show` opens");
    desk.fails("sweep --out a --from machine.toml", 1, "which --model opens");
    for line in ["perf --show", "perf --model", "reproduce --out a --from", "topo --topology"] {
        desk.fails(&format!("{line} sweep.json"), 1, "which `numaq sweep --from` opens");
    }
}
