//! The default preset keeps its order in every scenario, on one node and on four. Replays repeat
//! exactly, so each bound either always holds or never does.

mod common;

use common::{json, number};
use serde_json::Value;

const MACHINES: [&str; 2] = ["node:1_pu:56", "pack:4_node:1_pu:14"];
const THREADS: [u32; 3] = [8, 24, 56];

fn replay(queue: &str, machine: &str, threads: u32, options: &str) -> Vec<Value> {
    let line =
        format!("quality --queue {queue} --topology {machine} --threads {threads} {options}");
    serde_json::from_value(json(&line)["results"].take()).unwrap()
}

/// Gathers the figures that are above their bounds, so that one failure names them all.
#[derive(Default)]
struct Bounds(Vec<String>);

impl Bounds {
    /// Replays `balanced` on each machine, and lets `bounds` give the name, the value and the limit
    /// of the figures of each row. It also gets all rows, and this row's index.
    fn check<const N: usize>(
        &mut self,
        threads: u32,
        options: &str,
        bounds: impl Fn(&[Value], usize) -> [(&str, f64, f64); N],
    ) {
        for machine in MACHINES {
            let rows = replay("balanced", machine, threads, options);
            assert!(!rows.is_empty());
            for (index, row) in rows.iter().enumerate() {
                let place = format!("{}, {threads} threads on {machine}", row["scenario"]);
                let broken =
                    bounds(&rows, index).into_iter().filter(|(_, found, most)| found > most);
                self.0.extend(
                    broken.map(|(name, found, most)| {
                        format!("{place}: {name} {found:.3} > {most:.3}")
                    }),
                );
            }
        }
    }

    #[track_caller]
    fn assert_kept(self) {
        assert!(self.0.is_empty(), "\n{}\n", self.0.join("\n"));
    }
}

fn rank_error(row: &Value) -> f64 {
    number(&row["mean_rank_error"])
}

#[test]
fn the_rank_error_is_at_most_twice_the_papers() {
    let mut bounds = Bounds::default();
    for options in [
        "--scenario uniform,monotonic,hold,fill-drain --prefill 50000 --deletes 100000",
        "--scenario one-producer,half-producers,one-consumer --deletes 100000",
        "--scenario bursts,half-idle,mostly-idle --prefill 100000 --deletes 100000",
        "--scenario shallow,shallow-roles --deletes 50000",
    ] {
        for threads in THREADS {
            // The paper's queue takes no notice of nodes.
            let paper = replay("paper", MACHINES[0], threads, options);
            bounds.check(threads, options, |rows, index| {
                [("rank error", rank_error(&rows[index]), 2.0 * rank_error(&paper[index]))]
            });
        }
    }
    bounds.assert_kept();
}

#[test]
fn even_work_is_as_well_ordered_as_in_the_reference() {
    // The mean rank errors of marvinwilliams/multiqueue 9188f07 in the same replay, with its mode `StickSwap`,
    // c = 2 and a stickiness of 16.
    let reference = [82.0, 88.0, 133.0];
    let options = "--scenario uniform,monotonic,hold --prefill 200000 --deletes 500000";
    let mut bounds = Bounds::default();
    bounds.check(56, options, |rows, index| {
        let row = &rows[index];
        [
            ("rank error", rank_error(row), 1.1 * reference[index]),
            ("remote share", number(&row["remote_share"]), 0.05),
        ]
    });
    bounds.assert_kept();
}

#[test]
fn even_work_stays_on_its_node_with_fewer_threads_too() {
    let options = "--scenario uniform,monotonic,hold --prefill 50000 --deletes 100000";
    let mut bounds = Bounds::default();
    for threads in [8, 24] {
        bounds.check(threads, options, |rows, index| {
            [("remote share", number(&rows[index]["remote_share"]), 0.05)]
        });
    }
    bounds.assert_kept();
}

#[test]
fn an_urgent_item_waits_for_about_one_pop_of_each_worker() {
    let busy = THREADS.map(|threads| ("urgent,urgent-burst", threads, threads - 1));
    let few = [24, 128].map(|threads| ("urgent-few-workers", threads, 4));
    let mut bounds = Bounds::default();
    for (scenarios, threads, workers) in busy.into_iter().chain(few) {
        let options = format!("--scenario {scenarios} --deletes 150000");
        bounds.check(threads, &options, |rows, index| {
            let overtaken = &rows[index]["overtaken"];
            [
                ("mean overtaken", number(&overtaken["mean"]), (2 * workers + 4).into()),
                ("p99 overtaken", number(&overtaken["q99"]), (8 * workers + 16).into()),
            ]
        });
    }
    bounds.assert_kept();
}

#[test]
fn equal_keys_wait_at_most_twice_as_long_as_in_a_fifo() {
    let mut bounds = Bounds::default();
    for threads in THREADS {
        let options = "--scenario equal-keys,few-priorities --deletes 200000";
        bounds.check(threads, options, |rows, index| {
            [("longest wait", number(&rows[index]["longest_wait_over_fifo"]), 2.0)]
        });
    }
    bounds.assert_kept();
}

#[test]
fn handles_that_are_gone_hardly_change_the_order() {
    let mut bounds = Bounds::default();
    for threads in THREADS {
        let options = "--scenario hold,handle-churn --prefill 50000 --deletes 100000";
        bounds.check(threads, options, |rows, index| {
            let change = rank_error(&rows[index]) / rank_error(&rows[0]) - 1.0;
            [("change of rank error", change.abs(), 0.2)]
        });
    }
    bounds.assert_kept();
}

#[test]
fn drawn_scenarios_have_a_rank_error_of_three_for_each_thread_whatever_their_keys() {
    let rows = json("quality --draw 48 --deletes 50000")["results"].take();
    let is_over = |row: &&Value| rank_error(row) > 3.0 * number(&row["drawn"]["threads"]) + 4.0;
    let over = Vec::from_iter(rows.as_array().unwrap().iter().filter(is_over));
    assert!(rows[47].is_object() && over.is_empty(), "{over:#?}");
}
