//! A user's own jobs, through every command that takes them.

mod common;

use common::{Desk, column, number};
use serde_json::Value;

/// A desk with `jobs.csv`, whose cells are those of `row` for each of 2,000 rows.
fn desk_with(header: &str, row: impl Fn(i64) -> String) -> Desk {
    let desk = Desk::new();
    desk.write("jobs.csv", (0..2000).fold(header.to_owned(), |text, n| text + "\n" + &row(n)));
    desk
}

#[test]
fn the_keys_are_pushed_in_the_order_of_the_file() {
    // Each thread's own queue is a stack if keys fall, which is exact, and a FIFO if they rise.
    let line = "--trace jobs.csv --queue private --prefill 400";
    for (step, is_exact) in [(-1, true), (1, false)] {
        let desk = desk_with("key", |row| (row * step).to_string());
        let report = desk.json(&format!("quality {line} --threads 4 --deletes 9000"));
        assert_eq!(number(&report["q50"]) < 3.0, is_exact, "{report}");
        assert_eq!(report["trace"]["keys"], if is_exact { "fall" } else { "rise" });
    }
    // In a stack the same few items are popped, and the prefill waits for ever.
    let misses = |step: i64| {
        let desk = desk_with("key", |row| (row * step).to_string());
        let line = "perf --model haswell --trace jobs.csv --queue linden --threads 1 --prefill 1e5";
        number(&desk.json(line)["counters"]["cache_misses"]["per_op"])
    };
    assert!(misses(1) > 2.0 * misses(-1), "{} and {}", misses(1), misses(-1));
}

#[test]
fn every_command_takes_a_trace_and_its_names_stay_text() {
    let desk = desk_with("=1+1<b>;Sent", |row| format!("{},5;{row}", row + row * row % 50));
    std::fs::rename(desk.0.path().join("jobs.csv"), desk.0.path().join("=<b>.csv")).unwrap();
    let trace = "--trace =<b>.csv --columns key==1+1<b>,time=sent";
    let sweep =
        "sweep --out . --threads 2 --queue balanced --size 500 --pin compact --placement local";
    for line in [
        "bench --threads 2 --prefill 500 --pairs 3000 --repeats 1 --scenario all",
        "quality --queue paper,exact --threads 4 --prefill 500 --deletes 3000",
        "quality --live --threads 2 --prefill 500 --deletes 3000",
        "latency --out . --rate 20000 --seconds 10ms --repeats 1",
        "perf --out . --threads 2 --prefill 500 --pairs 3000",
        &format!("{sweep} --repeats 1 --milliseconds 2"),
        &format!("{sweep} --model haswell --scenario one-producer"),
    ] {
        let (csv, _) = desk.run(&format!("{line} {trace} --csv"));
        let names = column(&csv, if csv.contains("trace_file") { "trace_file" } else { "trace" });
        assert!(!names.is_empty() && names.iter().all(|name| name == "'=<b>.csv"), "{line}: {csv}");
        if line.contains("--out") {
            let page = desk.read("index.html");
            assert!(
                page.contains("=&lt;b&gt;.csv has 2000 jobs") && !page.contains("1<b>"),
                "{line}"
            );
        }
    }
    desk.fails(&format!("bench {trace} --scenario hold"), 2, "keys of its own");
    desk.fails("bench --columns key=a", 2, "--trace");
    desk.fails("quality --trace =<b>.csv", 1, "line 1: no header is \"key\"");
}

#[test]
fn a_service_follows_the_times_and_the_work_whatever_their_units() {
    let ours = |row: &dyn Fn(i64) -> String| -> Value {
        let line = "latency --model haswell --trace jobs.csv --workers 1 --work 10us --rate 20k";
        desk_with("key,time,work", row).json(line)["results"][0].take()
    };
    let wait = |row: &Value| number(&row["all_ns"]["p90"]);
    let even = ours(&|row| format!("1,{row},1"));
    assert!(wait(&even) < 2e4 && (5000.0..5010.0).contains(&number(&even["jobs"])), "{even}");
    // The 90th job of a burst of 100 waits for the 89 before it.
    let bursts = ours(&|row| format!("1,{},1", row / 100));
    assert!((6e5..1e6).contains(&wait(&bursts)), "{bursts}");
    assert_eq!(ours(&|row| format!("7,2024-05-01 12:{:02}:00,0.25", row / 100)), bursts);
    // One job in 100 has all the work, which is 1 ms, and some 20 arrive during it.
    let lumps = ours(&|row| format!("1,{row},{}", u8::from(row % 100 == 0)));
    assert!((4e5..6e5).contains(&wait(&lumps)), "{lumps}");
}

#[test]
fn real_senders_send_each_row_once_at_its_time() {
    let desk = desk_with("key,time", |row| format!("{},{row}", row % 3));
    let report =
        desk.json("latency --trace jobs.csv --senders 3 --rate 1000 --seconds 0.0505 --repeats 1");
    let table = desk.run("latency --trace jobs.csv --rate 1000 --seconds 1ms --repeats 1").0;
    assert!(table.contains("played only 0.1% of it, in which 1000 came a second"), "{table}");
    for row in report["results"].as_array().unwrap() {
        assert!(row["jobs"] == 51 || row["overloaded"] == true, "{row}");
    }
}
