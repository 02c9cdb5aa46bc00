//! `numaq bench`: queues side by side, in interleaved runs.

mod report;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use self::report::{Report, Row};
use crate::args::{self, Cases, Csv};
use crate::case::Case;
use crate::drawn::Drawn;
use crate::measure::disturbance::calmly;
use crate::measure::order::Order;
use crate::measure::replay::Script;
use crate::measure::throughput::{self, Outcome, Plan};
use crate::measure::{Spread, latency, live, steady};
use crate::numbers;
use crate::output::{self, Format, Usage, name_of, progress};
use crate::rivals::{QueueName, Setup};
use crate::saved::{Record, Settings};
use crate::scenario::{Pattern, Shape};
use crate::workload::Workload;

/// The replay beside a throughput has at most this prefill and this many pops. Its oracle needs
/// some 50 bytes for each.
const LONGEST_REPLAY: usize = 10_000_000;

#[derive(clap::Args, Serialize)]
pub struct Args {
    /// The queues, separated by commas. Ratios are to the last.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "balanced,locked-heap")]
    queue: Vec<QueueName>,
    #[command(flatten)]
    #[serde(flatten)]
    cases: Cases,
    /// Run this many scenarios, drawn from --seed and the seeds after it.
    #[arg(long, value_name = "COUNT", value_parser = numbers::count::<u16>(1..=65_535))]
    #[arg(conflicts_with_all = ["scenario", "workload", "trace", "producers", "prefill", "item", "work"])]
    draw: Option<u16>,
    /// Rounds, in each of which every queue runs once.
    #[arg(long, default_value_t = 5, value_parser = numbers::count::<u16>(1..=65_535))]
    repeats: u16,
    /// Skip the extra runs that measure latency and rank error.
    #[arg(long)]
    throughput_only: bool,
    /// Also count each operation's instructions, under valgrind and in the model, and its modelled
    /// cache-line transfers.
    #[arg(long)]
    steady: bool,
    /// Draw throughput against rank error in this SVG file.
    #[arg(long, value_name = "FILE", conflicts_with = "throughput_only")]
    #[serde(skip)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    #[serde(skip)]
    csv: Csv,
    /// Threads in the replays, to see the order on a larger machine [default: --threads].
    #[arg(long, value_parser = numbers::threads(), conflicts_with = "producers")]
    replay_threads: Option<usize>,
    /// Only replay one job on one queue for so many pops. `--steady` runs this under callgrind.
    #[arg(long, hide = true, num_args = 3)]
    under_callgrind: Vec<usize>,
    #[command(flatten)]
    #[serde(flatten)]
    run: args::Run,
}

/// One workload or scenario, as real threads run it and as it is replayed.
struct Job {
    case: Case,
    setup: Setup,
    plan: Plan,
    replay_setup: Setup,
    script: Script,
}

impl Job {
    fn new(args: &Args, case: Case, (setup, plan): (Setup, Plan)) -> Self {
        let threads = args.replay_threads.unwrap_or(setup.threads);
        let shape = Shape {
            workload: plan.workload,
            prefill: plan.prefill.clamp(1, LONGEST_REPLAY),
            pattern: if let Case::Plain(_) = case {
                plan.pattern
            } else {
                case.shape(threads).pattern
            },
        };
        let script =
            Script { skew: plan.skew, ..Script::of(shape, plan.pairs.min(LONGEST_REPLAY)) };
        let replay_setup = Setup { threads, capacity: 0, ..setup.clone() };
        Self { case, setup, plan, replay_setup, script }
    }
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let (format, jobs) = (args.csv.or(format)?, jobs(args)?);
    if let [job, queue, deletes] = args.under_callgrind[..] {
        let cell = jobs.get(job).zip(args.queue.get(queue));
        let (job, &queue) = cell.with_context(|| Usage("there is no such job or queue".into()))?;
        let script = Script { deletes, ..job.script };
        return output::print(steady::play_for_callgrind(queue, &job.replay_setup, script)?);
    }
    if args.replay_threads.is_some() && args.throughput_only && !args.steady {
        progress("warning: with --throughput-only there is no replay for --replay-threads");
    }
    let trace = jobs[0].case.trace();
    let (record, mut results) = (Record::now(Settings::of(args), trace.as_ref(), None), Vec::new());
    for (index, job) in jobs.iter().enumerate() {
        results.extend(compare(args, index, job)?);
    }
    let Job { setup, plan, replay_setup, .. } = &jobs[0];
    let report = Report {
        mops: results[0].mops.map(|mops| mops.median),
        source: "measured",
        disturbed: results.iter().any(|row| row.disturbed),
        record,
        trace,
        threads: setup.threads,
        replay_threads: replay_setup.threads,
        item: setup.item,
        prefill: plan.prefill,
        pairs: plan.pairs,
        repeats: args.repeats,
        results,
    };
    output::report(&report, format)?;
    let Some(file) = &args.plot else { return Ok(()) };
    std::fs::write(file, report.plot()?)
        .with_context(|| format!("cannot write {}; choose another --plot", file.display()))
}

fn jobs(args: &Args) -> Result<Vec<Job>> {
    let refusal = Usage("--steady reads the trace several times; give it as a file".into());
    ensure!(!(args.steady && args.cases.read_stdin()), refusal);
    let cases = match args.draw {
        Some(count) => Drawn::batch(args.run.seed, count).map(Case::Drawn).collect(),
        None => args.cases.list(&[Workload::Uniform], |_| None)?,
    };
    args.run.check(&args.queue, &cases)?;
    let topology = args.run.domains.on(None)?;
    cases
        .into_iter()
        .map(|case| Ok(Job::new(args, case, args.run.prepare(&topology, case)?)))
        .collect()
}

/// Each queue's run in each round. A queue that is not timed has none.
fn time(args: &Args, job: &Job) -> Result<Vec<Vec<Outcome<()>>>> {
    let mut samples = Vec::from_iter(args.queue.iter().map(|_| Vec::new()));
    for round in 0..usize::from(args.repeats) {
        // Each round starts with another queue, so that none always follows the same one.
        let turns = (0..args.queue.len()).map(|turn| (turn + round) % args.queue.len());
        for (turn, index) in turns.filter(|&index| job.plan.can_time(args.queue[index])).enumerate()
        {
            if turn == 0 {
                progress(format_args!("{}: round {} of {}", job.case, round + 1, args.repeats));
            }
            let round =
                || throughput::run(&*args.queue[index].build(&job.setup)?, &job.plan, |_| ());
            samples[index].push(calmly(round, |outcome| outcome.disturbed)?);
        }
    }
    Ok(samples)
}

fn compare(args: &Args, job_index: usize, job: &Job) -> Result<Vec<Row>> {
    let Job { case, ref setup, ref plan, ref replay_setup, script } = *job;
    let samples = time(args, job)?;
    let baseline = &samples[samples.len() - 1];
    let spread = |samples: Vec<f64>| (!samples.is_empty()).then(|| Spread::of(samples));
    let row = |(index, &queue): (usize, &QueueName)| {
        let (own, extras) = (&samples[index], !args.throughput_only);
        let steady = args.steady && (queue.shares_all_items() || !plan.pattern.has_roles());
        if steady {
            progress(format_args!("counting the costs of {}", name_of(&queue)));
        }
        let under_callgrind = |deletes: usize| {
            let cell = [job_index, index, deletes].map(|number| number.to_string().into());
            std::env::args_os().skip(1).chain(["--under-callgrind".into()]).chain(cell).collect()
        };
        // Such a queue has no order with `--producers`, so it shows the one that it has without.
        let is_even = case.scenario().is_none() && !queue.shares_all_items();
        let pattern = if is_even { Pattern::Even } else { script.pattern };
        let order =
            extras.then(|| Order::measure(queue, replay_setup, Script { pattern, ..script }));
        let is_live = extras && plan.can_time(queue);
        let judged = is_live.then(|| live::judge(queue, setup, plan)).transpose()?;
        let latency = is_live.then(|| latency::measure(queue, setup, plan)).transpose()?;
        Ok(Row {
            case,
            queue,
            disturbed: own.iter().any(|round| round.disturbed)
                || judged.is_some_and(|judged| judged.disturbed)
                || latency.is_some_and(|latency| latency.disturbed),
            prefill: plan.prefill,
            work_ns: plan.work.as_nanos() as u64,
            mops: spread(own.iter().map(Outcome::mops).collect()),
            ratio: spread(own.iter().zip(baseline).map(|(a, b)| a.mops() / b.mops()).collect()),
            queue_ns: spread(own.iter().map(Outcome::queue_ns).collect()).map(|ns| ns.median),
            live_rank_error: judged.map(|judged| judged.mean_rank_error),
            order: order.transpose()?.unwrap_or_default(),
            latency_ns: latency,
            instructions: steady.then(|| steady::instructions(script, under_callgrind)),
            modelled_instructions: steady
                .then(|| steady::modelled_instructions(queue, replay_setup, script)),
            modelled_transfers: steady.then(|| steady::transfers(queue, replay_setup, script)),
        })
    };
    args.queue.iter().enumerate().map(row).collect()
}
