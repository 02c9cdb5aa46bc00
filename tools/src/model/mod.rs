//! A machine model: it runs the real queue code on virtual threads, in virtual time.
//!
//! The queue reports each access to shared memory. [`core`] turns that into time, [`coherence`]
//! decides where each line comes from, and [`fabric`] carries it between nodes. The thread whose
//! clock is earliest always runs next, so locks and compare-and-swaps really collide. Nothing
//! depends on the host's clock or on an address, so a run repeats exactly.

mod caches;
pub mod calibrate;
mod coherence;
mod core;
mod event;
mod fabric;
mod fiber;
mod homes;
mod instructions;
mod interrupts;
mod kernel;
pub mod parameters;
mod probes;
mod queues;
mod script;
pub mod service;
#[cfg(test)]
mod tests;
mod traced;
mod world;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use numaq::{Cpu, Kernel, NodeId, Placement, Stats, Topology};
use numaq_platform::machines::Profile;

pub use self::core::Misses;
pub use self::event::Cause;
use self::fiber::Fiber;
use self::instructions::Rates;
use self::script::Script;
pub use self::world::{Counts, Tally};
use self::world::{Machine, World};
use crate::item::ItemSize;
use crate::measure::steady::Turn;
use crate::measure::{Spread, costs_between};
use crate::output::Usage;
use crate::rivals::{Queue, QueueName, Setup, Tuning};
use crate::scenario::Pattern;
use crate::workload::{Keys, Workload};

/// Accesses to simulate for a result that is steady to a few percent, and for a steadier one.
pub const QUICK: u64 = 3_000_000;
pub const THOROUGH: u64 = 12_000_000;
/// The most items to start with. The model needs some hundred bytes of memory for each.
const MAX_SIZE: usize = 50_000_000;

/// Virtual time, in picoseconds.
type Time = u64;

fn time_of(nanoseconds: f64) -> Time {
    (nanoseconds * 1e3).round() as Time
}

/// Which threads push and pop.
#[derive(Clone, Copy)]
pub enum Mix {
    /// Each pops and then pushes.
    Alternate,
    /// Each pushes or pops at random, half and half.
    CoinFlip,
    /// The first `producers` only push, and the others only pop. Neither side runs far ahead.
    Roles { producers: usize },
}

impl Mix {
    /// Any pattern without roles counts as even.
    pub fn of(pattern: Pattern) -> Self {
        match pattern {
            Pattern::Roles { producers, .. } => Self::Roles { producers },
            _ => Self::Alternate,
        }
    }
}

/// What to simulate.
#[derive(Clone, Copy)]
pub struct Experiment<'a> {
    pub profile: &'a Profile,
    /// The profile's, with its domains split or not.
    pub topology: &'a Topology,
    pub queue: QueueName,
    pub tuning: Tuning,
    pub workload: Workload,
    pub mix: Mix,
    /// The mean time that a thread works after each pop, and a producer before each push.
    pub work: Duration,
    /// Whether CPUs are taken away now and then. See [`interrupts`].
    pub interrupts: bool,
    /// Items queued at the start.
    pub size: usize,
    /// Each thread's CPU in the topology.
    pub cpus: &'a [Cpu],
    pub placement: Placement,
    /// How many accesses to simulate for each 64 threads. More take longer, and give a steadier
    /// result.
    pub accesses: u64,
    /// If set, the run has so many pushes and as many pops, whatever the `accesses`.
    pub pairs: Option<usize>,
    pub seed: u64,
}

impl Experiment<'_> {
    /// Refuses what the model cannot run.
    pub fn check(&self) -> Result<()> {
        let cpus: BTreeSet<_> = self.cpus.iter().map(|cpu| cpu.id).collect();
        if cpus.len() < self.cpus.len() {
            let most = cpus.len();
            bail!(Usage(format!("the model runs one thread a CPU; use at most {most} --threads")));
        } else if self.size > MAX_SIZE + self.cpus.len() {
            bail!(Usage(format!("the model starts with at most {MAX_SIZE} items")));
        } else if self.pairs.is_some_and(|pairs| pairs > MAX_SIZE) {
            bail!(Usage(format!("the model runs at most {MAX_SIZE} --pairs")));
        } else if self.workload == Workload::FillDrain {
            bail!(Usage("fill-drain cannot be modelled; choose another --workload".into()));
        }
        queues::check(self.queue)
    }
}

/// Everything is of the same run.
pub struct Prediction {
    /// Over the successive parts of the run.
    pub mops: Spread,
    /// The mean time that a pop and a push spend inside the queue.
    pub queue_ns: f64,
    pub mean_rank_error: f64,
    /// The share of the items that are popped in the domain that pushed them.
    pub at_home: Option<f64>,
    pub counts: Counts,
    /// The queue's own counts before and after, if it keeps any.
    pub stats: Option<(Stats, Stats)>,
}

impl Prediction {
    /// What the given threads have done together.
    pub fn tally(&self, is_wanted: impl Fn(usize) -> bool) -> Tally {
        let mut sum = Tally::default();
        for (_, tally) in self.counts.by_thread.iter().enumerate().filter(|t| is_wanted(t.0)) {
            sum.operations += tally.operations;
            sum.misses += tally.misses;
        }
        sum
    }

    /// The counts of all threads, by their names in a report.
    pub fn totals(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let own = self.stats.iter().flat_map(|(before, after)| costs_between(before, after));
        let instructions = ("instructions", self.counts.instructions as u64);
        self.tally(|_| true).misses.named().into_iter().chain([instructions]).chain(own)
    }
}

/// The queue is built for the CPUs in use, as in a process that is confined to them.
pub fn predict(experiment: Experiment<'_>) -> Result<Prediction> {
    experiment.check()?;
    let Experiment { profile, cpus, placement, tuning, size, interrupts, seed, .. } = experiment;
    let ids: Vec<_> = cpus.iter().map(|cpu| cpu.id).collect();
    let topology = experiment.topology.restrict_to_cpus(&ids)?;
    let setup = Setup { capacity: size, tuning, seed, ..Setup::new(ids.len(), topology.clone()) };

    let machine = Machine { profile, cpus, placement, interrupts };
    let _world = World::new(machine, &topology, rates(profile, experiment.queue, tuning)).install();
    let queue: Rc<dyn Queue> = queues::build(experiment.queue, &setup)?.into();
    let script = Rc::new(RefCell::new(Script::new(&experiment)));
    let start = |(thread, (&id, keys))| {
        let domain = topology.domain_of(id).expect("its CPUs are those in use");
        let (queue, script) = (Rc::clone(&queue), Rc::clone(&script));
        Fiber::new(move || script::play(&script, &*queue, (thread, domain), keys))
    };
    let keys = Keys::deal(experiment.workload, seed, (ids.len(), size), true);
    let fibers = ids.iter().zip(keys).enumerate().map(start).collect::<Result<_>>()?;
    kernel::run(kernel::Kernel::new(profile, ids), fibers)?;
    script.borrow().prediction()
}

fn rates(profile: &Profile, queue: QueueName, tuning: Tuning) -> Rates {
    let lacks_vectors = profile.lacks_vectors.as_ref().is_some_and(|lacks| lacks.value);
    Rates::of(queue, !lacks_vectors && tuning.kernel != Some(Kernel::Portable))
}

/// What the model makes of a replay.
pub struct Charges {
    /// The cache lines that pass between cores.
    pub transfers: u64,
    pub instructions: u64,
}

/// Prices what `play` does with a queue, and gives its result too. It must announce each thread's
/// turn. Every thread has a Haswell core, all on one node.
pub fn count_charges<T>(
    queue: QueueName,
    setup: &Setup,
    play: impl FnOnce(&dyn Queue, &Turn) -> Result<T>,
) -> Result<(Charges, T)> {
    ensure!(setup.item == ItemSize::U32, "the model has only items of two u32s");
    let mut profile = Profile::named("haswell").context("a built-in machine is missing")?;
    let shape = &mut profile.shape.value;
    (shape.cores_per_node, shape.threads_per_core) = (setup.threads, 1);
    let topology = profile.topology();
    let (cpus, placement) = (&topology.cpus()[..setup.threads], Placement::Node(NodeId(0)));
    let machine = Machine { profile: &profile, cpus, placement, interrupts: false };
    let _world = World::new(machine, &topology, rates(&profile, queue, setup.tuning)).install();
    let queue = queues::build(queue, setup)?;
    let result = play(&*queue, &|thread| world::with(|world| world.hand_over(thread)))?;
    Ok((world::with(|world| world.charges()), result))
}
