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
mod experiment;
mod fabric;
mod fiber;
mod homes;
mod instructions;
mod interrupts;
mod kernel;
pub mod parameters;
mod prediction;
mod probes;
mod queues;
mod script;
pub mod service;
#[cfg(test)]
mod tests;
mod time;
mod traced;
mod world;

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use numaq::{Kernel, NodeId, Placement};
use numaq_platform::machines::Profile;

pub use self::core::Misses;
pub use self::event::Cause;
pub use self::experiment::{Experiment, Mix, QUICK, THOROUGH};
use self::fiber::Fiber;
use self::instructions::Rates;
pub use self::prediction::Prediction;
use self::script::Script;
pub use self::world::Charges;
use self::world::{Machine, World};
use crate::item::ItemSize;
use crate::rivals::{Queue, QueueName, Setup, Tuning};
use crate::workload::Keys;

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

/// Hears which thread is about to push or pop.
pub type Turn = dyn Fn(usize) + Sync;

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
