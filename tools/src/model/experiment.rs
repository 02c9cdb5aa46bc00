//! What the model is asked to run.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, bail};
use numaq::{Cpu, Placement, Topology};
use numaq_platform::machines::Profile;

use super::queues;
use crate::output::Usage;
use crate::rivals::{QueueName, Tuning};
use crate::scenario::Pattern;
use crate::workload::Workload;

/// Accesses to simulate for a result that is steady to a few percent, and for a steadier one.
pub const QUICK: u64 = 3_000_000;
pub const THOROUGH: u64 = 12_000_000;
/// The most items to start with. The model needs some hundred bytes of memory for each.
const MAX_SIZE: usize = 50_000_000;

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
    /// Whether CPUs are taken away now and then. See [`interrupts`](super::interrupts).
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
