//! Two questions beyond the paper's: is the model right here, and does the default preset scale?

use serde::Serialize;

use super::{AMD, C2, HASWELL, HOST, INTEL, OURS, Study, mops, select};
use crate::sweep::results::{Point, Run, Source};

/// The model is close enough if it is within this share of a measurement.
pub const MODEL_TOLERANCE: f64 = 0.35;
/// The workloads on which each socket's gain is shown.
pub const WORKLOADS: [&str; 3] = ["uniform", "hold", "monotonic"];

/// One point on this machine, both measured and modelled.
#[derive(Serialize)]
pub struct Comparison {
    pub queue: String,
    pub threads: usize,
    pub measured: f64,
    pub modelled: f64,
    /// The slowest and the fastest round.
    #[serde(skip)]
    pub rounds: [f64; 2],
}

impl Comparison {
    pub fn error(&self) -> f64 {
        self.modelled / self.measured - 1.0
    }
}

pub fn compare(study: &Study) -> Vec<Comparison> {
    let points = |source| study.run(HOST, source).into_iter().flat_map(|run| &run.points);
    let modelled: Vec<_> = points(Source::Modelled).collect();
    let comparison = |point: &Point| {
        let (queue, threads, measured) = (point.label(), point.threads, point.mops.median);
        let (modelled, rounds) =
            (mops(&modelled, &queue, threads)?, [point.mops.min, point.mops.max]);
        Some(Comparison { queue, threads, measured, modelled, rounds })
    };
    points(Source::Measured).filter_map(comparison).collect()
}

/// The default preset on one machine and workload.
#[derive(Serialize)]
pub struct Scaling {
    pub machine: &'static str,
    pub source: Source,
    pub workload: &'static str,
    /// With one full socket, two, and so on.
    pub mops: Vec<f64>,
    /// On the whole machine, as a multiple of the paper's queue with c = 2.
    pub lead: f64,
}

impl Scaling {
    pub fn keeps_gaining(&self) -> bool {
        self.mops.is_sorted_by(|fewer, more| more > fewer)
    }
}

/// A queue's points that fill whole sockets, each with the number of those.
pub fn by_sockets<'a>(run: &'a Run, workload: &str, label: &str) -> Vec<(usize, &'a Point)> {
    let per_socket = (run.machine.cpus / run.machine.sockets.max(1)).max(1);
    let wanted =
        |point: &&Point| point.label() == label && point.threads.is_multiple_of(per_socket);
    let points = select(run, workload, "smt-first").into_iter().filter(wanted);
    let mut points: Vec<_> = points.map(|point| (point.threads / per_socket, point)).collect();
    points.sort_by_key(|&(sockets, _)| sockets);
    points
}

pub fn scaling(study: &Study) -> Vec<Scaling> {
    let of = |machine, workload| {
        let run = study.best_run(machine)?;
        let ours = by_sockets(run, workload, OURS);
        let full = ours.last()?.1;
        let lead = full.mops.median / mops(&select(run, workload, "smt-first"), C2, full.threads)?;
        let mops = ours.iter().map(|(_, point)| point.mops.median).collect();
        Some(Scaling { machine, source: run.source, workload, mops, lead })
    };
    let cases = WORKLOADS.iter().flat_map(|&w| [HASWELL, INTEL, AMD].map(|machine| (machine, w)));
    cases.filter_map(|(machine, workload)| of(machine, workload)).collect()
}
