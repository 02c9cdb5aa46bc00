//! The configuration that a run speaks for.

use std::fmt;

use serde::Serialize;

use super::results::{Point, Run, Source};

/// Fewer threads and the usual settings win unless others are this much faster. They cost less, and
/// fewer threads mean a smaller rank error.
const WORTHWHILE: f64 = 1.05;

#[derive(Serialize)]
pub struct Advice<'a> {
    machine: &'a str,
    source: Source,
    #[serde(flatten)]
    point: &'a Point,
    /// The fastest other queue on the same workload and size.
    #[serde(skip)]
    runner_up: Option<&'a Point>,
}

/// For the run's first workload and size. It is about the default preset if that was run, as speed
/// alone would always pick the queue with the worst order.
pub fn advise(run: &Run) -> Option<Advice<'_>> {
    let first = run.points.first()?;
    let alike =
        || run.points.iter().filter(|p| p.workload == first.workload && p.size == first.size);
    let faster = |a: &&Point, b: &&Point| a.mops.median.total_cmp(&b.mops.median);
    let best = alike().filter(|point| point.queue == "balanced").max_by(faster);
    let best = best.or(alike().max_by(faster))?;
    let close =
        |p: &&Point| p.queue == best.queue && p.mops.median * WORTHWHILE >= best.mops.median;
    let point = alike().filter(close).min_by_key(|point| point.threads)?;
    let runner_up = alike().filter(|other| other.queue != point.queue).max_by(faster);
    Some(Advice { machine: &run.machine.name, source: run.source, point, runner_up })
}

impl fmt::Display for Advice<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Point { queue, workload, size, pin, placement, threads, mops, .. } = self.point;
        write!(
            f,
            "Recommended for {}: {queue} with {threads} thread(s), {pin} pinning and {placement} \
             memory. That is {:.1} Mops/s ({}) on {workload} with {size} items.",
            self.machine,
            mops.median,
            self.source.name()
        )?;
        let Some(Point { queue, threads, mops, .. }) = self.runner_up else { return Ok(()) };
        write!(
            f,
            " The best of the others is {queue}, at {:.1} Mops/s with {threads} thread(s); \
             `numaq quality` compares their rank errors.",
            mops.median
        )
    }
}
