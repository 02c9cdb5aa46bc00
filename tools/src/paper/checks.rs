//! Questions beyond the paper's: is the model right here, and how does the default preset scale?

use serde::Serialize;

use super::terms::{C2, GRUBER, HOST, OURS, WORK_NS};
use super::{Study, find, select_at};
use crate::measure::disturbance::marked;
use crate::output::one_decimal;
use crate::sweep::Point;
use crate::sweep::draw::grouped;
use crate::sweep::results::{Run, Source};

/// The model is close enough if it is within this share of a measurement.
pub const MODEL_TOLERANCE: f64 = 0.35;
/// The workloads on which each socket's gain is shown, the headline first.
pub const WORKLOADS: [&str; 3] = ["hold", "uniform", "monotonic"];
/// The reference case, in which threads work between a pop and a push.
pub const REFERENCE: (&str, u64) = ("hold", WORK_NS);

/// One point, both measured and modelled.
#[derive(Serialize)]
pub struct Comparison {
    pub queue: String,
    pub threads: usize,
    pub measured: f64,
    pub modelled: f64,
    measured_rank_error: Option<f64>,
    modelled_rank_error: Option<f64>,
    /// Whether the measurement was.
    disturbed: bool,
}

impl Comparison {
    /// The headings of [`cells`](Self::cells), after one for the queue.
    pub const HEADER: [&str; 6] =
        ["threads", "measured Mops/s", "modelled", "error", "measured rank error", "modelled"];

    pub fn new(measured: f64, measured_rank_error: Option<f64>, modelled: &Point) -> Self {
        Self {
            queue: modelled.label(),
            threads: modelled.threads,
            measured,
            modelled: modelled.mops.median,
            measured_rank_error,
            modelled_rank_error: modelled.mean_rank_error,
            disturbed: false,
        }
    }

    pub fn ratio(&self) -> f64 {
        self.modelled / self.measured
    }

    pub fn cells(&self) -> Vec<String> {
        let speeds = [self.measured, self.modelled].map(Some).map(one_decimal);
        let errors = [self.measured_rank_error, self.modelled_rank_error].map(one_decimal);
        let error = format!("{:+.0}%", 100.0 * (self.ratio() - 1.0));
        [
            &[marked(self.queue.clone(), self.disturbed), self.threads.to_string()][..],
            &speeds,
            &[error],
            &errors,
        ]
        .concat()
    }
}

/// The model against this machine.
pub fn compare(study: &Study) -> Vec<Comparison> {
    let points = |source| study.run(HOST, source).into_iter().flat_map(|run| &run.points);
    let modelled: Vec<_> = points(Source::Modelled).collect();
    let comparison = |point: &Point| {
        let modelled = find(&modelled, &point.label(), point.threads)?;
        let both = Comparison::new(point.mops.median, point.mean_rank_error, modelled);
        Some(Comparison { disturbed: point.disturbed, ..both })
    };
    points(Source::Measured).filter_map(comparison).collect()
}

/// The default preset's speed over that of the paper's queue, at one thread on this machine.
pub fn lead_on_host(host: &[Comparison]) -> Option<String> {
    let of = |queue| {
        host.iter().find(|point| point.queue == queue && point.threads == 1 && !point.disturbed)
    };
    let (ours, paper) = (of(OURS)?, of(C2)?);
    Some(format!(
        "At one thread, {OURS} is {:.2} times as fast as {C2} as measured, and {:.2} times as \
         modelled.",
        ours.measured / paper.measured,
        ours.modelled / paper.modelled
    ))
}

/// The default preset on one machine and workload.
#[derive(Serialize)]
pub struct Scaling<'a> {
    machine: &'a str,
    source: Source,
    workload: &'static str,
    /// With one full socket, two, and so on.
    mops: Vec<f64>,
    /// On the whole machine, as a multiple of the paper's queue with c = 2.
    lead: f64,
    /// Both queues', in the runs of `lead`.
    mean_rank_error: Option<f64>,
    paper_rank_error: Option<f64>,
}

impl Scaling<'_> {
    pub const HEADER: [&'static str; 7] = [
        "workload",
        "machine",
        "source",
        "balanced: Mops/s by sockets",
        "times paper c=2",
        "mean rank error",
        "paper's",
    ];

    pub fn cells(&self) -> Vec<String> {
        let labels = [self.workload, self.machine, self.source.name()].map(String::from);
        let mops = Vec::from_iter(self.mops.iter().map(|mops| format!("{mops:.0}"))).join(", ");
        let figures = [Some(self.lead), self.mean_rank_error, self.paper_rank_error];
        [&labels[..], &[mops], &figures.map(one_decimal)].concat()
    }
}

/// The best run of each machine that stands for a real one.
pub fn machines(study: &Study) -> Vec<&Run> {
    let names = grouped(&study.runs, |run| run.machine.name.clone()).into_iter();
    let others = names.filter(|(name, _)| name != HOST && name != GRUBER);
    others.filter_map(|(name, _)| study.best_run(&name)).collect()
}

/// A queue's points that fill whole sockets, each with the number of those.
pub fn by_sockets<'a>(run: &'a Run, job: (&str, u64), label: &str) -> Vec<(usize, &'a Point)> {
    let per_socket = (run.machine.cpus / run.machine.sockets.max(1)).max(1);
    let wanted =
        |point: &&Point| point.label() == label && point.threads.is_multiple_of(per_socket);
    let points = select_at(run, job, "smt-first").into_iter().filter(wanted);
    let mut points: Vec<_> = points.map(|point| (point.threads / per_socket, point)).collect();
    points.sort_by_key(|&(sockets, _)| sockets);
    points
}

pub fn scaling<'a>(study: &'a Study) -> Vec<Scaling<'a>> {
    let of = |run: &'a Run, workload| {
        let ours = by_sockets(run, (workload, 0), OURS);
        let full = ours.last()?.1;
        let paper = find(&select_at(run, (workload, 0), "smt-first"), C2, full.threads)?;
        Some(Scaling {
            machine: &run.machine.name,
            source: run.source,
            workload,
            mops: ours.iter().map(|(_, point)| point.mops.median).collect(),
            lead: Some(full.mops.median / paper.mops.median).filter(|lead| lead.is_finite())?,
            mean_rank_error: full.mean_rank_error,
            paper_rank_error: paper.mean_rank_error,
        })
    };
    let on_each = |workload| machines(study).into_iter().filter_map(move |run| of(run, workload));
    WORKLOADS.into_iter().flat_map(on_each).collect()
}

/// The default preset and the paper's queue in the [`REFERENCE`] case, on a whole machine.
#[derive(Serialize)]
pub struct WithWork<'a> {
    machine: &'a str,
    source: Source,
    threads: usize,
    work_ns: u64,
    queue_ns: f64,
    paper_queue_ns: f64,
    mean_rank_error: Option<f64>,
    paper_rank_error: Option<f64>,
}

impl WithWork<'_> {
    pub const TITLE: &'static str = "With 1 µs of work between a pop and a push, on hold";
    pub const HEADER: [&'static str; 7] = [
        "machine",
        "source",
        "threads",
        "balanced: ns for a pop and a push",
        "paper c=2",
        "mean rank error",
        "paper's",
    ];

    pub fn cells(&self) -> Vec<String> {
        let labels = [self.machine.into(), self.source.name().into(), self.threads.to_string()];
        let times = [self.queue_ns, self.paper_queue_ns].map(|ns| format!("{ns:.0}"));
        let errors = [self.mean_rank_error, self.paper_rank_error].map(one_decimal);
        [&labels[..], &times, &errors].concat()
    }
}

pub fn with_work<'a>(study: &'a Study) -> Vec<WithWork<'a>> {
    let of = |run: &'a Run| {
        let ours = by_sockets(run, REFERENCE, OURS).last()?.1;
        let paper = find(&select_at(run, REFERENCE, "smt-first"), C2, ours.threads)?;
        Some(WithWork {
            machine: &run.machine.name,
            source: run.source,
            threads: ours.threads,
            work_ns: ours.work_ns,
            queue_ns: ours.queue_ns?,
            paper_queue_ns: paper.queue_ns?,
            mean_rank_error: ours.mean_rank_error,
            paper_rank_error: paper.mean_rank_error,
        })
    };
    machines(study).into_iter().filter_map(of).collect()
}

/// The headings of [`shapes`].
pub const SHAPES_HEADER: [&str; 7] =
    ["scenario", "machine", "source", "queue", "threads", "Mops/s", "mean rank error"];

/// A row for each point of a named scenario.
pub fn shapes(study: &Study) -> Vec<Vec<String>> {
    let row = |run: &Run, point: &Point| {
        let [mops, .., error] = point.figures();
        let (machine, source) = (run.machine.name.clone(), run.source.name().into());
        let threads = point.threads.to_string();
        Some(vec![point.scenario.clone()?, machine, source, point.label(), threads, mops, error])
    };
    let runs = machines(study).into_iter();
    runs.flat_map(|run| run.points.iter().filter_map(move |point| row(run, point))).collect()
}
