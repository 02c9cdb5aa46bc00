//! A counter report, as it is saved. Any field that is added needs a default.

use std::collections::BTreeMap;

use anyhow::Result;
use numaq::counters::{self, Reading};
use serde::{Deserialize, Serialize};

use crate::measure::counters::{Counted, Part};
use crate::measure::marks::Marks;
use crate::output;
use crate::sweep::results::{Source, job};

#[derive(Serialize, Deserialize)]
pub struct Report {
    /// The first run's source and totals.
    #[serde(skip_deserializing)]
    source: Source,
    #[serde(skip_deserializing)]
    counters: BTreeMap<String, Reading>,
    pub runs: Vec<Run>,
}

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
    /// It has a line each for the file, the queue and the job.
    pub fn title(&self) -> String {
        let file = self.file.as_ref().map_or(String::new(), |file| format!("{file}\n"));
        let job = job(&self.workload, self.work_ns, self.interrupts);
        format!("{file}{}\n{job}, {} threads", self.queue, self.threads)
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

impl Report {
    /// There is at least one run.
    pub fn of(runs: Vec<Run>) -> Self {
        let totals = runs[0].counted.total.iter();
        let counters = totals.map(|(name, reading)| (name.into(), reading.clone())).collect();
        Self { source: runs[0].source, counters, runs }
    }

    pub fn to_csv(&self) -> Result<String> {
        let header = "file queue workload threads part kind counter per_op fraction_counted unavailable \
             marks";
        let mut rows = Vec::new();
        for run in &self.runs {
            let file = run.file.clone().unwrap_or_default();
            let labels = [file, run.queue.clone(), run.workload.clone(), run.threads.to_string()];
            let parts = run.counted.parts.iter().chain(&run.causes);
            let parts = parts.map(|part| (&*part.name, &part.report));
            for (part, report) in std::iter::once(("total", &run.counted.total)).chain(parts) {
                for (kind, name, reading) in run.readings(report) {
                    let mut figures = [const { String::new() }; 4];
                    if let Reading::Counted { per_op, fraction_counted, .. } = reading {
                        (figures[0], figures[1]) =
                            (per_op.to_string(), fraction_counted.to_string());
                    } else if let Reading::Unavailable { reason } = reading {
                        figures[2].clone_from(reason);
                    }
                    figures[3].extend(Marks::of(reading).map(|marks| marks.to_string()));
                    rows.push(
                        [&labels[..], &[part, kind, name].map(String::from), &figures].concat(),
                    );
                }
            }
        }
        output::to_csv(&header.split(' ').collect::<Vec<_>>(), rows)
    }
}
