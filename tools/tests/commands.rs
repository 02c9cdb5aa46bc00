//! The `topo`, `bench`, `quality` and `sssp` commands, run as a user runs them.

mod common;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use common::{column, command, json, json_of, number, stdout};
use serde_json::Value;

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    assert!((number(found) / expected - 1.0).abs() <= tolerance, "{found} is not near {expected}");
}

#[track_caller]
fn assert_fails(command: &mut Command, code: i32, needle: &str) {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(code) && message.contains(needle), "{message}");
    assert!(output.stdout.is_empty());
}

fn data(file: &str) -> PathBuf {
    Path::new(&std::env::var_os("NUMAQ_DATA").unwrap()).join(file)
}

#[test]
fn topo_lists_domains_and_draws_them() {
    let line = "topo --topology pack:2_node:1_l3:2_core:2_pu:1";
    let domains =
        serde_json::json!([{"node": 0, "cpus": [0, 1, 2, 3]}, {"node": 1, "cpus": [4, 5, 6, 7]}]);
    assert_eq!(json(line)["domains"], domains);
    assert_eq!(json(&format!("{line} --l3"))["domains"].as_array().unwrap().len(), 4);
    assert!(
        stdout(command(line).output().unwrap()).contains("└─ domain 1, node 1: 4 cores, CPUs 4-7")
    );
}

#[test]
fn bench_runs_every_queue_on_every_workload() {
    let queues = "balanced,throughput,adaptive,exact,paper,one-choice,veb,karp-zhang,skipmap,milkpq,\
                  lotan,linden,spraylist,private,locked-heap";
    let size = "--threads 3 --prefill 2000 --pairs 2000 --repeats 1";
    let report = json(&format!(
        "bench --queue {queues} --workload uniform,monotonic,hold,fill-drain {size}"
    ));
    let results = report["results"].as_array().unwrap();
    assert_eq!((results.len(), &report["mops"]), (60, &results[0]["mops"]["median"]));
    for row in results {
        let exact = ["exact", "adaptive", "skipmap", "lotan", "linden", "locked-heap"];
        assert_eq!(
            row["mean_rank_error"] == 0.0,
            exact.iter().any(|&name| row["queue"] == name),
            "{row}"
        );
        assert!(number(&row["mops"]["min"]) > 0.0);
        assert!(
            number(&row["latency_ns"]["pop"]["max"]) >= number(&row["latency_ns"]["pop"]["p50"])
        );
    }
    for options in
        ["--item u64 --prefault", "--item large --producers 1", "--no-handle --kernel portable"]
    {
        assert!(number(&json(&format!("bench {size} {options}"))["mops"]) > 0.0);
    }
}

#[test]
fn bad_usage_exits_with_two_and_bad_files_with_one() {
    assert_fails(&mut command("bench --threads 0"), 2, "--threads");
    assert_fails(&mut command("bench --threads 2 --producers 2"), 2, "--producers");
    assert_fails(&mut command("bench --queue veb --item u64"), 2, "32-bit");
    assert_fails(&mut command("quality --factor 0"), 2, "factor");
    assert_fails(&mut command("quality --live --topology pack:2_pu:2"), 2, "--live");
    assert_fails(&mut command("quality --queue paper,exact"), 2, "--scenario");
    assert_fails(&mut command("quality --scenario hold --live"), 2, "--live");
    assert_fails(&mut command("bench --scenario bursts --workload hold"), 2, "--workload");
    assert_fails(&mut command("sssp roads.gr --graph rmat"), 2, "--graph");
    assert_fails(&mut command("topo --topology nonsense"), 2, "nonsense");
    assert_fails(&mut command("sssp --nodes 5 --source 6"), 2, "--source");
    assert_fails(&mut command("perf --model haswell --queue milkpq"), 2, "cannot be modelled");
    assert_fails(&mut command("perf --model haswell --threads 57"), 2, "at most 56");
    assert_fails(&mut command("perf --show a.json --threads 2"), 2, "--threads");
    assert_fails(&mut command("perf --scenario urgent"), 2, "numaq quality");
    assert_fails(&mut command("perf --scenario bursts --model haswell"), 2, "cannot be modelled");
    assert_fails(
        &mut command("perf --scenario one-producer --queue private --threads 2"),
        2,
        "shared",
    );
    assert_fails(&mut command("bench --queue locked-heap --stickiness 4"), 2, "--stickiness");
    assert_fails(&mut command("quality --work 1us"), 2, "--live");
    assert_fails(&mut command("latency --csv --json"), 2, "exclude");
    assert_fails(&mut command("topo --topology missing.xml"), 1, "missing.xml");
    assert_fails(&mut command("sssp missing.gr"), 1, "missing.gr");
    assert_fails(&mut command("perf --show Cargo.toml"), 1, "line 1");
}

#[test]
fn csv_has_a_row_for_each_result_with_the_figures_of_the_json() {
    let csv = |line: &str| stdout(command(line).arg("--csv").output().unwrap());
    let line = "quality --workload hold --prefill 1e3 --deletes 2k";
    assert_eq!(column(&csv(line), "delay_q99"), [json(line)["delay"]["q99"].to_string()]);
    let bench =
        csv("bench --scenario urgent,shallow --threads 2 --prefill 500 --pairs 500 --repeats 1");
    assert_eq!(column(&bench, "queue"), ["balanced", "locked-heap"].repeat(2));
    let is_timed = column(&bench, "mops").into_iter().map(|mops| mops.parse::<f64>().is_ok());
    assert!(is_timed.eq([false, false, true, true]), "{bench}");
    assert_eq!(column(&csv("latency --rate 9 --seconds 1ms --repeats 1"), "all_ns_p99").len(), 3);
}

#[test]
fn a_closed_pipe_ends_the_tool_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = command("topo").stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn the_papers_queue_has_the_predicted_mean_whatever_its_slots_hold() {
    let slots = 112.0;
    for queue in ["paper", "veb"] {
        let report = json(&format!("quality --queue {queue} --workload hold --prefill 100000"));
        assert_near(&report["mean"], 5.0 * slots / 6.0 - 1.0 + 1.0 / (6.0 * slots), 0.03);
    }
}

#[test]
#[ignore = "replays 40 million pops"]
fn the_papers_quartiles_are_reproduced() {
    let rows = [
        (56, 2, [17, 46, 111]),
        (56, 4, [34, 92, 223]),
        (256, 2, [79, 213, 513]),
        (256, 4, [158, 427, 1028]),
    ];
    for (threads, factor, quartiles) in rows {
        let report = json(&format!(
            "quality --queue paper --deletes 10000000 --threads {threads} --factor {factor}"
        ));
        for (name, expected) in ["q25", "q50", "q75"].into_iter().zip(quartiles) {
            assert_near(&report[name], expected.into(), 0.06);
        }
    }
}

#[test]
fn one_choice_and_karp_zhang_get_worse_and_two_choices_do_not() {
    let growth = |options: &str| {
        let trend = json(&format!(
            "quality --workload hold --threads 8 --deletes 200000 {options}"
        ))["trend"]
            .take();
        number(&trend[9]) / number(&trend[1])
    };
    assert!(growth("--queue one-choice") > 1.5);
    assert!(growth("--queue karp-zhang --schedule stall") > 4.0);
    for queue in ["paper", "balanced"] {
        assert!(growth(&format!("--queue {queue} --schedule stall")) < 1.2);
    }
}

#[test]
fn sockets_keep_to_themselves_without_losing_order() {
    for (queue, workload) in [("balanced", "hold"), ("balanced", "uniform"), ("throughput", "hold")]
    {
        let line = format!(
            "quality --queue {queue} --workload {workload} --prefill 100000 --deletes 150000"
        );
        let flat = number(&json(&format!("{line} --topology node:1_pu:48"))["mean"]);
        for (sockets, producers) in
            [2, 3, 8].into_iter().flat_map(|s| ["all", "one-node", "moving"].map(|p| (s, p)))
        {
            let machine = format!("pack:{sockets}_node:1_pu:{}", 48 / sockets);
            let report = json(&format!("{line} --topology {machine} --producers {producers}"));
            assert!(number(&report["mean"]) <= 1.3 * flat, "{flat} on one node, but {report}");
            assert!(producers != "all" || number(&report["remote_share"]) <= 0.05, "{report}");
        }
    }
    let paper =
        json("quality --queue paper --deletes 50000 --prefill 50000 --topology pack:4_node:1_pu:4");
    assert_near(&paper["remote_share"], 0.75, 0.02);
}

#[test]
fn a_live_run_is_judged_beside_the_replay() {
    let report = json("quality --live --queue exact --threads 2 --prefill 5000 --deletes 50000");
    assert_eq!((number(&report["max"]), number(&report["live"]["deletes"])), (0.0, 50_000.0));
    // Only the other thread's one operation in flight can seem to be overtaken.
    assert!(number(&report["live"]["q50"]) <= 1.0, "{report}");
}

#[test]
fn sssp_reads_standard_input_and_names_a_bad_line() {
    let run = |graph: &str| {
        let mut command = command("sssp - --json --threads 3");
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(graph.as_bytes()).unwrap();
        child.wait_with_output().unwrap()
    };
    let report: Value =
        serde_json::from_str(&stdout(run("p sp 4 3\na 1 2 5\na 2 3 1\na 1 3 9\n"))).unwrap();
    assert_eq!(
        ["reached", "distance_sum", "max_distance"].map(|name| number(&report[name])),
        [3.0, 11.0, 6.0]
    );
    let failed = run("p sp 2 1\na 1 3 5\n");
    assert!(
        failed.status.code() == Some(1)
            && String::from_utf8_lossy(&failed.stderr).contains("line 2")
    );
    assert_eq!(json("sssp --nodes 30000 --threads 4")["nodes"], 30_000);
    let report = json("sssp --graph rmat --nodes 3000 --threads 3");
    assert!(report["arcs"] == 48_000 && number(&report["reached"]) > 1500.0, "{report}");
    assert_eq!(number(&report["runs"]) % 2.0, 1.0);
}

#[test]
#[ignore = "reads the road graphs in $NUMAQ_DATA"]
fn sssp_solves_real_road_graphs() {
    for (file, expected) in
        [("DE", [48812, 3190694892, 106005]), ("rome99", [3353, 116006476, 69102u64])]
    {
        let report = json_of(command("sssp --threads 2").arg(data(&format!("graphs/{file}.gr"))));
        assert_eq!(
            ["reached", "distance_sum", "max_distance"].map(|name| report[name].as_u64().unwrap()),
            expected
        );
        assert!(report["kernel"].is_string());
    }
}
