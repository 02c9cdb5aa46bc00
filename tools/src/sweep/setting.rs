//! One setting of a sweep, and how its points are measured or modelled.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use numaq::Topology;
use numaq_platform::machines::Profile;
use rayon::prelude::*;

use super::axes::{Contender, Memory, Pin};
use super::point::{Point, job};
use super::results::Run;
use crate::case::Case;
use crate::item::ItemSize;
use crate::measure::disturbance::calmly;
use crate::measure::throughput::{self, Outcome, Plan};
use crate::measure::{Spread, counters, live};
use crate::model::{self, Experiment, Mix, Prediction};
use crate::output::name_of;
use crate::rivals::{Access, Setup};
use crate::workload::Workload;

/// The items that separate producers pass to their consumers in a measured run.
const HANDED_OVER: usize = 2_000_000;

/// Where and on what some queues are compared.
#[derive(Clone)]
pub struct Setting {
    /// Its pattern must be steady.
    pub case: Case,
    /// The mean nanoseconds of work between a pop and a push.
    pub work_ns: u64,
    pub size: usize,
    pub item: ItemSize,
    pub pin: Pin,
    pub memory: Memory,
    pub threads: usize,
    pub contenders: Vec<Contender>,
}

/// How settings are measured.
#[derive(Clone, Copy)]
pub struct Method {
    pub rounds: u16,
    pub time: Duration,
    pub access: Access,
    pub prefault: bool,
    pub seed: u64,
}

impl Method {
    pub fn new(rounds: u16, time: Duration) -> Self {
        Self { rounds, time, access: Access::Handle, prefault: false, seed: 1 }
    }
}

/// The machine on which settings are modelled, and for how long. See [`Experiment`].
#[derive(Clone, Copy)]
pub struct Simulation<'a> {
    pub profile: &'a Profile,
    pub topology: &'a Topology,
    pub accesses: u64,
    pub interrupts: bool,
    pub seed: u64,
}

impl<'a> Simulation<'a> {
    pub fn new(profile: &'a Profile, topology: &'a Topology, accesses: u64) -> Self {
        Self { profile, topology, accesses, interrupts: false, seed: 1 }
    }
}

impl Setting {
    /// As the paper ran them: small items, local memory and no work.
    pub fn plain(
        case: Case,
        size: usize,
        pin: Pin,
        threads: usize,
        contenders: &[Contender],
    ) -> Self {
        let (item, memory, contenders) = (ItemSize::U32, Memory::Local, contenders.into());
        Self { case, work_ns: 0, size, item, pin, memory, threads, contenders }
    }

    /// As in the paper, each thread pushes once before its first pop.
    fn prefill(&self) -> usize {
        self.size + self.threads
    }

    /// A point that has no figures yet.
    pub fn point(&self, Contender { queue, tuning }: Contender) -> Point {
        Point {
            queue: name_of(&queue),
            factor: tuning.factor,
            stickiness: tuning.stickiness,
            choices: tuning.choices,
            kernel: tuning.kernel.map(|kernel| kernel.to_string()),
            workload: self.case.workload().to_string(),
            scenario: self.case.scenario().as_ref().map(name_of),
            work_ns: self.work_ns,
            size: self.size,
            item: (self.item != ItemSize::U32).then(|| name_of(&self.item)),
            pin: name_of(&self.pin),
            placement: name_of(&self.memory),
            threads: self.threads,
            ..Point::default()
        }
    }

    /// Whether `point` is one of its own.
    pub fn has(&self, point: &Point) -> bool {
        point.threads == self.threads
            && self.contenders.iter().any(|&one| self.point(one).axes() == point.axes())
    }

    /// How long it takes beside other settings, very roughly.
    pub fn cost(&self, is_modelled: bool) -> usize {
        self.contenders.len() * if is_modelled { self.threads.div_ceil(64) } else { 1 }
    }

    /// Times the contenders in interleaved rounds, and adds their points to `run`. Each queue is
    /// built for the CPUs in use. Counters would slow a timed round, so they get a run of their own.
    pub fn measure(&self, host: &Topology, method: Method, run: &mut Run) -> Result<()> {
        let Method { rounds, time, access, prefault, seed } = method;
        let cpus = self.pin.order().assign(host, self.threads)?;
        let is_phased = self.case.workload() == Workload::FillDrain;
        let mut plan = Plan {
            time: Some(time),
            is_aged: true,
            pattern: self.case.shape(self.threads).pattern,
            work: Duration::from_nanos(self.work_ns),
            access,
            seed,
            ..Plan::new(self.case.workload(), cpus, self.prefill(), self.size)
        };
        if !is_phased {
            plan.pairs = HANDED_OVER.min(plan.pairs_worked_in(time));
        }
        let setup = Setup {
            placement: self.memory.placement(host, plan.cpus[0]),
            capacity: plan.capacity(),
            item: self.item,
            prefault,
            seed,
            ..Setup::new(self.threads, host.restrict_to_cpus(&plan.cpus)?)
        };
        let setup_of = |contender: Contender| Setup { tuning: contender.tuning, ..setup.clone() };
        let count = self.contenders.len();
        let mut samples = Vec::from_iter((0..count).map(|_| Vec::new()));
        for round in 0..usize::from(rounds) {
            // Each round starts with another queue, so that none always follows the same one.
            for index in (0..count).map(|turn| (turn + round) % count) {
                let (queue, setup) =
                    (self.contenders[index].queue, &setup_of(self.contenders[index]));
                let round = || throughput::run(&*queue.build(setup)?, &plan, |_| ());
                let timed = calmly(round, |timed| timed.disturbed)?;
                samples[index].push((timed, live::judge(queue, setup, &plan)?));
            }
        }
        for (&contender, samples) in self.contenders.iter().zip(samples) {
            let setup = &setup_of(contender);
            let count = |plan: &Plan| counters::measure(contender.queue, setup, plan, &[]);
            // The pairs of a fill are the point's size.
            let counted =
                if is_phased { count(&plan)? } else { counters::long_enough(&plan, count)? };
            let mut point = self.measured(contender, samples);
            point.disturbed |= counted.disturbed;
            run.add(point, &counted.total);
        }
        Ok(())
    }

    fn measured(&self, contender: Contender, rounds: Vec<(Outcome<()>, live::Judged)>) -> Point {
        let disturbed = rounds.iter().any(|(timed, judged)| timed.disturbed || judged.disturbed);
        let (mut timed, judged): (Vec<_>, Vec<_>) = rounds.into_iter().unzip();
        timed.sort_by(|a, b| a.mops().total_cmp(&b.mops()));
        let shares: Option<Vec<_>> = judged.iter().map(|judged| judged.at_home).collect();
        Point {
            mops: Spread::of(timed.iter().map(Outcome::mops)),
            queue_ns: Some(timed[timed.len() / 2].queue_ns()),
            mean_rank_error: Some(Spread::of(judged.iter().map(|one| one.mean_rank_error)).median),
            at_home: shares.map(|shares| Spread::of(shares).median),
            disturbed,
            ..self.point(contender)
        }
    }

    /// Hands `run` what the model is to do for one contender.
    pub fn experiment<T>(
        &self,
        simulation: Simulation<'_>,
        Contender { queue, tuning }: Contender,
        run: impl FnOnce(Experiment<'_>) -> T,
    ) -> T {
        let Simulation { profile, topology, accesses, interrupts, seed } = simulation;
        let cpus = &self.pin.assign(topology, self.threads);
        run(Experiment {
            profile,
            topology,
            queue,
            tuning,
            workload: self.case.workload(),
            mix: Mix::of(self.case.shape(self.threads).pattern),
            work: Duration::from_nanos(self.work_ns),
            interrupts,
            size: self.prefill(),
            cpus,
            placement: self.memory.placement(topology, cpus[0].id),
            accesses,
            pairs: None,
            seed,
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
        Point {
            mops: prediction.mops,
            queue_ns: Some(prediction.queue_ns),
            mean_rank_error: Some(prediction.mean_rank_error),
            at_home: prediction.at_home,
            counters: prediction.totals().map(per_op).collect(),
            ..self.point(contender)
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

/// The `settings` that `run` has no points of while it `is_unfinished`, and else its disturbed ones.
pub fn left_of<'a>(settings: &'a [Setting], run: &Run, is_unfinished: bool) -> Vec<&'a Setting> {
    let is_left = |setting: &&Setting| {
        let mut points = run.points.iter().filter(|point| setting.has(point));
        if is_unfinished {
            points.count() < setting.contenders.len()
        } else {
            points.any(|p| p.disturbed)
        }
    };
    settings.iter().filter(is_left).collect()
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (job, Self { size, threads, .. }) =
            (job(&self.case.to_string(), self.work_ns, false), self);
        let [item, pin, memory] = [name_of(&self.item), name_of(&self.pin), name_of(&self.memory)];
        write!(f, "{job}, {size} × {item}, {pin} pinning, {memory} memory, {threads} thread(s)")
    }
}
