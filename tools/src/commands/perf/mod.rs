//! `numaq perf`: counters per operation, measured or modelled.

mod modelled;
mod page;
mod report;
mod table;

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use numaq::counters::RawEvent;

use self::report::{Report, Run};
use super::args;
use crate::measure::throughput::Plan;
use crate::measure::{counters, live};
use crate::output::{self, Format, Usage, name_of, progress};
use crate::rivals::{QueueName, Setup};
use crate::sweep::results::{self, Source};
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
    out: Option<PathBuf>,
    /// Measure nothing, and show side by side these reports, saved with --json.
    #[arg(long, num_args = 1.., value_name = "FILE", conflicts_with_all = ["queue", "workload", "event", "model", "work", "interrupts"])]
    show: Vec<PathBuf>,
    /// Print CSV in place of the table.
    #[arg(long)]
    csv: bool,
    #[command(flatten)]
    run: args::Run,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    if args.csv && format == Format::Json {
        bail!(Usage("--csv and --json exclude each other".into()));
    }
    args.out.iter().try_for_each(|folder| crate::page::save(folder, &[]))?;
    let report = Report::of(match &args.model {
        _ if !args.show.is_empty() => load(&args.show)?,
        Some(machine) => modelled::runs(args, &args::profile(machine)?)?,
        None => count(args)?,
    });
    if let Some(folder) = &args.out {
        let files = [
            ("report.json", output::to_json(&report)?),
            ("report.csv", report.to_csv()?),
            ("index.html", page::draw(&report)),
        ];
        crate::page::save(folder, &files)?;
        progress(format_args!("wrote {}", folder.join("index.html").display()));
    }
    if args.csv {
        output::print(report.to_csv()?.trim_end())
    } else {
        output::report(&report, format)
    }
}

fn count(args: &Args) -> Result<Vec<Run>> {
    let (setup, plan) = args.run.prepare(args.workload)?;
    let machine = results::Run::measured("host", &setup.topology).machine.description;
    let run = |&queue: &QueueName| {
        progress(format_args!("counting {}", name_of(&queue)));
        let mut pairs = plan.pairs;
        let mut count = |plan: &Plan| {
            pairs = plan.pairs;
            let setup = Setup { capacity: plan.capacity(), ..setup.clone() };
            counters::measure(&*queue.build(&setup)?, plan, &setup.topology, &args.event)
        };
        let mut counted = match args.run.pairs {
            Some(_) => count(&plan)?,
            None => counters::long_enough(&plan, count)?,
        };
        counted.total.caveats.extend((pairs > plan.pairs).then(|| {
            let queue = name_of(&queue);
            format!(
                "{queue} ran {pairs} pairs, to count every event long enough; --pairs sets them."
            )
        }));
        let caveat = "The counts include the threads' work, which is a loop that reads the clock.";
        counted.total.caveats.extend((!plan.work.is_zero()).then(|| caveat.into()));
        let judged = live::judge(queue, &setup, &plan)?;
        Ok(Run {
            file: None,
            source: Source::Measured,
            machine: Some(machine.clone()),
            queue: name_of(&queue),
            workload: name_of(&args.workload),
            work_ns: plan.work.as_nanos() as u64,
            interrupts: false,
            threads: setup.threads,
            mean_rank_error: Some(judged.mean_rank_error),
            at_home: judged.at_home,
            counted,
            causes: Vec::new(),
        })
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
