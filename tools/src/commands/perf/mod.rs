//! `numaq perf`: counters per operation, measured or modelled.

mod measured;
mod modelled;
mod page;
mod ratios;
mod report;
mod run;
mod table;

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use numaq::counters::RawEvent;
use serde::Serialize;

use self::report::Report;
use self::run::Run;
use crate::args::{self, Cases, Csv};
use crate::numbers::{Typed, typed};
use crate::output::{self, Format, Usage, name_of, progress};
use crate::rivals::QueueName;
use crate::saved::{self, REPORT, Record, Settings};
use crate::scenario::Scenario;
use crate::text;
use crate::workload::Workload;

#[derive(clap::Args, Serialize)]
pub struct Args {
    /// The queues, separated by commas.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "balanced")]
    queue: Vec<QueueName>,
    #[command(flatten)]
    #[serde(flatten)]
    cases: Cases,
    /// Also count a raw event, given as NAME=CONFIG[:CONFIG1]. It replaces a counter of that name.
    #[arg(long, value_parser = typed(|text: &str| text.parse::<RawEvent>().map_err(|e| e.to_string())))]
    event: Vec<Typed<RawEvent>>,
    /// Simulate a machine in place of counting on this one: a profile's file, haswell, intel-4s,
    /// amd-4s, epyc-milan-2s, ice-lake-2s or graviton3.
    #[arg(long, value_name = "MACHINE")]
    #[arg(conflicts_with_all = ["event", "item", "prefault", "no_handle"])]
    model: Option<String>,
    /// In the model, take each CPU away for 20 µs, on average once a millisecond.
    #[arg(long, requires = "model")]
    interrupts: bool,
    /// Also write index.html, report.json and report.csv into this folder.
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    out: Option<PathBuf>,
    /// Measure nothing, and show these saved reports side by side, with ratios to the first. Each is a
    /// file or a folder.
    #[arg(long, num_args = 1.., value_name = "PATH")]
    #[serde(skip)]
    show: Vec<PathBuf>,
    #[command(flatten)]
    #[serde(skip)]
    csv: Csv,
    #[command(flatten)]
    #[serde(flatten)]
    run: args::Run,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let format = args.csv.or(format)?;
    args.out.iter().try_for_each(|folder| crate::page::save(folder, &[]))?;
    let report = Report::of(if args.show.is_empty() { count(args)? } else { load(args)? });
    if let Some(folder) = &args.out {
        let files = [
            (REPORT, output::to_json(&report)?),
            ("report.csv", report.to_csv()?),
            ("index.html", page::draw(&report)),
        ];
        crate::page::save(folder, &files)?;
        progress(format_args!("wrote {}", folder.join("index.html").display()));
    }
    match format {
        Format::Csv => output::print(report.to_csv()?.trim_end()),
        _ => output::report(&report, format),
    }
}

fn count(args: &Args) -> Result<Vec<Run>> {
    let profile = args.model.as_deref().map(args::profile).transpose()?;
    let cases = args.cases.list(&[Workload::Uniform], |scenario| {
        let pattern = scenario.shape(2).pattern;
        if profile.is_some() && (!pattern.is_steady() || scenario == Scenario::FillDrain) {
            return Some("cannot be modelled; drop --model, or choose another --scenario");
        }
        (!pattern.is_timed()).then_some("asks only about order; use `numaq quality`")
    })?;
    args.run.check(&args.queue, &cases)?;
    let (topology, trace) = (args.run.domains.on(profile.as_ref())?, cases[0].trace());
    let record = Record::now(Settings::of(args), trace.as_ref(), profile.as_ref());
    let mut runs = Vec::new();
    for case in cases {
        let (setup, plan) = &args.run.prepare(&topology, case)?;
        if let Some(queue) = args.queue.iter().find(|&&queue| !plan.can_time(queue)) {
            bail!(Usage(format!("{case} needs a shared queue, and {} is none", name_of(queue))));
        }
        let blank = |&queue| (queue, Run::blank(queue, case, plan, record.clone()));
        let (blanks, pairs) = (Vec::from_iter(args.queue.iter().map(blank)), args.run.pairs);
        runs.extend(match &profile {
            Some(profile) => {
                modelled::runs(blanks, (setup, plan), profile, (pairs, args.interrupts))?
            }
            None => {
                let events = Vec::from_iter(args.event.iter().map(|event| event.value.clone()));
                let run = |blank| measured::run(blank, (setup, plan), &events, pairs.is_none());
                blanks.into_iter().map(run).collect::<Result<_>>()?
            }
        });
    }
    Ok(runs)
}

fn load(args: &Args) -> Result<Vec<Run>> {
    let mut runs = Vec::new();
    for file in &saved::files(&args.show, REPORT, args.out.as_deref())? {
        let saved: Report = saved::read(file, "a report of `numaq perf`")?;
        ensure!(!saved.runs.is_empty(), "{} holds no runs", text::name(file));
        runs.extend(saved.runs.into_iter().map(|run| Run { file: Some(text::name(file)), ..run }));
    }
    Ok(runs)
}
