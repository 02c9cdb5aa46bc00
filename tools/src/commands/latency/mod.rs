//! `numaq latency`: how long jobs wait for a worker, in our channel and in two others.

mod report;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use numaq::Topology;
use numaq_platform::machines::Profile;
use rayon::prelude::*;
use serde::Serialize;

use self::report::Report;
use crate::args::{self, Csv, Domains, TraceFile};
use crate::measure::disturbance::calmly;
use crate::output::{self, Format, name_of, progress};
use crate::rivals::Tuning;
use crate::saved::{self, RESULTS, Record, Settings};
use crate::service::{self, ChannelName, Load, Outcome};
use crate::sweep::{self, results::Source};
use crate::{model, numbers, page};

#[derive(clap::Args, Serialize)]
pub struct Args {
    /// Jobs a second, separated by commas. A trace's times are scaled to each.
    #[arg(long, value_delimiter = ',', default_value = "2000,20000,100000", value_parser = numbers::real(0.1..=1e10))]
    rate: Vec<f64>,
    #[command(flatten)]
    #[serde(flatten)]
    trace: TraceFile,
    /// Simulate a machine in place of running on this one: a profile's file, or a built-in name.
    #[arg(long, value_name = "MACHINE", conflicts_with = "hogs")]
    model: Option<String>,
    /// Threads that send jobs. They share the rate.
    #[arg(long, default_value_t = 1, value_parser = numbers::count::<u16>(1..=4096))]
    senders: u16,
    /// Threads that receive jobs [default: one for each CPU, within the CPU quota; in the model, the
    /// CPUs that the senders leave].
    #[arg(long, value_parser = numbers::count::<u16>(1..=4096))]
    workers: Option<u16>,
    /// The mean nanoseconds of work in a job. A trace's work is scaled to it.
    #[arg(long, default_value_t = 2000, value_parser = numbers::nanoseconds::<u32>(0..=u32::MAX.into()))]
    work: u32,
    /// Other threads that keep the CPUs busy.
    #[arg(long, default_value_t = 0, value_parser = numbers::count::<u16>(0..=1024))]
    hogs: u16,
    /// For how long jobs arrive in each round. The model goes on for at least 5,000 jobs [default: 0.4,
    /// or in the model 0.004].
    #[arg(long, value_parser = numbers::seconds(0.001..=3600.0))]
    seconds: Option<f64>,
    /// Rounds, in each of which every channel runs once [default: 5, or in the model 1].
    #[arg(long, value_parser = numbers::count::<u16>(1..=1000))]
    repeats: Option<u16>,
    /// Seeds the arrivals and the work, where no trace gives them.
    #[arg(long, default_value_t = 1, value_parser = numbers::seed())]
    seed: u64,
    /// Write index.html, results.json and latency.svg to this folder.
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    out: Option<PathBuf>,
    #[command(flatten)]
    #[serde(skip)]
    csv: Csv,
    #[command(flatten)]
    #[serde(flatten)]
    domains: Domains,
    #[command(flatten)]
    #[serde(flatten)]
    tuning: Tuning,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let (format, schedule) = (args.csv.or(format)?, args.trace.schedule()?);
    let profile = args.model.as_deref().map(args::profile).transpose()?;
    let topology = &args.domains.on(profile.as_ref())?;
    let (senders, is_modelled) = (usize::from(args.senders), profile.is_some());
    let workers = match args.workers {
        Some(workers) => workers.into(),
        None if is_modelled => topology.cpus().len().saturating_sub(senders).max(1),
        None => topology.default_threads(),
    };
    let trace = schedule.map(|schedule| schedule.trace.summary.clone());
    let mut report = Report {
        source: if is_modelled { Source::Modelled } else { Source::Measured },
        disturbed: false,
        record: Record::now(Settings::of(args), trace.as_ref(), profile.as_ref()),
        trace,
        schedule,
        machine: profile.as_ref().map(|profile| profile.description.clone()),
        senders,
        workers,
        work_ns: args.work,
        hogs: args.hogs,
        seconds: args.seconds.unwrap_or(if is_modelled { 0.004 } else { 0.4 }),
        repeats: args.repeats.unwrap_or(if is_modelled { 1 } else { 5 }),
        results: Vec::new(),
    };
    let rounds_at = |&rate: &f64| {
        let load = |round: u16| Load {
            rate,
            senders,
            workers,
            work: Duration::from_nanos(args.work.into()),
            hogs: args.hogs.into(),
            time: Duration::from_secs_f64(report.seconds),
            seed: args.seed.wrapping_add(u64::from(round) << 32),
            schedule,
            start: f64::from(round) / f64::from(report.repeats),
        };
        (0..report.repeats).map(load).collect()
    };
    let plan: Vec<Vec<Load>> = args.rate.iter().map(rounds_at).collect();
    // A folder that cannot be made should not cost the whole run.
    args.out.iter().try_for_each(|folder| page::save(folder, &[]))?;
    report.results = match &profile {
        Some(profile) => predict((profile, topology), args.tuning, &plan)?,
        None => measure(topology, args.tuning, &plan)?,
    };
    report.disturbed = report.results.iter().any(|outcome| outcome.disturbed);
    output::report(&report, format)?;
    let Some(folder) = &args.out else { return Ok(()) };
    saved::set_aside(folder, &[])?;
    page::save(
        folder,
        &[
            ("index.html", report.page()),
            (RESULTS, output::to_json(&report)?),
            ("latency.svg", report.headline()),
        ],
    )?;
    progress(format_args!("wrote {}", folder.join("index.html").display()));
    Ok(())
}

/// The `plan` has the rounds of each rate.
fn measure(topology: &Topology, tuning: Tuning, plan: &[Vec<Load>]) -> Result<Vec<Outcome>> {
    let (channels, mut outcomes) = (ChannelName::value_variants(), Vec::new());
    for loads in plan {
        let (rate, mut rounds) = (loads[0].rate, vec![Vec::new(); channels.len()]);
        for (round, &load) in loads.iter().enumerate() {
            progress(format_args!("{rate} jobs/s: round {} of {}", round + 1, loads.len()));
            // Each round starts with another channel, so that none always follows the same one.
            for index in (0..channels.len()).map(|turn| (turn + round) % channels.len()) {
                let run =
                    || service::run(&*channels[index].build(topology, tuning)?, topology, load);
                rounds[index].push(calmly(run, |round| round.disturbed)?);
            }
        }
        outcomes.extend(
            channels.iter().zip(rounds).map(|(&one, rounds)| Outcome::of(one, rate, &rounds)),
        );
    }
    Ok(outcomes)
}

/// The same in the model.
fn predict(
    machine: (&Profile, &Topology),
    tuning: Tuning,
    plan: &[Vec<Load>],
) -> Result<Vec<Outcome>> {
    plan.iter().try_for_each(|loads| model::service::check(machine.0, loads[0]))?;
    let runs =
        plan.iter().flat_map(|loads| model::service::CHANNELS.map(|channel| (channel, loads)));
    let predict = |(channel, loads): (ChannelName, &Vec<Load>)| {
        progress(format_args!("modelling {} at {} jobs/s", name_of(&channel), loads[0].rate));
        let rounds =
            loads.iter().map(|&load| model::service::run(machine, (channel, tuning), load));
        Ok(Outcome::of(channel, loads[0].rate, &rounds.collect::<Result<Vec<_>>>()?))
    };
    let runs = Vec::from_iter(runs);
    sweep::workers()?.install(|| runs.into_par_iter().map(predict).collect())
}
