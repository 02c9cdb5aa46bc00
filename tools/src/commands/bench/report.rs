//! What `numaq bench` found, as tables and as a plot.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::case::Case;
use crate::item::ItemSize;
use crate::measure::Spread;
use crate::measure::disturbance::{WARNING, marked};
use crate::measure::latency::{Latency, Percentiles};
use crate::measure::order::Order;
use crate::measure::steady::Cost;
use crate::output::{Usage, name_of, sparse_table, speed, table};
use crate::page::{Axis, Curve, Plot, Sample};
use crate::rivals::QueueName;
use crate::saved::Record;
use crate::trace::Summary;

#[derive(Serialize)]
pub struct Report {
    /// That of the first result.
    pub mops: Option<f64>,
    pub source: &'static str,
    pub disturbed: bool,
    #[serde(flatten)]
    pub record: Record,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Summary>,
    pub threads: usize,
    pub replay_threads: usize,
    pub item: ItemSize,
    /// That of the first result.
    pub prefill: usize,
    pub pairs: usize,
    pub repeats: u16,
    pub results: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    #[serde(flatten)]
    pub case: Case,
    pub queue: QueueName,
    /// Whether any of its runs on real threads was.
    pub disturbed: bool,
    pub prefill: usize,
    pub work_ns: u64,
    /// Only a scenario can lack it.
    pub mops: Option<Spread>,
    /// To the last queue, round by round.
    pub ratio: Option<Spread>,
    /// The mean time that a pop and a push spend inside the queue.
    pub queue_ns: Option<f64>,
    /// Of one more run on real threads, with time stamps.
    pub live_rank_error: Option<f64>,
    /// Of a replay.
    #[serde(flatten)]
    pub order: Order,
    pub latency_ns: Option<Latency>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub instructions: Option<Cost>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modelled_instructions: Option<Cost>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modelled_transfers: Option<Cost>,
}

impl Row {
    fn labels(&self) -> [String; 2] {
        [self.case.to_string(), marked(name_of(&self.queue), self.disturbed)]
    }

    fn cells(&self) -> Vec<Option<String>> {
        let mut cells = self.labels().map(Some).to_vec();
        let mops = self.mops.map(|Spread { median, min, max }| [median, min, max]);
        cells.extend((0..3).map(|figure| mops.map(|mops| speed(mops[figure]))));
        cells.push(self.ratio.map(|ratio| format!("{:.2}", ratio.median)));
        cells.push(self.queue_ns.map(|ns| format!("{ns:.0}")));
        cells.push(self.live_rank_error.map(|error| format!("{error:.1}")));
        cells.extend(self.order.cells());
        cells.push(self.instructions.as_ref().map(|cost| format!("{cost:.0}")));
        cells.push(self.modelled_instructions.as_ref().map(|cost| format!("{cost:.0}")));
        cells.push(self.modelled_transfers.as_ref().map(|cost| format!("{cost:.3}")));
        cells
    }

    /// Its one point in a plot, if it has both a speed and an order.
    fn curve(&self, style: usize) -> Option<Curve> {
        let (Spread { median, min, max }, error) = self.mops.zip(self.order.mean_rank_error)?;
        let samples = vec![Sample { x: 1.0 + error, y: median, spread: Some([min, max]) }];
        let [_, name] = self.labels();
        Some(Curve { name, style, dashed: style >= Curve::STYLES, samples })
    }
}

impl Report {
    /// Throughput against rank error as SVG, with one plot for each workload or scenario.
    pub fn plot(&self) -> Result<String> {
        let Self { threads, replay_threads, repeats, .. } = self;
        let plot = |rows: &[Row]| Plot {
            title: format!("Throughput against rank error on {}", rows[0].case),
            note: format!("Measured: median and range of {repeats} rounds. Up and left is better."),
            x: Axis::log(&format!("1 + mean rank error at {replay_threads} threads, replayed")),
            y: Axis::log(&format!("Mops/s at {threads} threads")),
            curves: rows.iter().enumerate().filter_map(|(style, row)| row.curve(style)).collect(),
            boundaries: Vec::new(),
        };
        let jobs = self.results.chunk_by(|a, b| a.case == b.case);
        let plots: Vec<_> = jobs.map(plot).filter(|plot| !plot.is_empty()).collect();
        ensure!(!plots.is_empty(), Usage("--plot needs a scenario that has a speed".into()));
        Ok(Plot::row(&plots))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { threads, replay_threads, repeats, pairs, results, .. } = self;
        let load = match &results[0] {
            Row { case: Case::Drawn(_), .. } => format!("up to {pairs} pairs"),
            Row { work_ns: 0, .. } => format!("{pairs} pairs, no work between them"),
            Row { work_ns, .. } => format!("{pairs} pairs, {work_ns} ns of work in each"),
        };
        writeln!(f, "Measured: {threads} threads, {load}, median of {repeats} interleaved rounds")?;
        if results
            .iter()
            .any(|row| row.order.mean_rank_error.is_some() || row.instructions.is_some())
        {
            let replays =
                format!("replays, in which {replay_threads} threads take turns on one CPU");
            writeln!(f, "The columns after the live ones are of {replays}")?;
        }
        self.trace.iter().try_for_each(|trace| writeln!(f, "{trace}"))?;
        let labels = [results[0].case.heading(), "queue"];
        let speed = ["Mops/s", "min", "max", "ratio", "ns for a pop and a push", "live rank error"];
        let costs = ["instructions/op", "modelled", "modelled transfers/op"];
        let header = [&labels[..], &speed, &Order::HEADER, &costs].concat();
        let rows: Vec<_> = results.iter().map(Row::cells).collect();
        write!(f, "\n{}", sparse_table(2, &header, &rows))?;

        let costs = results.iter().flat_map(|row| [&row.instructions, &row.modelled_transfers]);
        let reasons = costs.filter_map(|cost| match cost {
            Some(Cost::Unavailable(reason)) => Some(reason),
            _ => None,
        });
        for reason in reasons.collect::<BTreeSet<_>>() {
            write!(f, "\nunavailable: {reason}")?;
        }

        let cells = |p: Percentiles| [p.p50, p.p99, p.p9999, p.max].map(|ns| ns.to_string());
        let latency = |row: &Row| {
            row.latency_ns.map(|ns| [&row.labels()[..], &cells(ns.push), &cells(ns.pop)].concat())
        };
        let rows: Vec<_> = results.iter().filter_map(latency).collect();
        if !rows.is_empty() {
            let figures = "push p50,p99,p99.99,max,pop p50,p99,p99.99,max".split(',');
            let table = table(2, labels.into_iter().chain(figures), rows);
            write!(f, "\n\nLatency in ns, with one reading of the clock\n\n{table}")?;
        }
        if self.disturbed { write!(f, "\n\n{WARNING}") } else { Ok(()) }
    }
}
