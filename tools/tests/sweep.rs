//! `numaq sweep`, as a user runs it.

mod common;

use common::{Desk, column};
use serde_json::{Value, json};

/// Version 1 of the format. It must open for ever: never change it.
const SAVED: &str = include_str!("fixtures/sweep-v1.json");

fn points(results: &Value) -> &[Value] {
    results["runs"][0]["points"].as_array().unwrap()
}

#[test]
fn measures_every_point_and_writes_all_three_files() {
    let desk = Desk::new();
    let results = desk.json(
        "sweep --out a/b --threads 1,3 --queue balanced,spraylist --workload hold,fill-drain \
         --size 500 --pin compact --placement local,one-node --repeats 2 --milliseconds 2",
    );
    assert_eq!(results, serde_json::from_str::<Value>(&desk.read("a/b/results.json")).unwrap());
    assert_eq!((points(&results).len(), &results["runs"][0]["planned"]), (12, &json!(12)));
    assert!(points(&results).iter().all(|point| point["mops"]["min"].as_f64().unwrap() > 0.0));
    assert!(points(&results).iter().all(|point| point["mean_rank_error"].is_number()));
    // The other tests may have kept the machine busy.
    let advice = &results["recommendations"][0];
    assert!(advice["queue"] == "balanced" || advice.is_null() && results["disturbed"] == true);
    let (csv, page) = (desk.read("a/b/results.csv"), desk.read("a/b/index.html"));
    assert_eq!(csv.lines().count(), 13);
    assert!(csv.lines().filter(|row| row.contains("spraylist")).all(|r| r.contains("unavailable")));
    assert!(page.contains("<svg") && page.contains(">measured: ") && !page.contains("modelled"));
}

#[test]
fn each_queue_gets_every_mix_of_the_settings_that_it_has() {
    let (csv, _) = Desk::new().run(
        "sweep --out . --threads 1 --queue paper,exact,spraylist --workload hold --size 100 --pin compact \
         --placement local --factor 2,4 --stickiness 1,8 --choices 2-3 --item u64,pair --repeats 1 \
         --milliseconds 1 --csv",
    );
    let columns =
        ["queue", "item", "factor", "stickiness", "choices"].map(|name| column(&csv, name));
    let rows =
        (0..columns[0].len()).map(|row| columns.each_ref().map(|cells| &*cells[row]).join(" "));
    let rows = std::collections::BTreeSet::from_iter(rows);
    assert_eq!((rows.len(), columns[0].len()), (19, 19), "{rows:?}");
    assert!(
        ["paper pair 4 8 3", "exact pair   ", "spraylist u64   "]
            .iter()
            .all(|&row| rows.contains(row))
    );
}

#[test]
fn the_settings_reach_the_queue_its_curve_and_the_advice() {
    let desk = Desk::new();
    let results = desk.json(
        "sweep --out . --model haswell --threads 8 --queue paper --workload hold --size 5000 \
         --pin compact --placement local --stickiness 1,16 --choices 2,4",
    );
    let errors =
        Vec::from_iter(points(&results).iter().map(|point| point["mean_rank_error"].as_f64()));
    assert!(errors[1] < errors[0] && errors[3] < errors[2] && errors[0] < errors[2], "{errors:?}");
    assert!(desk.read("sweep.svg").contains(">paper stickiness=16 choices=4<"));
    let advice = &results["recommendations"][0];
    let calls =
        format!(".stickiness({})\n    .choices({})", advice["stickiness"], advice["choices"]);
    assert!(advice["code"].as_str().unwrap().contains(&calls), "{advice}");
}

#[test]
fn a_modelled_sweep_says_so_marks_boundaries_and_repeats_exactly() {
    let desk = Desk::new();
    let line = "sweep --out . --model haswell --threads 30 --queue paper --workload hold \
                --size 500 --pin compact --placement local";
    let results = desk.json(line);
    assert_eq!(results, desk.json(line));
    assert!(points(&results)[0]["counters"]["remote_accesses"].as_f64().unwrap() > 1.0);
    let page = desk.read("index.html");
    for text in [">modelled: 2 × Intel", ">socket 2</text>", ">SMT</text>"] {
        assert!(page.contains(text), "{text}");
    }
}

#[test]
fn saved_results_are_drawn_together_whatever_has_been_added() {
    let desk = Desk::new();
    let mut newer: Value = serde_json::from_str(SAVED).unwrap();
    newer["runs"][0]["watts"] = json!([1, 2]);
    newer["runs"][0]["points"][1]["queue"] = json!("a-future-queue");
    newer["runs"][0]["points"][1]["latency"] = json!({"p99": 3});
    desk.write("old.json", SAVED);
    let utf16 = format!("\u{feff}{newer:#}").replace('\n', "\r\n");
    desk.write("new.json", utf16.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let results = desk.json("sweep --out . --from old.json new.json");
    assert_eq!(points(&results)[2]["mops"]["median"], 69.43);
    assert_eq!(results["recommendations"][1]["threads"], 2);
    let page = desk.read("index.html");
    assert!(page.contains("Machines side by side") && page.contains(">a-future-queue</text>"));
}

#[test]
fn more_threads_are_recommended_only_if_they_pay() {
    let desk = Desk::new();
    desk.write("close.json", SAVED.replace("69.43", "60"));
    assert_eq!(desk.json("sweep --out . --from close.json")["recommendations"][0]["threads"], 1);
}

#[test]
fn the_advice_pays_for_speed_with_order_only_at_a_fair_price() {
    let advice = |mops: f64, error: f64| {
        let (desk, mut saved) = (Desk::new(), serde_json::from_str::<Value>(SAVED).unwrap());
        let point = |queue, mops, error| {
            let mut point = points(&saved)[0].clone();
            (point["queue"], point["mean_rank_error"]) = (json!(queue), json!(error));
            point["mops"] = json!({"median": mops, "min": mops, "max": mops});
            point
        };
        saved["runs"][0]["points"] =
            json!([point("balanced", 100.0, 100.0), point("throughput", mops, error)]);
        desk.write("saved.json", saved.to_string());
        let advice = desk.json("sweep --out . --from saved.json")["recommendations"][0].take();
        assert!(desk.read("index.html").contains("numaq::MultiQueue::builder()"));
        advice["code"].as_str().unwrap().to_owned()
    };
    assert!(advice(130.0, 800.0).contains("Preset::Balanced"));
    assert!(advice(130.0, 150.0).contains("Preset::Throughput"));
}

#[test]
fn a_scenario_can_be_measured_and_modelled() {
    for source in ["--repeats 1 --milliseconds 2", "--model graviton3"] {
        let results = Desk::new().json(&format!(
            "sweep --out . --scenario one-producer --queue adaptive --threads 3 --size 2000 {source}"
        ));
        let point = &points(&results)[0];
        assert!(point["scenario"] == "one-producer" && point["mean_rank_error"].is_number());
        assert!(point["mops"]["min"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn names_from_files_stay_text() {
    let desk = Desk::new();
    let name = serde_json::to_string("=1+1\"><script>&").unwrap();
    let texts = ["\"host\"", "\"paper\"", "\"uniform\"", "\"compact\"", "\"cache_misses\""];
    desk.write("odd.json", texts.iter().fold(SAVED.into(), |s: String, t| s.replace(t, &name)));
    desk.json("sweep --out . --from odd.json odd.json");
    let page = desk.read("index.html");
    assert!(!page.contains("<script") && page.contains("=1+1&quot;&gt;&lt;script&gt;&amp;"));
    let csv = desk.read("results.csv");
    assert!(csv.contains("\"'=1+1\"\"><script>&\"") && !csv.contains("\"=1+1"));
}

#[test]
fn figures_that_no_axis_can_hold_are_left_out() {
    let desk = Desk::new();
    desk.write(
        "odd.json",
        SAVED.replace("69.43", "1e300").replace("11.97", "-1").replace("15.77", "0"),
    );
    desk.json("sweep --out . --from odd.json");
    let page = desk.read("index.html");
    assert!(page.contains("<svg") && !page.contains("NaN") && !page.contains("inf"));
}

#[test]
fn faults_are_named() {
    let desk = Desk::new();
    desk.write("cut.json", SAVED.lines().take(9).collect::<Vec<_>>().join("\n"));
    desk.write("next.json", SAVED.replace("\"schema\": 1", "\"schema\": 2"));
    desk.write("cut.toml", "version = 1\nname = ");
    desk.fails("sweep --out . --from cut.json", 1, "at line 9");
    desk.fails("sweep --out . --from next.json", 1, "upgrade numaq");
    desk.fails("sweep --out . --from cut.json --threads 2", 2, "cannot be used with");
    desk.fails("sweep --out cut.json/x", 1, "choose another --out");
    desk.fails("sweep --out . --model cut.toml", 1, "cut.toml as a machine's profile: line 2");
    desk.fails("sweep --out . --model broadwell", 2, "haswell, intel-4s, amd-4s");
    desk.fails("sweep --out . --model haswell --threads 57", 2, "at most 56");
    desk.fails("sweep --out . --model haswell --size 2000000000", 2, "at most 50000000");
    desk.fails("topo --topology CUT.TOML", 1, "cannot read CUT.TOML");
    desk.fails("sweep --out . --model haswell --queue milkpq", 2, "cannot be modelled");
    desk.fails("sweep --out . --queue lotan,exact --factor 2", 2, "--factor does not change");
    desk.fails("sweep --out . --choices 2,9", 2, "choices");
    desk.fails("sweep --out . --model haswell --item pair", 2, "drop --item");
    desk.fails("sweep --out . --threads 1-999 --stickiness 1-999", 2, "fewer values");
    desk.fails("sweep --out . --queue lotan --placement interleaved", 2, "local memory only");
}

#[test]
fn a_machine_is_a_topology_by_its_name_or_its_profile_which_is_checked_for_slips() {
    let desk = Desk::new();
    let amd = desk.json("topo --topology amd-4s");
    assert_eq!(amd["domains"][7], json!({"node": 7, "cpus": [42, 43, 44, 45, 46, 47]}));
    let profile = include_str!("../../platform/machines/amd-4s.toml");
    desk.write("amd.toml", profile.replace("\nbroadcasts", "\nbroadcast"));
    assert_eq!(desk.json("topo --topology amd.toml"), amd);
    assert!(desk.run("topo --topology amd.toml").1.contains("broadcast is no key"));
}

#[test]
fn points_at_different_work_are_kept_apart_and_drawn_by_their_time_in_the_queue() {
    let desk = Desk::new();
    let line = "sweep --out a --threads 1 --queue exact --workload hold --size 500 --work 2000,0";
    for mode in ["--repeats 1 --milliseconds 2", "--model graviton3 --interrupts"] {
        let results = desk.json(&format!("{line} --pin compact --placement local {mode}"));
        let [working, idle] = points(&results) else { panic!("{results}") };
        assert_eq!([&working["work_ns"], &idle["work_ns"]], [2000, 0]);
        assert_eq!(working["interrupts"] == true, mode.contains("interrupts"));
        assert!(working["queue_ns"].as_f64().unwrap() > 0.0);
        assert!(desk.read("a/sweep.svg").contains("Time: hold, 2000 ns of work"));
        assert_eq!(desk.json("sweep --out b --from a/results.json")["runs"], results["runs"]);
    }
    desk.fails("sweep --out a --interrupts", 2, "--model");
}
