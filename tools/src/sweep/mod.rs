//! Speed and order over a grid of settings, measured or modelled: what `sweep` and `reproduce` share.

pub mod advice;
pub mod draw;
pub mod grid;
pub mod results;

use std::time::Duration;

use anyhow::Result;
use numaq::{Cpu, CpuId, PinOrder, Placement, Topology};
use numaq_platform::machines::Profile;
use rayon::prelude::*;

use self::results::{Point, Run};
use crate::measure::throughput::{self, Outcome, Plan};
use crate::measure::{Spread, counters, live};
use crate::model::{self, Experiment, Mix, Prediction};
use crate::output::name_of;
use crate::rivals::{Access, QueueName, Setup, Tuning};
use crate::scenario::{Pattern, Scenario};
use crate::workload::Workload;

/// The most simulations or replays at once. Each can take some hundred megabytes.
const MAX_WORKERS: usize = 16;
/// The items that separate producers pass to their consumers in a measured run.
const HANDED_OVER: usize = 2_000_000;

/// A queue, and its slots for each thread if they are not its usual number.
#[derive(Clone, Copy, PartialEq)]
pub struct Contender {
    pub queue: QueueName,
    pub factor: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Pin {
    /// One thread a core, socket after socket; SMT siblings last.
    Compact,
    /// Round-robin over the domains.
    Scatter,
    /// Every hardware thread of a socket before the next socket.
    SmtFirst,
}

impl Pin {
    pub fn order(self) -> PinOrder {
        match self {
            Self::Compact => PinOrder::Compact,
            Self::Scatter => PinOrder::Scatter,
            Self::SmtFirst => PinOrder::SmtFirst,
        }
    }

    /// The CPU of each of `threads` threads.
    pub fn assign(self, topology: &Topology, threads: usize) -> Vec<Cpu> {
        let ids = self.order().assign(topology, threads).expect("only an explicit order can fail");
        describe_cpus(topology, &ids)
    }
}

/// Where each of `ids` is in the topology.
pub fn describe_cpus(topology: &Topology, ids: &[CpuId]) -> Vec<Cpu> {
    ids.iter().filter_map(|&id| topology.cpus().iter().find(|cpu| cpu.id == id).copied()).collect()
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Memory {
    /// Each slot on the node of its own domain.
    Local,
    /// Page by page over the nodes in use.
    Interleaved,
    /// Everything on the first thread's node.
    OneNode,
}

/// Where and on what some queues are compared.
#[derive(Clone)]
pub struct Setting {
    pub workload: Workload,
    /// It gives the threads their roles, which must be even or separate.
    pub scenario: Option<Scenario>,
    /// The mean nanoseconds of work between a pop and a push.
    pub work_ns: u64,
    pub size: usize,
    pub pin: Pin,
    pub memory: Memory,
    pub threads: usize,
    pub contenders: Vec<Contender>,
}

impl Setting {
    fn placement(&self, topology: &Topology, cpus: &[Cpu]) -> Placement {
        match self.memory {
            Memory::Local => Placement::Local,
            Memory::Interleaved => Placement::Interleaved,
            Memory::OneNode => Placement::Node(topology.domains()[cpus[0].domain].node()),
        }
    }

    /// As in the paper, each thread pushes once before its first pop.
    fn prefill(&self) -> usize {
        self.size + self.threads
    }

    pub fn pattern(&self) -> Pattern {
        self.scenario.map_or(Pattern::Even, |scenario| scenario.shape(self.threads).pattern)
    }

    pub fn point(&self, contender: Contender, mops: Spread, mean_rank_error: f64) -> Point {
        Point {
            queue: name_of(&contender.queue),
            factor: contender.factor,
            workload: name_of(&self.workload),
            scenario: self.scenario.as_ref().map(name_of),
            work_ns: self.work_ns,
            interrupts: false,
            size: self.size,
            pin: name_of(&self.pin),
            placement: name_of(&self.memory),
            threads: self.threads,
            mops,
            queue_ns: None,
            mean_rank_error: Some(mean_rank_error),
            at_home: None,
            counters: Default::default(),
            marks: Default::default(),
        }
    }

    /// Times the contenders in interleaved rounds, and adds their points to `run`. Each queue is
    /// built for the CPUs in use. Counters would slow a timed round, so they get a run of their own.
    pub fn measure(
        &self,
        host: &Topology,
        rounds: u16,
        time: Duration,
        run: &mut Run,
    ) -> Result<()> {
        let cpus = self.pin.assign(host, self.threads);
        let mut plan = Plan {
            workload: self.workload,
            cpus: cpus.iter().map(|cpu| cpu.id).collect(),
            prefill: self.prefill(),
            pairs: if self.workload == Workload::FillDrain { self.size } else { HANDED_OVER },
            time: Some(time),
            is_aged: true,
            pattern: self.pattern(),
            work: Duration::from_nanos(self.work_ns),
            skew: 1,
            access: Access::Handle,
            seed: 1,
        };
        if plan.workload != Workload::FillDrain {
            plan.pairs = plan.pairs.min(plan.pairs_worked_in(time));
        }
        let mut setup = Setup {
            placement: self.placement(host, &cpus),
            capacity: plan.capacity(),
            ..Setup::new(self.threads, host.restrict_to_cpus(&plan.cpus)?)
        };
        let count = self.contenders.len();
        let mut samples = Vec::from_iter((0..count).map(|_| Vec::new()));
        for round in 0..usize::from(rounds) {
            // Each round starts with another queue, so that none always follows the same one.
            for index in (0..count).map(|turn| (turn + round) % count) {
                setup.tuning.factor = self.contenders[index].factor;
                let queue = self.contenders[index].queue;
                let timed = throughput::run(&*queue.build(&setup)?, &plan, |_| ())?;
                samples[index].push((timed, live::judge(queue, &setup, &plan)?));
            }
        }
        for (&contender, samples) in self.contenders.iter().zip(samples) {
            let (mut samples, judged): (Vec<_>, Vec<_>) = samples.into_iter().unzip();
            let mops = Spread::of(samples.iter().map(Outcome::mops));
            let error = Spread::of(judged.iter().map(|judged| judged.mean_rank_error)).median;
            let mut point = self.point(contender, mops, error);
            let shares: Option<Vec<_>> = judged.iter().map(|judged| judged.at_home).collect();
            point.at_home = shares.map(|shares| Spread::of(shares).median);
            samples.sort_by(|a, b| a.mops().total_cmp(&b.mops()));
            point.queue_ns = Some(samples[samples.len() / 2].queue_ns());

            setup.tuning.factor = contender.factor;
            let count = |plan: &Plan| {
                counters::measure(&*contender.queue.build(&setup)?, plan, &setup.topology, &[])
            };
            // The pairs of a fill are the point's size.
            let counted = match self.workload {
                Workload::FillDrain => count(&plan)?,
                _ => counters::long_enough(&plan, count)?,
            };
            run.add(point, &counted.total);
        }
        Ok(())
    }

    /// Hands `run` what the model is to do for one contender.
    pub fn experiment<T>(
        &self,
        simulation: Simulation<'_>,
        Contender { queue, factor }: Contender,
        run: impl FnOnce(Experiment<'_>) -> T,
    ) -> T {
        let Simulation { profile, topology, accesses, interrupts } = simulation;
        let cpus = &self.pin.assign(topology, self.threads);
        run(Experiment {
            profile,
            topology,
            queue,
            tuning: Tuning { factor, ..Tuning::default() },
            workload: self.workload,
            mix: Mix::of(self.pattern()),
            work: Duration::from_nanos(self.work_ns),
            interrupts,
            size: self.prefill(),
            cpus,
            placement: self.placement(topology, cpus),
            accesses,
        })
    }

    /// Refuses what the model cannot run.
    pub fn check_for(&self, simulation: Simulation<'_>) -> Result<()> {
        let check = |&contender| self.experiment(simulation, contender, |one| one.check());
        self.contenders.iter().try_for_each(check)
    }

    pub fn predicted(&self, contender: Contender, prediction: &Prediction) -> Point {
        let operations = prediction.tally(|_| true).operations.max(1) as f64;
        let per_op = |(name, count): (&str, u64)| (name.into(), count as f64 / operations);
        let point = self.point(contender, prediction.mops, prediction.mean_rank_error);
        let counters = prediction.totals().map(per_op).collect();
        Point {
            counters,
            queue_ns: Some(prediction.queue_ns),
            at_home: prediction.at_home,
            ..point
        }
    }

    /// Simulates each contender.
    pub fn model(&self, simulation: Simulation<'_>) -> Result<Vec<Point>> {
        let point = |&contender: &Contender| {
            let prediction = self.experiment(simulation, contender, model::predict)?;
            Ok(Point {
                interrupts: simulation.interrupts,
                ..self.predicted(contender, &prediction)
            })
        };
        self.contenders.par_iter().with_max_len(1).map(point).collect()
    }
}

/// The machine on which settings are modelled, and for how long. See [`Experiment`].
#[derive(Clone, Copy)]
pub struct Simulation<'a> {
    pub profile: &'a Profile,
    pub topology: &'a Topology,
    pub accesses: u64,
    pub interrupts: bool,
}

/// The threads on which simulations and replays run.
pub fn workers() -> Result<rayon::ThreadPool> {
    let cpus = std::thread::available_parallelism().map_or(1, usize::from);
    Ok(rayon::ThreadPoolBuilder::new().num_threads(cpus.min(MAX_WORKERS)).build()?)
}
