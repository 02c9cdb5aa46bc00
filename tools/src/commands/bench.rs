//! `numaq bench`: queues side by side, in interleaved runs.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

use super::args;
use crate::measure::latency::{self, Latency, Percentiles};
use crate::measure::replay::{Script, replay};
use crate::measure::throughput::{self, Plan};
use crate::measure::{Spread, oracle};
use crate::output::{self, Format, name_of, progress, table};
use crate::rivals::{QueueName, Setup};
use crate::workload::{ItemSize, Workload};

/// The replay beside each throughput is cut to this prefill and this many pops, to stay quick.
const REPLAY: (usize, usize) = (200_000, 500_000);

#[derive(clap::Args)]
pub struct Args {
    /// The queues, separated by commas. Ratios are to the last.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "balanced,locked-heap")]
    queue: Vec<QueueName>,
    /// The workloads, separated by commas.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "uniform")]
    workload: Vec<Workload>,
    /// Rounds, in each of which every queue runs once.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// Skip the extra runs that measure latency and rank error.
    #[arg(long)]
    throughput_only: bool,
    #[command(flatten)]
    run: args::Run,
}

#[derive(Serialize)]
struct Report {
    /// That of the first result.
    mops: f64,
    source: &'static str,
    threads: usize,
    item: ItemSize,
    prefill: usize,
    pairs: usize,
    repeats: u16,
    results: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    queue: QueueName,
    workload: Workload,
    mops: Spread,
    /// To the last queue, round by round.
    ratio: Spread,
    mean_rank_error: Option<f64>,
    latency_ns: Option<Latency>,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let runs: Vec<_> = args.workload.iter().map(|&w| args.run.prepare(w)).collect::<Result<_>>()?;
    let mut results = Vec::new();
    for (setup, plan) in &runs {
        results.extend(compare(args, setup, plan)?);
    }
    let (setup, plan) = &runs[0];
    let report = Report {
        mops: results[0].mops.median,
        source: "measured",
        threads: setup.threads,
        item: setup.item,
        prefill: plan.prefill,
        pairs: plan.pairs,
        repeats: args.repeats,
        results,
    };
    output::report(&report, format)
}

fn compare(args: &Args, setup: &Setup, plan: &Plan) -> Result<Vec<Row>> {
    let mut samples = vec![Vec::new(); args.queue.len()];
    for round in 0..usize::from(args.repeats) {
        progress(format_args!(
            "{}: round {} of {}",
            name_of(&plan.workload),
            round + 1,
            args.repeats
        ));
        // Each round starts with another queue, so that none always follows the same one.
        for index in (0..args.queue.len()).map(|turn| (turn + round) % args.queue.len()) {
            let queue = args.queue[index].build(setup)?;
            samples[index].push(throughput::run(&*queue, plan, |_| ())?.mops());
        }
    }
    let baseline = &samples[samples.len() - 1];
    let row = |(&queue, samples): (&QueueName, &Vec<f64>)| {
        let extras = !args.throughput_only;
        Ok(Row {
            queue,
            workload: plan.workload,
            mops: Spread::of(samples.iter().copied()),
            ratio: Spread::of(samples.iter().zip(baseline).map(|(own, baseline)| own / baseline)),
            mean_rank_error: extras.then(|| rank_error(queue, setup, plan)).transpose()?,
            latency_ns: extras
                .then(|| latency::measure(&*queue.build(setup)?, plan))
                .transpose()?,
        })
    };
    args.queue.iter().zip(&samples).map(row).collect()
}

fn rank_error(queue: QueueName, setup: &Setup, plan: &Plan) -> Result<f64> {
    let prefill = plan.prefill.clamp(1, REPLAY.0);
    let script = Script::new(plan.workload, prefill, plan.pairs.min(REPLAY.1));
    let queue = queue.build(&Setup { capacity: 0, ..setup.clone() })?;
    let recording = replay(&*queue, setup, script)?;
    Ok(oracle::mean(&oracle::judge(&recording.history)?.rank_errors))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { threads, repeats, pairs, .. } = self;
        writeln!(
            f,
            "Measured: {threads} threads, {pairs} pairs, median of {repeats} interleaved rounds\n"
        )?;
        let labels = |row: &Row| [name_of(&row.workload), name_of(&row.queue)];
        let header = ["workload", "queue", "Mops/s", "min", "max", "ratio", "mean rank error"];
        let rows = self.results.iter().map(|row| {
            let Spread { median, min, max } = row.mops;
            let figures = [median, min, max].map(|mops| format!("{mops:.1}"));
            let rank = row.mean_rank_error.map_or("-".into(), |mean| format!("{mean:.1}"));
            [&labels(row)[..], &figures, &[format!("{:.2}", row.ratio.median), rank]].concat()
        });
        f.write_str(&table(2, header, rows))?;
        let cells = |p: Percentiles| [p.p50, p.p99, p.p9999, p.max].map(|ns| ns.to_string());
        let rows: Vec<_> = (self.results.iter())
            .filter_map(|row| {
                row.latency_ns
                    .map(|ns| [&labels(row)[..], &cells(ns.push), &cells(ns.pop)].concat())
            })
            .collect();
        if !rows.is_empty() {
            let header = "workload,queue,push p50,p99,p99.99,max,pop p50,p99,p99.99,max".split(',');
            write!(
                f,
                "\n\nLatency in ns, with one reading of the clock\n\n{}",
                table(2, header, rows)
            )?;
        }
        Ok(())
    }
}
