//! The configuration that a run speaks for.

use std::fmt;

use clap::ValueEnum;
use numaq::Preset;
use serde::Serialize;

use super::axes::{Memory, Pin};
use super::point::Point;
use super::results::{Run, Source};
use crate::output::speed;
use crate::rivals::{QueueName, parse_kernel};

/// Fewer threads and the usual settings win unless others are this much better. They cost less.
const WORTHWHILE: f64 = 1.05;
/// Twice the rank error has to buy this much more speed.
const PRICE_OF_DOUBLING: f64 = 1.25;
/// Rank errors are compared with this added, as a few items more or less matter to nobody who
/// would relax a queue.
const NEGLIGIBLE_ERROR: f64 = 16.0;

/// What stands in the place of the advice for a run that has points, and gets none.
pub const WITHHELD: &str = "Nothing is recommended, as some of the points to choose among were disturbed. \
                            The command that made them measures just those again.";

#[derive(Serialize)]
pub struct Advice<'a> {
    machine: &'a str,
    source: Source,
    #[serde(flatten)]
    point: &'a Point,
    /// Rust that builds it, if it is one of numaq's presets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// The fastest other queue on the same workload and size.
    #[serde(skip)]
    runner_up: Option<&'a Point>,
    #[serde(skip)]
    is_unfinished: bool,
}

fn preset(point: &Point) -> Option<Preset> {
    QueueName::from_str(&point.queue, false).ok()?.preset()
}

/// Throughput, less what the rank error costs.
fn merit(point: &Point) -> f64 {
    let doublings = (1.0 + point.mean_rank_error.unwrap_or(0.0) / NEGLIGIBLE_ERROR).log2();
    point.mops.median / PRICE_OF_DOUBLING.powf(doublings)
}

/// For the run's first workload and size, and among numaq's presets if any were run. A disturbed point
/// might have been the best, so then there is none.
pub fn advise(run: &Run) -> Option<Advice<'_>> {
    let first = run.points.first()?;
    let alike = || run.points.iter().filter(|p| p.job() == first.job() && p.size == first.size);
    if alike().any(|point| point.disturbed) {
        return None;
    }
    let best_of = |is_wanted: fn(&&Point) -> bool| {
        alike().filter(is_wanted).max_by(|a, b| merit(a).total_cmp(&merit(b)))
    };
    // Without rank errors, speed alone would always pick the preset with the worst order.
    let best = best_of(|p| preset(p).is_some() && p.mean_rank_error.is_some())
        .or_else(|| best_of(|p| preset(p) == Some(Preset::Balanced)))
        .or_else(|| best_of(|_| true))?;
    let close = |p: &&Point| p.label() == best.label() && merit(p) * WORTHWHILE >= merit(best);
    let point = alike().filter(close).min_by_key(|point| point.threads)?;
    let others = alike().filter(|other| other.queue != point.queue);
    let runner_up = others.max_by(|a, b| a.mops.median.total_cmp(&b.mops.median));
    let (machine, source) = (&run.machine.name, run.source);
    Some(Advice {
        machine,
        source,
        point,
        code: code(run, point),
        runner_up,
        is_unfinished: run.is_unfinished(),
    })
}

fn code(run: &Run, point: &Point) -> Option<String> {
    let (preset, threads) = (preset(point)?, point.threads);
    let pin = Pin::from_str(&point.pin, false).ok()?.order();
    let placement = match Memory::from_str(&point.placement, false).ok()? {
        Memory::Local => "",
        Memory::Interleaved => "    .placement(numaq::Placement::Interleaved)\n",
        Memory::OneNode => "    .placement(numaq::Placement::Node(topology.domains()[0].node()))\n",
    };
    let split = if run.by_l3 { ".split_by_l3()" } else { "" };
    let kernel = point.kernel.as_deref().and_then(|name| parse_kernel(name).ok());
    let tuning = [
        point.factor.map(|factor| format!("    .factor({factor:?})\n")),
        point.stickiness.map(|stickiness| format!("    .stickiness({stickiness})\n")),
        point.choices.map(|choices| format!("    .choices({choices})\n")),
        kernel.map(|kernel| format!("    .kernel(numaq::Kernel::{kernel:?})\n")),
    ];
    let tuning = String::from_iter(tuning.into_iter().flatten());
    Some(format!(
        "let machine = numaq::Topology::discover()?{split};\n\
         // Pin each thread to one of these with `numaq::pin_current_thread`, or use `queue.pool()`.\n\
         let cpus = numaq::PinOrder::{pin:?}.assign(&machine, {threads})?;\n\
         let topology = machine.restrict_to_cpus(&cpus)?;\n\
         let queue = numaq::MultiQueue::builder()\n    \
             .preset(numaq::Preset::{preset:?})\n    \
             .threads({threads})\n\
             {tuning}{placement}    \
             .topology(topology)\n    \
             .build()?;"
    ))
}

/// Such as `12.0 Mops/s at a mean rank error of 30.5`.
fn figures(point: &Point) -> String {
    let error = point.mean_rank_error.map(|error| format!(" at a mean rank error of {error:.1}"));
    format!("{} Mops/s{}", speed(point.mops.median), error.unwrap_or_default())
}

/// The advice in words, without its code.
impl fmt::Display for Advice<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { machine, source, point, .. } = *self;
        let (queue, Point { size, pin, placement, threads, .. }) = (point.label(), point);
        write!(
            f,
            "Recommended for {machine}{}: {queue} with {threads} thread(s), {pin} pinning and \
             {placement} memory. That is {} ({}) on {} with {size} items.",
            if self.is_unfinished { ", of the points so far" } else { "" },
            figures(point),
            source.name(),
            point.job()
        )?;
        let Some(other @ Point { threads, .. }) = self.runner_up else { return Ok(()) };
        let (queue, figures) = (other.label(), figures(other));
        write!(f, " The fastest of the others is {queue} with {threads} thread(s): {figures}.")
    }
}
