//! The experiments of Rihani, Sanders and Dementiev, *MultiQueues: Simpler, Faster, and Better
//! Relaxed Concurrent Priority Queues* (2014), run again.

pub mod checks;
pub mod claims;
mod conduct;
pub mod draw;
mod experiments;
pub mod figure_1;
pub mod figures;
pub mod gruber;
pub mod tails;
mod terms;

use numaq_platform::machines::Profile;
use serde::{Deserialize, Serialize};

pub use self::conduct::Plan;
use self::tails::Tail;
pub use self::terms::HOST;
use self::terms::SIZE;
use crate::measure::disturbance::WARNING;
use crate::saved::Record;
use crate::sweep::Point;
use crate::sweep::results::{Run, Source};

/// All that was run. Verdicts and plots follow from it, so a saved one can be drawn again.
#[derive(Default, Serialize, Deserialize)]
pub struct Study {
    #[serde(flatten)]
    pub record: Record,
    pub quick: bool,
    /// The machines that were asked for, unless all were.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub machines: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unfinished: bool,
    /// Whether the host could not be calibrated, as other work disturbed that.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub host_was_busy: bool,
    /// The model's parameters at the time.
    pub parameters: Vec<Parameter>,
    pub profiles: Vec<Profile>,
    pub tails: Vec<Tail>,
    pub runs: Vec<Run>,
}

#[derive(Serialize, Deserialize)]
pub struct Parameter {
    name: String,
    value: f64,
    /// The claims that it was fitted to. If there are none, it is assumed.
    fitted_to: String,
    meaning: String,
}

impl Study {
    fn run(&self, machine: &str, source: Source) -> Option<&Run> {
        self.runs.iter().find(|run| run.machine.name == machine && run.source == source)
    }

    /// Whether any parameter of the model was fitted to what has this `name`.
    pub fn is_fitted_to(&self, name: &str) -> bool {
        self.parameters.iter().any(|parameter| parameter.fitted_to.contains(name))
    }

    pub fn is_disturbed(&self) -> bool {
        self.host_was_busy || self.runs.iter().any(Run::is_disturbed)
    }

    /// What a reader must know before anything else.
    pub fn warnings(&self) -> impl Iterator<Item = &'static str> {
        let unfinished = "Unfinished: some points are missing. The same command goes on from here.";
        let busy = "Disturbed: other work took CPU time from the calibration, so the model was not \
                    checked against this machine.";
        let disturbed = self.runs.iter().any(Run::is_disturbed);
        let all = [(self.unfinished, unfinished), (self.host_was_busy, busy), (disturbed, WARNING)];
        all.into_iter().filter_map(|(applies, warning)| applies.then_some(warning))
    }

    /// Whether a `fresh` study could have led to this one.
    pub fn is_plan_of(&self, fresh: &Self) -> bool {
        let is_kept =
            |run: &Run| self.run(&run.machine.name, run.source).is_some_and(|r| r.is_plan_of(run));
        self.record.settings == fresh.record.settings
            && fresh.profiles.iter().all(|profile| self.profiles.contains(profile))
            && fresh.runs.iter().all(is_kept)
            && self.record.date.is_some()
    }

    /// The measurements in a machine's shape if there are any that can be trusted, and else its model.
    fn best_run(&self, machine: &str) -> Option<&Run> {
        self.run(machine, Source::Measured)
            .filter(|run| !run.is_disturbed())
            .or(self.run(machine, Source::Modelled))
    }
}

/// The points of one workload and pinning order, at the usual size and without work.
fn select<'a>(run: &'a Run, workload: &str, pin: &str) -> Vec<&'a Point> {
    select_at(run, (workload, 0), pin)
}

/// The same at so many nanoseconds of work.
fn select_at<'a>(run: &'a Run, job: (&str, u64), pin: &str) -> Vec<&'a Point> {
    let wanted = |p: &&Point| {
        p.scenario.is_none() && (&*p.workload, p.work_ns) == job && p.pin == pin && p.size == SIZE
    };
    run.points.iter().filter(wanted).collect()
}

/// The points at which the size varies: those of the full Haswell machine.
fn by_size(run: &Run) -> impl Iterator<Item = &Point> {
    run.points.iter().filter(|p| p.workload == "uniform" && p.pin == "compact" && p.threads == 56)
}

/// The point of the queue with this label.
fn find<'a>(points: &[&'a Point], label: &str, threads: usize) -> Option<&'a Point> {
    points.iter().copied().find(|point| point.threads == threads && point.label() == label)
}

/// The same queue's throughput.
fn mops(points: &[&Point], label: &str, threads: usize) -> Option<f64> {
    Some(find(points, label, threads)?.mops.median).filter(|&mops| mops > 0.0)
}
