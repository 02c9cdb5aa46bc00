//! What the threads are to do: workloads, scenarios, or the jobs of a trace.

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde::Serialize;

use crate::case::Case;
use crate::output::{Usage, name_of};
use crate::scenario::Scenario;
use crate::trace::{Columns, Schedule, Trace};
use crate::workload::Workload;

/// A trace is read once, and lasts as long as the process.
#[derive(clap::Args, Serialize)]
pub struct TraceFile {
    /// Your own jobs: a CSV file with a row for each, or - for standard input. Its column `key` has
    /// their keys, and `latency` also follows `time` and `work`. It starts again as often as needed.
    #[arg(long, value_name = "FILE")]
    #[serde(serialize_with = "as_text")]
    trace: Option<PathBuf>,
    /// Other headers for the trace's columns, as in key=deadline,time=submitted,work=runtime.
    #[arg(long, value_name = "HEADERS", requires = "trace")]
    columns: Option<Columns>,
}

fn as_text<S: serde::Serializer>(path: &Option<PathBuf>, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_ref().map(|path| path.to_string_lossy()).serialize(serializer)
}

impl TraceFile {
    fn read<T>(
        &self,
        read: fn(&std::path::Path, &Columns) -> Result<T>,
    ) -> Result<Option<&'static T>> {
        let columns = self.columns.clone().unwrap_or_default();
        self.trace.as_ref().map(|path| Ok(&*Box::leak(read(path, &columns)?.into()))).transpose()
    }

    pub fn schedule(&self) -> Result<Option<&'static Schedule>> {
        self.read(Schedule::read)
    }
}

#[derive(clap::Args, Serialize)]
pub struct Cases {
    /// The workloads, separated by commas [default: uniform; in a sweep, hold, uniform and monotonic].
    #[arg(long, value_enum, value_delimiter = ',', conflicts_with = "trace")]
    workload: Vec<Workload>,
    /// Scenarios in place of workloads, separated by commas. With --trace they keep their roles and
    /// their number of items, and take its keys.
    #[arg(long, value_enum, value_delimiter = ',', conflicts_with = "workload")]
    scenario: Vec<Scenario>,
    #[command(flatten)]
    #[serde(flatten)]
    trace: TraceFile,
}

impl Cases {
    /// Whether the user has asked for any.
    pub fn are_given(&self) -> bool {
        !self.workload.is_empty() || !self.scenario.is_empty() || self.trace.trace.is_some()
    }

    pub fn read_stdin(&self) -> bool {
        self.trace.trace.as_deref().is_some_and(crate::text::is_stdin)
    }

    /// Those that were asked for, or else the `usual` workloads. `objection` says why the command cannot
    /// run a scenario, which `all` then leaves out.
    pub fn list(
        &self,
        usual: &[Workload],
        objection: impl Fn(Scenario) -> Option<&'static str>,
    ) -> Result<Vec<Case>> {
        let trace = self.trace.read(Trace::read)?.map(Workload::Trace);
        if self.scenario.is_empty() {
            let named = if self.workload.is_empty() { usual } else { &self.workload };
            let workloads = if trace.is_some() { trace.as_slice() } else { named };
            return Ok(workloads.iter().copied().map(Case::Plain).collect());
        }
        let mut cases = Vec::new();
        for scenario in Scenario::expand(&self.scenario) {
            let has_keys = trace.is_some() && scenario.is_about_keys();
            match has_keys.then_some("has keys of its own; drop --trace").or(objection(scenario)) {
                None => {
                    cases.push(Case::Named(scenario, trace.unwrap_or(scenario.shape(1).workload)))
                }
                Some(cause) if self.scenario.contains(&scenario) => {
                    bail!(Usage(format!("{} {cause}", name_of(&scenario))))
                }
                Some(_) => {}
            }
        }
        Ok(cases)
    }
}
