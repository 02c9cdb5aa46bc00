//! One queue's counters, as they are saved. Any field that is added needs a default.

use numaq::counters::{self, Reading};
use serde::{Deserialize, Serialize};

use crate::case::Case;
use crate::measure::counters::{Counted, Part};
use crate::measure::disturbance::marked;
use crate::measure::throughput::Plan;
use crate::output::name_of;
use crate::rivals::QueueName;
use crate::saved::Record;
use crate::sweep::job;
use crate::sweep::results::Source;
use crate::trace::Summary;

/// Names are plain text, so that a saved report outlives the queue or workload that it names.
#[derive(Serialize, Deserialize)]
pub struct Run {
    /// The saved report that it came from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// A modelled run has all its counters among the software ones.
    #[serde(default)]
    pub source: Source,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub machine: Option<String>,
    pub queue: String,
    pub workload: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scenario: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trace: Option<Summary>,
    #[serde(flatten)]
    pub record: Record,
    /// The settings that tell it from the runs that it is shown with.
    #[serde(skip)]
    pub difference: String,
    /// The mean nanoseconds of work between a pop and a push.
    #[serde(default)]
    pub work_ns: u64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub interrupts: bool,
    pub threads: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mean_rank_error: Option<f64>,
    /// The share of the items that were popped in the domain that pushed them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_home: Option<f64>,
    #[serde(flatten)]
    pub counted: Counted,
    /// The misses in each part of the queue's memory. Only the model can tell.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub causes: Vec<Part>,
}

impl Run {
    /// A measured run that has no figures yet.
    pub fn blank(queue: QueueName, case: Case, plan: &Plan, record: Record) -> Self {
        let total = counters::Counts::default().report(0);
        Self {
            file: None,
            source: Source::Measured,
            machine: None,
            queue: name_of(&queue),
            workload: case.workload().to_string(),
            scenario: case.scenario().as_ref().map(name_of),
            trace: case.trace(),
            record,
            difference: String::new(),
            work_ns: plan.work.as_nanos() as u64,
            interrupts: false,
            threads: plan.cpus.len(),
            mean_rank_error: None,
            at_home: None,
            counted: Counted {
                mops: 0.0,
                queue_ns: None,
                disturbed: false,
                total,
                parts: Vec::new(),
            },
            causes: Vec::new(),
        }
    }

    /// The scenario, or else the workload.
    pub fn case(&self) -> &str {
        self.scenario.as_ref().unwrap_or(&self.workload)
    }

    /// The queue, with what tells it from the others.
    pub fn label(&self) -> String {
        marked(
            format!("{} {}", self.queue, self.difference).trim_end().into(),
            self.counted.disturbed,
        )
    }

    /// It has a line each for the file, the queue and the job.
    pub fn title(&self) -> String {
        let file = self.file.as_ref().map_or(String::new(), |file| format!("{file}\n"));
        let job = job(self.case(), self.work_ns, self.interrupts);
        format!("{file}{}\n{job}, {} threads", self.label(), self.threads)
    }

    /// Such as `modelled: 2 × AMD EPYC 7R13`.
    pub fn provenance(&self) -> String {
        let machine = self.machine.as_ref().map_or(String::new(), |name| format!(": {name}"));
        format!("{}{machine}", self.source.name())
    }

    /// The counters of one of its reports, each with its kind: hardware, software or modelled.
    pub fn readings<'a>(
        &self,
        report: &'a counters::Report,
    ) -> impl Iterator<Item = (&'static str, &'a str, &'a Reading)> {
        let software = if self.source == Source::Modelled { "modelled" } else { "software" };
        let kind =
            move |name| if report.hardware.contains_key(name) { "hardware" } else { software };
        report.iter().map(move |(name, reading)| (kind(name), name, reading))
    }
}

pub fn find<'a>(report: &'a counters::Report, name: &str) -> Option<&'a Reading> {
    report.hardware.get(name).or(report.software.get(name))
}
