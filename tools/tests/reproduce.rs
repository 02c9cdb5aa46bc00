//! `numaq reproduce`, as a user runs it.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

/// Version 1 of the format, cut down to a few points. It must open for ever: never change it.
const SAVED: &str = include_str!("fixtures/reproduce-v1.json");

/// Gives `results.json`, and the folder that it is in.
fn reproduce(saved: Option<&str>) -> (Value, TempDir) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("saved.json"), saved.unwrap_or_default()).unwrap();
    let mode = if saved.is_some() { "--from=saved.json" } else { "--quick" };
    let mut command = Command::new(env!("CARGO_BIN_EXE_numaq"));
    let output =
        command.current_dir(&folder).args(["reproduce", "--out=.", mode]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    (serde_json::from_str(&read(&folder, "results.json")).unwrap(), folder)
}

fn read(folder: &TempDir, name: &str) -> String {
    fs::read_to_string(folder.path().join(name)).unwrap()
}

fn claims_where(results: &Value, field: &str, value: Value) -> Vec<String> {
    let claims = results["claims"].as_array().unwrap().iter().filter(|claim| claim[field] == value);
    claims.map(|claim| claim["id"].as_str().unwrap().into()).collect()
}

#[test]
fn version_1_opens_and_a_claim_without_its_points_does_not_hold() {
    let (results, folder) = reproduce(Some(SAVED));
    assert_eq!(claims_where(&results, "holds", json!(true)), ["H2"]);
    assert_eq!(results["scaling"][0]["mops"], json!([368.0, 597.6]));
    assert_eq!(results["host"][0]["modelled"], 15.98);
    let page = read(&folder, "index.html");
    assert!(page.contains("46 (46)") && page.contains("+34%") && page.contains("formula, c=2"));
    for plot in page.split("<svg").skip(1) {
        let plot = plot.split("</svg>").next().unwrap();
        assert_eq!(plot.contains(">modelled: "), !plot.contains("rank error"));
    }
    assert!(read(&folder, "scaling.svg").contains(">modelled: haswell<"));
    assert!(read(&folder, "rank-errors.csv").contains("paper c=2,56,48,0.4828"));
}

/// Made-up curves with the shapes that the paper describes: machine, workload, pinning, size and
/// threads, then the throughput of c = 2, c = 4, the SprayList, Lindén and Lotan.
const AS_WRITTEN: &str = "\
    haswell uniform compact 1000000 2 5 6 3 4 2
    haswell uniform compact 1000000 4 10 12 6 4 2
    haswell uniform compact 1000000 14 34 40 20 4 2
    haswell uniform compact 1000000 1 3 3 2 3 2
    haswell uniform compact 1000000 16 28 36 20 3 1
    haswell uniform compact 1000000 56 57 75 30 3 1
    haswell uniform compact 100 56 90 90 9 3 1
    haswell uniform compact 1 56 40 40 1 3 1
    haswell uniform smt-first 1000000 28 58 68 30 3 1
    haswell monotonic compact 1000000 1 3 3 2 3 2
    haswell monotonic compact 1000000 56 57 75 2 3 1
    intel-4s uniform smt-first 1000000 1 3 3 2 3 2
    intel-4s uniform smt-first 1000000 4 10 10 6 3 2
    intel-4s uniform smt-first 1000000 16 38 40 20 3 2
    intel-4s uniform smt-first 1000000 32 18 20 15 3 2
    intel-4s uniform smt-first 1000000 48 12 14 15 3 2
    intel-4s uniform smt-first 1000000 64 10 12 15 3 2
    amd-4s uniform smt-first 1000000 12 9 10 5 1 1
    amd-4s uniform smt-first 1000000 14 7 8 5 1 1
    amd-4s uniform smt-first 1000000 24 5 6 5 1 1
    amd-4s uniform smt-first 1000000 48 6 7 5 1 1";

/// Results with the points of [`AS_WRITTEN`]. `mops` gets each one's row, column and throughput.
fn made_up(source: &str, mops: impl Fn(&[&str], usize, f64) -> f64) -> Value {
    let mut results: Value = serde_json::from_str(SAVED).unwrap();
    let queues = [
        ("paper", Some(2)),
        ("paper", Some(4)),
        ("spraylist-2014", None),
        ("linden", None),
        ("lotan", None),
    ];
    let run = |name: &str| {
        let mut run = results["runs"][1].clone();
        let rows = AS_WRITTEN.lines().map(|row| row.split_whitespace().collect::<Vec<_>>());
        let points = rows.filter(|row| row[0] == name).flat_map(|row| {
            let number = |index: usize| row[index].parse::<u32>().unwrap();
            [0, 1, 2, 3, 4].map(|column| {
                let (mops, (queue, factor)) =
                    (mops(&row, column, number(5 + column).into()), queues[column]);
                json!({
                    "queue": queue, "factor": factor, "workload": row[1], "pin": row[2],
                    "placement": "local", "size": number(3), "threads": number(4),
                    "mops": {"median": mops, "min": mops, "max": mops},
                })
            })
        });
        (run["points"], run["source"]) = (points.collect(), json!(source));
        run["machine"]["name"] = json!(name);
        run
    };
    results["runs"] = ["haswell", "intel-4s", "amd-4s"].map(run).into();
    results
}

/// Flat curves, but for a SprayList that scales on monotonic keys.
fn contrary(row: &[&str], column: usize, _: f64) -> f64 {
    if row[1] == "monotonic" && column == 2 { row[4].parse().unwrap() } else { 10.0 }
}

#[test]
fn every_claim_can_hold_and_can_fail() {
    let (results, _) = reproduce(Some(&made_up("modelled", |_, _, mops| mops).to_string()));
    assert_eq!(claims_where(&results, "holds", json!(true)).len(), 14, "{:#}", results["claims"]);
    let (results, folder) = reproduce(Some(&made_up("modelled", contrary).to_string()));
    assert_eq!(claims_where(&results, "holds", json!(false)).len(), 14, "{:#}", results["claims"]);
    assert!(claims_where(&results, "cause", Value::Null).is_empty());
    assert_eq!(read(&folder, "index.html").matches(">fails<").count(), 14);
}

#[test]
fn one_point_that_agrees_does_not_make_a_claim_hold() {
    // The machine, the threads and the column of a point, its new throughput, and the claim that falls.
    for (place, changed, claim) in [
        (("amd-4s", "14", 0), 10.0, "A1"),
        (("haswell", "16", 1), 33.5, "H3"),
        (("haswell", "2", 0), 14.0, "H1"),
        (("haswell", "14", 3), 21.0, "H8"),
        (("intel-4s", "48", 2), 13.0, "I4"),
    ] {
        let change = |row: &[&str], column, mops| {
            if (row[0], row[4], column) == place { changed } else { mops }
        };
        let (results, _) = reproduce(Some(&made_up("modelled", change).to_string()));
        assert_eq!(claims_where(&results, "holds", json!(false)), [claim]);
    }
}

#[test]
fn each_figure_has_a_file_and_the_machines_curves_lead_the_contents() {
    let (_, folder) = reproduce(Some(&made_up("modelled", |_, _, mops| mops).to_string()));
    for name in ["haswell", "intel-4s", "amd-4s", "monotonic", "queue-size", "rank-errors-56"] {
        assert!(read(&folder, &format!("{name}.svg")).contains("paper c=2</text>"), "{name}");
    }
    let page = read(&folder, "index.html");
    let links = Vec::from_iter(
        page.split("<a href=\"#").skip(1).map(|link| link.split_once("\">").unwrap()),
    );
    assert!(links.iter().all(|(id, _)| page.contains(&format!("id=\"{id}\""))));
    let titles = Vec::from_iter(links.iter().map(|link| link.1.split('<').next().unwrap()));
    assert_eq!(titles[1..4], ["2-socket Haswell", "4-socket Intel", "4-socket AMD"]);
}

#[test]
fn the_papers_points_are_listed_and_drawn_beside_the_models() {
    let (results, folder) = reproduce(Some(&made_up("modelled", |_, _, mops| mops).to_string()));
    let pairs = results["figure_1"].as_array().unwrap();
    for (queue, threads, measured, modelled) in
        [("paper c=4", 56, 77.7, 75.0), ("paper c=2, HT", 28, 57.1, 58.0), ("lotan", 14, 6.2, 2.0)]
    {
        let pair =
            json!({"queue": queue, "threads": threads, "measured": measured, "modelled": modelled});
        assert!(pairs.contains(&pair), "{pair}");
    }
    let plot = read(&folder, "figure-1.svg");
    assert!(plot.contains("lotan: measured: 2.50 at 21") && plot.contains("lotan: modelled: 2.00"));
    assert!(plot.contains("Rihani") && read(&folder, "index.html").contains("KvGeijer"));
}

#[test]
fn fitted_claims_are_counted_apart() {
    let mut results = made_up("modelled", |_, _, mops| mops);
    results["parameters"] =
        json!([{"name": "n", "value": 1, "fitted_to": "H2, H5", "meaning": ""}]);
    let (results, folder) = reproduce(Some(&results.to_string()));
    assert_eq!(claims_where(&results, "fitted", json!(true)), ["H2", "H5"]);
    assert!(read(&folder, "index.html").contains("12 of 12 predicted, and 2 of 2 fitted"));
}

#[test]
fn measurements_overrule_the_model_except_between_machines() {
    let mut both = made_up("modelled", |_, _, mops| mops);
    let measured = made_up("measured", contrary)["runs"].as_array().unwrap().clone();
    both["runs"].as_array_mut().unwrap().extend(measured);
    let (results, _) = reproduce(Some(&both.to_string()));
    assert_eq!(claims_where(&results, "holds", json!(true)), ["I2", "A2"]);
    assert_eq!(claims_where(&results, "source", json!("modelled")), ["I2", "A2"]);
}

#[test]
#[cfg(not(debug_assertions))]
#[ignore = "takes two minutes"]
fn a_quick_run_reproduces_the_paper() {
    let (results, _) = reproduce(None);
    for claim in results["claims"].as_array().unwrap() {
        assert_eq!(claim["holds"] == true, claim["cause"].is_null(), "{claim}");
    }
    let number = |value: &Value| value.as_f64().unwrap();
    let scaling = results["scaling"].as_array().unwrap();
    for machine in ["haswell", "intel-4s", "epyc-milan-2s", "ice-lake-2s"] {
        let row = scaling.iter().find(|row| row["machine"] == machine && row["workload"] == "hold");
        let row = row.unwrap();
        assert!(number(&row["lead"]) >= 3.0, "{row}");
        assert!(number(&row["mean_rank_error"]) <= 2.0 * number(&row["paper_rank_error"]), "{row}");
        assert!(row["mops"].as_array().unwrap().iter().map(number).is_sorted(), "{row}");
    }
    let gruber = results["gruber"].as_array().unwrap();
    assert_eq!(gruber.len(), 10);
    for point in gruber {
        let ratio = number(&point["modelled"]) / number(&point["measured"]);
        assert!((1.0 / 1.5..=1.5).contains(&ratio), "{point}");
    }
    let figure_1 = results["figure_1"].as_array().unwrap();
    assert_eq!(figure_1.len(), 51);
    for point in figure_1.iter().filter(|point| number(&point["threads"]) >= 14.0) {
        let ratio = number(&point["modelled"]) / number(&point["measured"]);
        assert!((1.0 / 1.5..=1.5).contains(&ratio), "{point}");
    }
    let failing = ["H3", "H6", "I3", "I4", "A1", "A2"];
    assert_eq!(claims_where(&results, "holds", json!(false)), failing, "{:#}", results["claims"]);
    let runs = results["runs"].as_array().unwrap();
    let mut points = runs.iter().flat_map(|run| run["points"].as_array().unwrap());
    assert!(points.all(|point| point["mean_rank_error"].is_number()));
}
