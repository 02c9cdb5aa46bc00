//! What `numaq quality` found.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

use crate::case::Case;
use crate::measure::disturbance::{WARNING, marked};
use crate::measure::oracle::{self, Distribution};
use crate::measure::order::Order;
use crate::measure::replay::{Producers, Recording, Schedule};
use crate::output::{name_of, percent, sparse_table, table};
use crate::rivals::QueueName;
use crate::trace::Summary;
use crate::workload::Workload;

/// The report on one queue and one workload.
#[derive(Serialize)]
pub struct Report {
    pub queue: QueueName,
    pub workload: Workload,
    pub threads: usize,
    pub domains: usize,
    pub producers: Producers,
    pub schedule: Schedule,
    #[serde(flatten)]
    pub replay: Quality,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub live: Option<Live>,
    /// Whether the live run was. A replay times nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disturbed: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Summary>,
}

/// The report on several.
#[derive(Serialize)]
pub struct Comparison {
    /// Drawn scenarios have their own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threads: Option<usize>,
    pub domains: usize,
    pub deletes: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Summary>,
    pub results: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    #[serde(flatten)]
    pub case: Case,
    pub queue: QueueName,
    pub prefill: usize,
    #[serde(flatten)]
    pub order: Order,
}

#[derive(Serialize)]
pub struct Live {
    pub clock: String,
    #[serde(flatten)]
    pub quality: Quality,
}

#[derive(Serialize)]
pub struct Quality {
    deletes: usize,
    #[serde(flatten)]
    rank_error: Distribution,
    /// Its maximum includes the items that were never popped.
    delay: Distribution,
    /// The mean rank error in each tenth of the run.
    trend: Vec<f64>,
    remote_share: Option<f64>,
    at_home: Option<f64>,
}

impl Quality {
    pub fn of(recording: &Recording) -> Result<Self> {
        let verdict = oracle::judge(&recording.history)?;
        let (deletes, delay) = (verdict.rank_errors.len(), Distribution::of(&verdict.delays));
        Ok(Self {
            deletes,
            rank_error: Distribution::of(&verdict.rank_errors),
            delay: Distribution { max: delay.max.max(verdict.longest_wait), ..delay },
            trend: verdict
                .rank_errors
                .chunks(deletes.div_ceil(10).max(1))
                .map(oracle::mean)
                .collect(),
            remote_share: recording.remote_share,
            at_home: recording.at_home,
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (queue, Self { workload, threads, domains, .. }) = (name_of(&self.queue), self);
        writeln!(f, "{queue} on {workload}: {threads} threads in {domains} domain(s)")?;
        self.trace.iter().try_for_each(|trace| writeln!(f, "{trace}"))?;
        write!(f, "\nSequential replay, {}: {}", name_of(&self.schedule), self.replay)?;
        let Some(Live { clock, quality }) = &self.live else { return Ok(()) };
        let disturbed = self.disturbed == Some(true);
        write!(
            f,
            "\n\n{}, measured by the {clock}: {quality}",
            marked("Live run".into(), disturbed)
        )?;
        if disturbed { write!(f, "\n\n{WARNING}") } else { Ok(()) }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { threads, domains, deletes, trace, results } = self;
        let threads = threads.map_or(String::new(), |threads| format!("{threads} threads in "));
        writeln!(f, "Sequential replays: {threads}{domains} domain(s), {deletes} pops")?;
        trace.iter().try_for_each(|trace| writeln!(f, "{trace}"))?;
        let cells = |Row { case, queue, order, .. }: &Row| {
            [&[case.to_string(), name_of(queue)].map(Some)[..], &order.cells()].concat()
        };
        let header = [&[results[0].case.heading(), "queue"][..], &Order::HEADER].concat();
        write!(f, "\n{}", sparse_table(2, &header, &Vec::from_iter(results.iter().map(cells))))
    }
}

impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |name: &str, d: Distribution| {
            let quantiles = [d.q25, d.q50, d.q75, d.q99, d.max].map(|value| value.to_string());
            [&[name.into(), format!("{:.1}", d.mean)][..], &quantiles].concat()
        };
        let rows = [row("rank error", self.rank_error), row("delay", self.delay)];
        let header = ["", "mean", "25%", "50%", "75%", "99%", "max"];
        writeln!(f, "{} pops\n{}", self.deletes, table(1, header, rows))?;
        let trend: Vec<_> = self.trend.iter().map(|mean| format!("{mean:.0}")).collect();
        write!(f, "mean rank error by tenth of the run: {}", trend.join(" "))?;
        self.at_home.iter().try_for_each(|&share| write!(f, "\nat home: {}", percent(share)))?;
        match self.remote_share {
            Some(share) => write!(f, "\nremote share: {}", percent(share)),
            None => write!(f, "\nremote share: unavailable, as this queue has no domains"),
        }
    }
}
