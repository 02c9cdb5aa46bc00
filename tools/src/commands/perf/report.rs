//! A counter report, as it is saved and as CSV.

use std::collections::BTreeMap;

use anyhow::Result;
use numaq::counters::Reading;
use serde::{Deserialize, Serialize};

use super::ratios::{self, Ratios};
use super::run::Run;
use crate::measure::marks::Marks;
use crate::output::{self, text};
use crate::saved;

/// New columns go at the end.
const COLUMNS: &str = "file,queue,workload,threads,part,kind,counter,per_op,fraction_counted,unavailable,\
                       marks,mops,queue_ns,mean_rank_error,at_home,source,scenario,work_ns,trace,\
                       settings,date,disturbed,ratio,mops_ratio,queue_ns_ratio,rank_error_ratio";
/// The flags that a run's title shows.
const IN_TITLE: [&str; 6] = ["queue", "workload", "scenario", "work", "interrupts", "threads"];

#[derive(Serialize, Deserialize)]
pub struct Report {
    /// The first run's source and totals.
    #[serde(skip_deserializing)]
    source: crate::sweep::results::Source,
    #[serde(skip_deserializing)]
    counters: BTreeMap<String, Reading>,
    /// Whether any run is.
    #[serde(skip_deserializing)]
    pub disturbed: bool,
    #[serde(skip_deserializing, skip_serializing_if = "Vec::is_empty")]
    pub ratios: Vec<Ratios>,
    pub runs: Vec<Run>,
}

impl Report {
    /// There is at least one run.
    pub fn of(mut runs: Vec<Run>) -> Self {
        let differences =
            saved::differences(&Vec::from_iter(runs.iter().map(|run| &run.record)), &IN_TITLE);
        runs.iter_mut().zip(differences).for_each(|(run, difference)| run.difference = difference);
        let totals = runs[0].counted.total.iter();
        Self {
            source: runs[0].source,
            counters: totals.map(|(name, reading)| (name.into(), reading.clone())).collect(),
            disturbed: runs.iter().any(|run| run.counted.disturbed),
            ratios: ratios::of(&runs),
            runs,
        }
    }

    /// A row for each counter of each part. Each also has its run's speed, time and order.
    pub fn to_csv(&self) -> Result<String> {
        let mut rows = Vec::new();
        for (index, run) in self.runs.iter().enumerate() {
            let ratios = self.ratios.iter().find(|ratios| ratios.run == index);
            let first = [
                text(run.file.as_ref()),
                run.queue.clone(),
                run.workload.clone(),
                run.threads.to_string(),
            ];
            let figures =
                [Some(run.counted.mops), run.counted.queue_ns, run.mean_rank_error, run.at_home];
            let mut own =
                Vec::from(figures.map(|one| one.map_or("unavailable".into(), |f| f.to_string())));
            own.extend([
                run.source.name().into(),
                text(run.scenario.as_ref()),
                run.work_ns.to_string(),
                text(run.trace.as_ref().map(|trace| &trace.file)),
                run.difference.clone(),
                text(run.record.date.as_ref()),
                run.counted.disturbed.to_string(),
            ]);
            let last = ratios.map_or([None; 3], Ratios::figures).map(text);
            let parts = run.counted.parts.iter().chain(&run.causes);
            let parts = parts.map(|part| (&*part.name, &part.report));
            for (part, report) in std::iter::once(("total", &run.counted.total)).chain(parts) {
                for (kind, name, reading) in run.readings(report) {
                    let ratio =
                        ratios.filter(|_| part == "total").and_then(|all| all.counters.get(name));
                    let labels = [part, kind, name].map(String::from);
                    rows.push(
                        [&first[..], &labels, &cells(reading), &own, &[text(ratio)], &last]
                            .concat(),
                    );
                }
            }
        }
        output::to_csv(&Vec::from_iter(COLUMNS.split(',')), rows)
    }
}

fn cells(reading: &Reading) -> [String; 4] {
    let mut cells = [const { String::new() }; 4];
    if let Reading::Counted { per_op, fraction_counted, .. } = reading {
        (cells[0], cells[1]) = (per_op.to_string(), fraction_counted.to_string());
    } else if let Reading::Unavailable { reason } = reading {
        cells[2].clone_from(reason);
    }
    cells[3] = text(Marks::of(reading));
    cells
}
