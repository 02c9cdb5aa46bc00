//! Times every single push and pop of a run.

use std::time::Instant;

use anyhow::Result;
use hdrhistogram::Histogram;
use serde::Serialize;

use super::disturbance::calmly;
use super::throughput::{self, Meter, Outcome, Phase, Plan, Work};
use crate::rivals::{Port, QueueName, Setup};

/// Nanoseconds, including one reading of the clock.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Percentiles {
    pub p50: u64,
    pub p99: u64,
    pub p9999: u64,
    pub max: u64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    pub push: Percentiles,
    pub pop: Percentiles,
    #[serde(skip)]
    pub disturbed: bool,
}

pub fn measure(queue: QueueName, setup: &Setup, plan: &Plan) -> Result<Latency> {
    let round = || throughput::run(&*queue.build(setup)?, plan, |_| Histograms::new());
    let Outcome { meters, disturbed, .. } = calmly(round, |outcome| outcome.disturbed)?;
    let mut all = Histograms::new();
    for thread in meters {
        all.push += thread.push;
        all.pop += thread.pop;
    }
    let percentiles = |histogram: Histogram<u64>| Percentiles {
        p50: histogram.value_at_quantile(0.5),
        p99: histogram.value_at_quantile(0.99),
        p9999: histogram.value_at_quantile(0.9999),
        max: histogram.max(),
    };
    Ok(Latency { push: percentiles(all.push), pop: percentiles(all.pop), disturbed })
}

/// For nanoseconds up to 1,000 s, within 1%. It is sized now, so that recording never allocates.
pub fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(1_000_000_000_000, 2).expect("valid bounds")
}

struct Histograms {
    push: Histogram<u64>,
    pop: Histogram<u64>,
}

impl Histograms {
    fn new() -> Self {
        Self { push: histogram(), pop: histogram() }
    }
}

impl Meter for Histograms {
    type Output = Self;

    fn measure(&mut self, _: Phase, port: &mut dyn Port, work: &mut Work<'_>) -> Result<usize> {
        work(&mut Timed { port, histograms: self })
    }

    fn finish(self) -> Self {
        self
    }
}

struct Timed<'a> {
    port: &'a mut dyn Port,
    histograms: &'a mut Histograms,
}

fn timed<T>(histogram: &mut Histogram<u64>, operation: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = operation();
    histogram.saturating_record(start.elapsed().as_nanos() as u64);
    result
}

impl Port for Timed<'_> {
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        timed(&mut self.histograms.push, || self.port.push(key, tag))
    }

    fn pop(&mut self) -> Option<(u32, u32)> {
        timed(&mut self.histograms.pop, || self.port.pop())
    }
}
