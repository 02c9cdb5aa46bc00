//! One thing for threads to do, however it was asked for.

use std::fmt;

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::drawn::Drawn;
use crate::output::name_of;
use crate::scenario::{Pattern, Scenario, Shape, USUAL_PREFILL};
use crate::trace::Summary;
use crate::workload::Workload;

#[derive(Clone, Copy, PartialEq)]
pub enum Case {
    /// Every thread pops and pushes.
    Plain(Workload),
    /// A scenario, with its own workload or with a trace.
    Named(Scenario, Workload),
    Drawn(Drawn),
}

impl Case {
    pub fn workload(self) -> Workload {
        match self {
            Self::Plain(workload) | Self::Named(_, workload) => workload,
            Self::Drawn(drawn) => drawn.workload,
        }
    }

    pub fn scenario(self) -> Option<Scenario> {
        if let Self::Named(scenario, _) = self { Some(scenario) } else { None }
    }

    pub fn trace(self) -> Option<Summary> {
        self.workload().trace().map(|trace| trace.summary.clone())
    }

    pub fn shape(self, threads: usize) -> Shape {
        match self {
            Self::Plain(workload) => {
                Shape { workload, prefill: USUAL_PREFILL, pattern: Pattern::Even }
            }
            Self::Named(scenario, workload) => Shape { workload, ..scenario.shape(threads) },
            Self::Drawn(drawn) => drawn.shape(threads),
        }
    }

    /// What a table calls a column of such cases.
    pub fn heading(self) -> &'static str {
        if let Self::Plain(_) = self { "workload" } else { "scenario" }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plain(workload) => workload.fmt(f),
            Self::Named(scenario, _) => name_of(scenario).fmt(f),
            Self::Drawn(drawn) => drawn.fmt(f),
        }
    }
}

/// The fields that it adds to a result.
impl Serialize for Case {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_map(None)?;
        match self {
            Self::Plain(_) => {}
            Self::Named(scenario, _) => fields.serialize_entry("scenario", scenario)?,
            Self::Drawn(drawn) => fields.serialize_entry("drawn", drawn)?,
        }
        fields.serialize_entry("workload", &self.workload())?;
        fields.end()
    }
}
