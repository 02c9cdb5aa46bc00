//! `numaq bench`: queues side by side, in interleaved runs.

mod report;

use std::path::PathBuf;

use anyhow::{Context, Result};

use self::report::{Report, Row};
use super::args;
use crate::drawn::Drawn;
use crate::measure::order::Order;
use crate::measure::replay::Script;
use crate::measure::throughput::{self, Outcome, Plan};
use crate::measure::{Spread, latency, live, steady};
use crate::output::{self, Format, Usage, name_of, progress};
use crate::rivals::{QueueName, Setup};
use crate::scenario::{Pattern, Scenario, Shape};
use crate::workload::Workload;

/// The replay beside a throughput has at most this prefill and this many pops. Its oracle needs
/// some 50 bytes for each.
const LONGEST_REPLAY: usize = 10_000_000;

#[derive(clap::Args)]
pub struct Args {
    /// The queues, separated by commas. Ratios are to the last.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "balanced,locked-heap")]
    queue: Vec<QueueName>,
    /// The workloads, separated by commas.
    #[arg(long, value_enum, value_delimiter = ',', default_value = "uniform")]
    workload: Vec<Workload>,
    /// Scenarios to run in place of workloads, separated by commas.
    #[arg(long, value_enum, value_delimiter = ',', conflicts_with_all = ["workload", "producers"])]
    scenario: Vec<Scenario>,
    /// Run this many scenarios, drawn from --seed and the seeds after it.
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u16).range(1..))]
    #[arg(conflicts_with_all = ["scenario", "workload", "producers", "prefill", "item", "work"])]
    draw: Option<u16>,
    /// Rounds, in each of which every queue runs once.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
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
    plot: Option<PathBuf>,
    /// Threads in the replays, to see the order on a larger machine [default: --threads].
    #[arg(long, value_parser = args::thread_count(), conflicts_with = "producers")]
    replay_threads: Option<usize>,
    /// Only replay one job on one queue for so many pops. `--steady` runs this under callgrind.
    #[arg(long, hide = true, num_args = 3)]
    under_callgrind: Vec<usize>,
    #[command(flatten)]
    run: args::Run,
}

/// One workload or scenario, as real threads run it and as it is replayed.
struct Job {
    scenario: Option<Scenario>,
    drawn: Option<Drawn>,
    setup: Setup,
    plan: Plan,
    replay_setup: Setup,
    script: Script,
}

impl Job {
    fn new(
        args: &Args,
        (scenario, drawn): (Option<Scenario>, Option<Drawn>),
        (setup, plan): (Setup, Plan),
    ) -> Self {
        let threads = args.replay_threads.unwrap_or(setup.threads);
        let named = scenario.map(|one| one.shape(threads)).or(drawn.map(|one| one.shape(threads)));
        let shape = Shape {
            workload: plan.workload,
            prefill: plan.prefill.clamp(1, LONGEST_REPLAY),
            pattern: named.map_or(plan.pattern, |shape| shape.pattern),
        };
        let script =
            Script { skew: plan.skew, ..Script::of(shape, plan.pairs.min(LONGEST_REPLAY)) };
        let replay_setup = Setup { threads, capacity: 0, ..setup.clone() };
        Self { scenario, drawn, setup, plan, replay_setup, script }
    }

    /// Paced producers would wait for ever for consumers that cannot reach their items.
    fn is_timed_on(&self, queue: QueueName) -> bool {
        let paced = matches!(self.plan.pattern, Pattern::Roles { paced: true, .. });
        self.plan.pattern.is_timed() && (queue.shares_all_items() || !paced)
    }
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let jobs = jobs(args)?;
    if let [job, queue, deletes] = args.under_callgrind[..] {
        let cell = jobs.get(job).zip(args.queue.get(queue));
        let (job, &queue) = cell.with_context(|| Usage("there is no such job or queue".into()))?;
        let script = Script { deletes, ..job.script };
        return output::print(steady::play_for_callgrind(queue, &job.replay_setup, script)?);
    }
    let mut results = Vec::new();
    for (index, job) in jobs.iter().enumerate() {
        results.extend(compare(args, index, job)?);
    }
    let Job { setup, plan, replay_setup, .. } = &jobs[0];
    let report = Report {
        mops: results[0].mops.map(|mops| mops.median),
        source: "measured",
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
    if let Some(count) = args.draw {
        let job = |one| Ok(Job::new(args, (None, Some(one)), args.run.prepare_drawn(&one)?));
        return Drawn::batch(args.run.seed, count).map(job).collect();
    } else if args.scenario.is_empty() {
        let job = |&workload| Ok(Job::new(args, (None, None), args.run.prepare(workload)?));
        return args.workload.iter().map(job).collect();
    }
    let job = |one| Ok(Job::new(args, (Some(one), None), args.run.prepare_scenario(one)?));
    Scenario::expand(&args.scenario).into_iter().map(job).collect()
}

/// Each queue's run in each round. A queue that is not timed has none.
fn time(args: &Args, job: &Job, name: &str) -> Result<Vec<Vec<Outcome<()>>>> {
    let mut samples = Vec::from_iter(args.queue.iter().map(|_| Vec::new()));
    for round in 0..usize::from(args.repeats) {
        // Each round starts with another queue, so that none always follows the same one.
        let turns = (0..args.queue.len()).map(|turn| (turn + round) % args.queue.len());
        for (turn, index) in turns.filter(|&index| job.is_timed_on(args.queue[index])).enumerate() {
            if turn == 0 {
                progress(format_args!("{name}: round {} of {}", round + 1, args.repeats));
            }
            let queue = args.queue[index].build(&job.setup)?;
            samples[index].push(throughput::run(&*queue, &job.plan, |_| ())?);
        }
    }
    Ok(samples)
}

fn compare(args: &Args, job_index: usize, job: &Job) -> Result<Vec<Row>> {
    let Job { scenario, drawn, ref setup, ref plan, ref replay_setup, script } = *job;
    let samples = time(args, job, &report::label(scenario, drawn, plan.workload))?;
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
        let is_even = scenario.is_none() && !queue.shares_all_items();
        let pattern = if is_even { Pattern::Even } else { script.pattern };
        let order =
            extras.then(|| Order::measure(queue, replay_setup, Script { pattern, ..script }));
        Ok(Row {
            scenario,
            drawn,
            queue,
            workload: plan.workload,
            prefill: plan.prefill,
            work_ns: plan.work.as_nanos() as u64,
            mops: spread(own.iter().map(Outcome::mops).collect()),
            ratio: spread(own.iter().zip(baseline).map(|(a, b)| a.mops() / b.mops()).collect()),
            queue_ns: spread(own.iter().map(Outcome::queue_ns).collect()).map(|ns| ns.median),
            live_rank_error: (extras && job.is_timed_on(queue))
                .then(|| live::judge(queue, setup, plan).map(|judged| judged.mean_rank_error))
                .transpose()?,
            order: order.transpose()?.unwrap_or_default(),
            latency_ns: (extras && job.is_timed_on(queue))
                .then(|| latency::measure(&*queue.build(setup)?, plan))
                .transpose()?,
            instructions: steady.then(|| steady::instructions(script, under_callgrind)),
            modelled_instructions: steady
                .then(|| steady::modelled_instructions(queue, replay_setup, script)),
            modelled_transfers: steady.then(|| steady::transfers(queue, replay_setup, script)),
        })
    };
    args.queue.iter().enumerate().map(row).collect()
}
