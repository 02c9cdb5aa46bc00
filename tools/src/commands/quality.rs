//! `numaq quality`: rank error and delay.

use std::fmt;
use std::time::Duration;

use anyhow::{Result, bail};
use numaq::PinOrder;
use serde::Serialize;

use super::args::{self, Machine};
use crate::drawn::Drawn;
use crate::measure::clock::Clock;
use crate::measure::live;
use crate::measure::oracle::{self, Distribution};
use crate::measure::order::Order;
use crate::measure::replay::{Producers, Recording, Schedule, Script, replay};
use crate::measure::throughput::Plan;
use crate::output::{self, Format, Usage, name_of, percent, sparse_table, table};
use crate::rivals::{Access, QueueName, Setup, Tuning};
use crate::scenario::{Scenario, Shape, USUAL_PREFILL};
use crate::workload::Workload;

#[derive(clap::Args)]
pub struct Args {
    /// The queue. With --scenario or --draw there may be several, separated by commas.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "balanced")]
    queue: Vec<QueueName>,
    /// Print a table of these scenarios, separated by commas.
    #[arg(long, value_enum, value_delimiter = ',')]
    #[arg(conflicts_with_all = ["workload", "producers", "schedule", "live"])]
    scenario: Vec<Scenario>,
    /// Print a table of this many scenarios, drawn from --seed and the seeds after it.
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u16).range(1..))]
    #[arg(conflicts_with_all = ["scenario", "workload", "producers", "schedule", "live"])]
    #[arg(conflicts_with_all = ["threads", "prefill"])]
    draw: Option<u16>,
    /// The workload.
    #[arg(long, value_enum, default_value_t = Workload::Uniform)]
    workload: Workload,
    /// Threads to play [default: the CPUs of --topology or of a --live run, or else the paper's
    /// 56].
    #[arg(long, value_parser = args::thread_count())]
    threads: Option<usize>,
    /// Items queued before the first pop [default: 1000000, or a scenario's own number].
    #[arg(long, value_parser = args::item_count(1))]
    prefill: Option<usize>,
    /// Pops to judge.
    #[arg(long, default_value_t = 1_000_000, value_parser = args::item_count(1))]
    deletes: usize,
    /// Which threads push.
    #[arg(long, value_enum, default_value_t = Producers::All)]
    producers: Producers,
    /// The order of the threads' turns.
    #[arg(long, value_enum, default_value_t = Schedule::Random)]
    schedule: Schedule,
    /// Also log a real parallel run on this machine, and judge that.
    #[arg(long, conflicts_with_all = ["topology", "producers", "schedule"])]
    live: bool,
    /// Seeds the keys and the queue's choices.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    machine: Machine,
    #[command(flatten)]
    tuning: Tuning,
}

#[derive(Serialize)]
struct Report {
    queue: QueueName,
    workload: Workload,
    threads: usize,
    domains: usize,
    producers: Producers,
    schedule: Schedule,
    #[serde(flatten)]
    replay: Quality,
    #[serde(skip_serializing_if = "Option::is_none")]
    live: Option<Live>,
}

/// The report on scenarios.
#[derive(Serialize)]
struct Comparison {
    threads: usize,
    domains: usize,
    deletes: usize,
    results: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    scenario: Scenario,
    queue: QueueName,
    prefill: usize,
    #[serde(flatten)]
    order: Order,
}

/// The report on drawn scenarios.
#[derive(Serialize)]
struct Draws {
    domains: usize,
    deletes: usize,
    results: Vec<DrawnRow>,
}

#[derive(Serialize)]
struct DrawnRow {
    drawn: Drawn,
    queue: QueueName,
    #[serde(flatten)]
    order: Order,
}

#[derive(Serialize)]
struct Live {
    clock: String,
    #[serde(flatten)]
    quality: Quality,
}

#[derive(Serialize)]
struct Quality {
    deletes: usize,
    #[serde(flatten)]
    rank_error: Distribution,
    /// Its maximum includes the items that were never popped.
    delay: Distribution,
    /// The mean rank error in each tenth of the run.
    trend: Vec<f64>,
    remote_share: Option<f64>,
    at_home: Option<f64>,
}

impl Quality {
    fn of(recording: &Recording) -> Result<Self> {
        let verdict = oracle::judge(&recording.history)?;
        let (deletes, delay) = (verdict.rank_errors.len(), Distribution::of(&verdict.delays));
        Ok(Self {
            deletes,
            rank_error: Distribution::of(&verdict.rank_errors),
            delay: Distribution { max: delay.max.max(verdict.longest_wait), ..delay },
            trend: verdict
                .rank_errors
                .chunks(deletes.div_ceil(10).max(1))
                .map(oracle::mean)
                .collect(),
            remote_share: recording.remote_share,
            at_home: recording.at_home,
        })
    }
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let Args { workload, deletes, producers, schedule, .. } = *args;
    let topology = args.machine.load()?;
    let usual =
        if topology.is_this_system() && !args.live { 56 } else { topology.default_threads() };
    let (threads, domains) = (args.threads.unwrap_or(usual), topology.domains().len());
    let setup = Setup { seed: args.seed, tuning: args.tuning, ..Setup::new(threads, topology) };
    if !args.scenario.is_empty() {
        return output::report(&compare(args, &setup)?, format);
    } else if let Some(count) = args.draw {
        return output::report(&draw(args, count, &setup)?, format);
    }
    let [queue] = args.queue[..] else {
        bail!(Usage("several queues need a --scenario, such as hold or all".into()))
    };
    let prefill = args.prefill.unwrap_or(USUAL_PREFILL);
    let script = Script { producers, schedule, ..Script::new(workload, prefill, deletes) };
    let replay = Quality::of(&replay(&*queue.build(&setup)?, &setup, script)?)?;
    let live = args.live.then(|| run_live(queue, &setup, script)).transpose()?;
    output::report(
        &Report { queue, workload, threads, domains, producers, schedule, replay, live },
        format,
    )
}

fn compare(args: &Args, setup: &Setup) -> Result<Comparison> {
    let scenarios = Scenario::expand(&args.scenario);
    let cells = scenarios.iter().flat_map(|&one| args.queue.iter().map(move |&queue| (one, queue)));
    let row = |(scenario, queue): (Scenario, QueueName)| {
        let shape = scenario.shape(setup.threads);
        let prefill = args.prefill.unwrap_or(shape.prefill);
        let script = Script::of(Shape { prefill, ..shape }, args.deletes);
        Ok(Row { scenario, queue, prefill, order: Order::measure(queue, setup, script)? })
    };
    Ok(Comparison {
        threads: setup.threads,
        domains: setup.topology.domains().len(),
        deletes: args.deletes,
        results: cells.map(row).collect::<Result<_>>()?,
    })
}

fn draw(args: &Args, count: u16, setup: &Setup) -> Result<Draws> {
    let mut results = Vec::new();
    for drawn @ Drawn { seed, threads, item, skew, .. } in Drawn::batch(args.seed, count) {
        let setup = Setup { seed, threads, item, ..setup.clone() };
        let script = Script { skew, ..Script::of(drawn.shape(threads), args.deletes) };
        for &queue in &args.queue {
            results.push(DrawnRow { drawn, queue, order: Order::measure(queue, &setup, script)? });
        }
    }
    Ok(Draws { domains: setup.topology.domains().len(), deletes: args.deletes, results })
}

fn run_live(queue: QueueName, setup: &Setup, script: Script) -> Result<Live> {
    let plan = Plan {
        workload: script.workload,
        cpus: PinOrder::Compact.assign(&setup.topology, setup.threads)?,
        prefill: script.prefill,
        pairs: script.deletes,
        time: None,
        is_aged: false,
        pattern: script.pattern,
        work: Duration::ZERO,
        skew: 1,
        access: Access::Handle,
        seed: setup.seed,
    };
    let clock = Clock::best();
    let recording = live::record(&*queue.build(setup)?, &plan, &setup.topology, clock)?;
    Ok(Live { clock: clock.to_string(), quality: Quality::of(&recording)? })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (queue, workload) = (name_of(&self.queue), name_of(&self.workload));
        let Self { threads, domains, .. } = self;
        writeln!(f, "{queue} on {workload}: {threads} threads in {domains} domain(s)\n")?;
        write!(f, "Sequential replay, {}: {}", name_of(&self.schedule), self.replay)?;
        let Some(Live { clock, quality }) = &self.live else { return Ok(()) };
        write!(f, "\n\nLive run, measured by the {clock}: {quality}")
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { threads, domains, deletes, results } = self;
        writeln!(
            f,
            "Sequential replays: {threads} threads in {domains} domain(s), {deletes} pops\n"
        )?;
        let rows = results.iter().map(|row| (name_of(&row.scenario), row.queue, &row.order));
        f.write_str(&orders(rows))
    }
}

impl fmt::Display for Draws {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { domains, deletes, results } = self;
        let rows = results.iter().map(|row| (row.drawn.to_string(), row.queue, &row.order));
        write!(f, "Sequential replays: {domains} domain(s), {deletes} pops\n\n{}", orders(rows))
    }
}

/// A table with a row for each scenario and queue.
fn orders<'a>(rows: impl Iterator<Item = (String, QueueName, &'a Order)>) -> String {
    let cells = rows.map(|(scenario, queue, order)| {
        [&[scenario, name_of(&queue)].map(Some)[..], &order.cells()].concat()
    });
    sparse_table(2, &[&["scenario", "queue"][..], &Order::HEADER].concat(), &Vec::from_iter(cells))
}

impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |name: &str, d: Distribution| {
            let quantiles = [d.q25, d.q50, d.q75, d.q99, d.max].map(|value| value.to_string());
            [&[name.into(), format!("{:.1}", d.mean)][..], &quantiles].concat()
        };
        let rows = [row("rank error", self.rank_error), row("delay", self.delay)];
        let header = ["", "mean", "25%", "50%", "75%", "99%", "max"];
        writeln!(f, "{} pops\n{}", self.deletes, table(1, header, rows))?;
        let trend: Vec<_> = self.trend.iter().map(|mean| format!("{mean:.0}")).collect();
        write!(f, "mean rank error by tenth of the run: {}", trend.join(" "))?;
        self.at_home.iter().try_for_each(|&share| write!(f, "\nat home: {}", percent(share)))?;
        match self.remote_share {
            Some(share) => write!(f, "\nremote share: {}", percent(share)),
            None => write!(f, "\nremote share: unavailable, as this queue has no domains"),
        }
    }
}
