//! `numaq perf`: counters per operation.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use numaq::counters::{self, RawEvent, Reading};
use serde::{Deserialize, Serialize};

use super::args;
use crate::measure::counters::{Counted, measure};
use crate::output::{self, Format, Usage, name_of, progress, table};
use crate::rivals::QueueName;
use crate::text;
use crate::workload::Workload;

#[derive(clap::Args)]
pub struct Args {
    /// The queues, separated by commas.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "balanced")]
    queue: Vec<QueueName>,
    /// The workload.
    #[arg(long, value_enum, default_value_t = Workload::Uniform)]
    workload: Workload,
    /// Also count a raw event, given as NAME=CONFIG[:CONFIG1]. It replaces a counter of that name.
    #[arg(long)]
    event: Vec<RawEvent>,
    /// Measure nothing, and show side by side these reports, saved with --json.
    #[arg(long, num_args = 1.., value_name = "FILE", conflicts_with_all = ["queue", "workload", "event"])]
    show: Vec<PathBuf>,
    /// Print CSV in place of the table.
    #[arg(long)]
    csv: bool,
    #[command(flatten)]
    run: args::Run,
}

#[derive(Serialize, Deserialize)]
struct Report {
    /// The first run's totals.
    #[serde(skip_deserializing)]
    counters: BTreeMap<String, Reading>,
    runs: Vec<Run>,
}

/// Names are plain text, so that a saved report outlives the queue or workload that it names.
#[derive(Serialize, Deserialize)]
struct Run {
    /// The saved report that it came from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    file: Option<String>,
    queue: String,
    workload: String,
    threads: usize,
    #[serde(flatten)]
    counted: Counted,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    if args.csv && format == Format::Json {
        bail!(Usage("--csv and --json exclude each other".into()));
    }
    let runs = if args.show.is_empty() { count(args)? } else { load(&args.show)? };
    let totals = runs[0].counted.total.iter().map(|(name, reading)| (name.into(), reading.clone()));
    let report = Report { counters: totals.collect(), runs };
    if args.csv {
        output::print(report.to_csv()?.trim_end())
    } else {
        output::report(&report, format)
    }
}

fn count(args: &Args) -> Result<Vec<Run>> {
    let (setup, plan) = args.run.prepare(args.workload)?;
    let run = |queue: &QueueName| {
        progress(format_args!("counting {}", name_of(queue)));
        let counted = measure(&*queue.build(&setup)?, &plan, &setup.topology, &args.event)?;
        let (queue, workload) = (name_of(queue), name_of(&args.workload));
        Ok(Run { file: None, queue, workload, threads: setup.threads, counted })
    };
    args.queue.iter().map(run).collect()
}

fn load(files: &[PathBuf]) -> Result<Vec<Run>> {
    let mut runs = Vec::new();
    for file in files {
        let saved: Report = output::from_json(file, "a report of `numaq perf --json`")?;
        ensure!(!saved.runs.is_empty(), "{} holds no runs", text::name(file));
        runs.extend(saved.runs.into_iter().map(|run| Run { file: Some(text::name(file)), ..run }));
    }
    Ok(runs)
}

impl Run {
    fn parts(&self) -> impl Iterator<Item = (&str, &counters::Report)> {
        self.counted.parts.iter().map(|part| (&*part.name, &part.report))
    }

    fn title(&self) -> String {
        let file = self.file.as_ref().map_or(String::new(), |file| format!("{file}\n"));
        format!("{file}{}\n{}, {} threads", self.queue, self.workload, self.threads)
    }
}

impl Report {
    fn to_csv(&self) -> Result<String> {
        let header =
            "file queue workload threads part kind counter per_op fraction_counted unavailable";
        let mut rows = Vec::new();
        for run in &self.runs {
            let file = run.file.clone().unwrap_or_default();
            let labels = [file, run.queue.clone(), run.workload.clone(), run.threads.to_string()];
            for (part, report) in std::iter::once(("total", &run.counted.total)).chain(run.parts())
            {
                for (name, reading) in report.iter() {
                    let kind =
                        if report.hardware.contains_key(name) { "hardware" } else { "software" };
                    let mut figures = [const { String::new() }; 3];
                    if let Reading::Counted { per_op, fraction_counted, .. } = reading {
                        (figures[0], figures[1]) =
                            (per_op.to_string(), fraction_counted.to_string());
                    } else if let Reading::Unavailable { reason } = reading {
                        figures[2].clone_from(reason);
                    }
                    rows.push(
                        [&labels[..], &[part, kind, name].map(String::from), &figures].concat(),
                    );
                }
            }
        }
        output::to_csv(&header.split(' ').collect::<Vec<_>>(), rows)
    }
}

/// The distinct reasons why counters are unavailable, in the order of their footnotes.
#[derive(Default)]
struct Notes<'a>(Vec<&'a str>);

impl<'a> Notes<'a> {
    fn cell(&mut self, reading: Option<&'a Reading>) -> String {
        match reading {
            Some(&Reading::Counted { per_op, fraction_counted, node_wide, .. }) => {
                let mut cell = match per_op {
                    0.0 => "0".into(),
                    ..0.001 => format!("{per_op:.1e}"),
                    _ => format!("{per_op:.3}"),
                };
                if fraction_counted < 1.0 {
                    cell += &format!(" ({:.0}% counted)", 100.0 * fraction_counted);
                }
                cell + if node_wide { " (whole node)" } else { "" }
            }
            Some(Reading::Unavailable { reason }) => {
                let number = self.0.iter().position(|known| known == reason).unwrap_or_else(|| {
                    self.0.push(reason);
                    self.0.len() - 1
                });
                format!("unavailable [{}]", number + 1)
            }
            _ => "-".into(),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut notes = Notes::default();
        let totals = || self.runs.iter().map(|run| &run.counted.total);
        let speeds = self.runs.iter().map(|run| format!("{:.1}", run.counted.mops));
        let mut rows = vec![["Mops/s".into(), String::new()].into_iter().chain(speeds).collect()];
        type Kind = fn(&counters::Report) -> &BTreeMap<String, Reading>;
        let kinds: [(_, Kind); 2] = [("hardware", |r| &r.hardware), ("software", |r| &r.software)];
        for (kind, readings) in kinds {
            for name in totals().flat_map(|total| readings(total).keys()).collect::<BTreeSet<_>>() {
                let cells = totals().map(|total| notes.cell(readings(total).get(name)));
                rows.push([kind.into(), name.clone()].into_iter().chain(cells).collect());
            }
        }
        let header = ["measured", "per operation"].map(String::from);
        f.write_str(&table(2, header.into_iter().chain(self.runs.iter().map(Run::title)), rows))?;

        for run in &self.runs {
            let counted =
                run.counted.total.iter().filter(|(_, reading)| reading.per_op().is_some());
            let reading =
                |report: &'_ counters::Report, name: &str| report.iter().any(|(n, _)| n == name);
            let names: Vec<&str> = (counted.map(|(name, _)| name))
                .filter(|name| run.parts().any(|(_, report)| reading(report, name)))
                .collect();
            let mut rows = Vec::new();
            for (part, report) in run.parts() {
                let find = |name: &str| report.hardware.get(name).or(report.software.get(name));
                let cells = names.iter().map(|name| notes.cell(find(name)));
                rows.push(
                    [part.into(), report.operations.to_string()].into_iter().chain(cells).collect(),
                );
            }
            let header =
                ["part", "operations"].iter().chain(&names).map(|name| name.replace('_', "\n"));
            write!(f, "\n\n{}\n{}", run.title().replace('\n', ", "), table(1, header, rows))?;
        }

        writeln!(f)?;
        for (index, reason) in notes.0.iter().enumerate() {
            write!(f, "\n[{}] {reason}", index + 1)?;
        }
        let caveats: BTreeSet<_> = totals().flat_map(|total| &total.caveats).collect();
        caveats.iter().try_for_each(|caveat| write!(f, "\nnote: {caveat}"))
    }
}
