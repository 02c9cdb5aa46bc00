//! `numaq quality`: rank error and delay.

mod report;

use std::time::Duration;

use anyhow::{Context, Result, bail};
use numaq::PinOrder;

use self::report::{Comparison, Live, Quality, Report, Row};
use crate::args::{Cases, Csv, Machine, parse_pin_order};
use crate::case::Case;
use crate::drawn::Drawn;
use crate::item::ItemSize;
use crate::measure::clock::Clock;
use crate::measure::live;
use crate::measure::order::Order;
use crate::measure::replay::{Producers, Schedule, Script, replay};
use crate::measure::throughput::Plan;
use crate::numbers;
use crate::output::{self, Format, Usage, progress};
use crate::rivals::{QueueName, Setup, Tuning};
use crate::scenario::Shape;
use crate::workload::Workload;

#[derive(clap::Args)]
pub struct Args {
    /// The queue. With --workload, --scenario, --trace or --draw there may be several, for a table.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "balanced")]
    queue: Vec<QueueName>,
    #[command(flatten)]
    cases: Cases,
    /// Print a table of this many scenarios, drawn from --seed and the seeds after it.
    #[arg(long, value_name = "COUNT", value_parser = numbers::count::<u16>(1..=65_535))]
    #[arg(conflicts_with_all = ["scenario", "workload", "trace", "producers", "schedule", "live"])]
    #[arg(conflicts_with_all = ["threads", "prefill", "item"])]
    draw: Option<u16>,
    /// Threads to play [default: the CPUs of --topology or of a --live run, or else the paper's
    /// 56].
    #[arg(long, value_parser = numbers::threads())]
    threads: Option<usize>,
    /// Items queued before the first pop [default: 1000000, or a scenario's own number].
    #[arg(long, value_parser = numbers::items(1))]
    prefill: Option<usize>,
    /// Pops to judge.
    #[arg(long, default_value_t = 1_000_000, value_parser = numbers::items(1))]
    deletes: usize,
    /// The types of the items.
    #[arg(long, value_enum, default_value_t = ItemSize::U32)]
    item: ItemSize,
    /// Which threads push.
    #[arg(long, value_enum, default_value_t = Producers::All, conflicts_with = "scenario")]
    producers: Producers,
    /// The order of the threads' turns.
    #[arg(long, value_enum, default_value_t = Schedule::Random, conflicts_with = "scenario")]
    schedule: Schedule,
    /// The order in which threads take CPUs, and so domains: compact, scatter, smt-first, or CPUs such
    /// as 0-3,8 [default: scatter; in a live run, compact].
    #[arg(long, value_parser = parse_pin_order)]
    pin: Option<PinOrder>,
    /// Also log a real parallel run on this machine, and judge that.
    #[arg(long, conflicts_with_all = ["topology", "scenario", "producers", "schedule"])]
    live: bool,
    /// In the live run, the mean nanoseconds of work between a pop and a push.
    #[arg(long, default_value_t = 0, value_parser = numbers::work(), requires = "live")]
    work: u64,
    /// Seeds the keys and the queue's choices.
    #[arg(long, default_value_t = 1, value_parser = numbers::seed())]
    seed: u64,
    #[command(flatten)]
    csv: Csv,
    #[command(flatten)]
    machine: Machine,
    #[command(flatten)]
    tuning: Tuning,
}

impl Args {
    fn script(&self, case: Case, threads: usize) -> Script {
        let (shape, &Self { producers, schedule, .. }) = (case.shape(threads), self);
        let shape = Shape { prefill: self.prefill.unwrap_or(shape.prefill), ..shape };
        let skew = if let Case::Drawn(drawn) = case { drawn.skew } else { 1 };
        Script { producers, schedule, skew, ..Script::of(shape, self.deletes) }
    }
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let (format, topology) = (args.csv.or(format)?, args.machine.load()?);
    args.tuning.check(&args.queue)?;
    let cases = match args.draw {
        Some(count) => Drawn::batch(args.seed, count).map(Case::Drawn).collect(),
        None => args.cases.list(&[Workload::Uniform], |_| None)?,
    };
    if args.prefill.is_some() && cases.iter().all(|case| case.workload() == Workload::FillDrain) {
        progress("warning: fill-drain has no prefill; --deletes sets its number of items");
    }
    let usual =
        if topology.is_this_system() && !args.live { 56 } else { topology.default_threads() };
    let (seed, item, tuning) = (args.seed, args.item, args.tuning);
    let mut setup =
        Setup { seed, item, tuning, ..Setup::new(args.threads.unwrap_or(usual), topology) };
    if let Some(pin) = &args.pin {
        pin.assign(&setup.topology, setup.threads).with_context(|| Usage("--pin".into()))?;
        setup.pin = pin.clone();
    }
    match (&args.queue[..], &cases[..]) {
        (&[queue], &[case @ Case::Plain(_)]) => {
            output::report(&judge(args, queue, case, &setup)?, format)
        }
        _ if args.live => bail!(Usage("--live takes one queue and one workload".into())),
        _ if !args.cases.are_given() && args.draw.is_none() => {
            bail!(Usage("several queues need a --workload, a --scenario or a --trace".into()))
        }
        _ => output::report(&compare(args, &cases, &setup)?, format),
    }
}

fn judge(args: &Args, queue: QueueName, case: Case, setup: &Setup) -> Result<Report> {
    let script @ Script { workload, prefill, deletes, .. } = args.script(case, setup.threads);
    let mut report = Report {
        queue,
        workload,
        threads: setup.threads,
        domains: setup.topology.domains().len(),
        producers: args.producers,
        schedule: args.schedule,
        replay: Quality::of(&replay(&*queue.build(setup)?, setup, script)?)?,
        live: None,
        disturbed: None,
        trace: case.trace(),
    };
    if args.live {
        let cpus = args.pin.clone().unwrap_or_default().assign(&setup.topology, setup.threads)?;
        let (work, clock) = (Duration::from_nanos(args.work), Clock::best());
        let plan = Plan { work, seed: setup.seed, ..Plan::new(workload, cpus, prefill, deletes) };
        let recording = live::record(queue, setup, &plan, clock)?;
        report.live = Some(Live { clock: clock.to_string(), quality: Quality::of(&recording)? });
        report.disturbed = Some(recording.disturbed);
    }
    Ok(report)
}

fn compare(args: &Args, cases: &[Case], setup: &Setup) -> Result<Comparison> {
    let mut results = Vec::new();
    for &case in cases {
        let setup = &match case {
            Case::Drawn(Drawn { seed, threads, item, .. }) => {
                Setup { seed, threads, item, ..setup.clone() }
            }
            _ => setup.clone(),
        };
        let script = args.script(case, setup.threads);
        for &queue in &args.queue {
            let order = Order::measure(queue, setup, script)?;
            results.push(Row { case, queue, prefill: script.prefill, order });
        }
    }
    Ok(Comparison {
        threads: args.draw.is_none().then_some(setup.threads),
        domains: setup.topology.domains().len(),
        deletes: args.deletes,
        trace: cases[0].trace(),
        results,
    })
}
