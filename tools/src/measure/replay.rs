//! Plays any number of threads on one, in turns, and records what the queue does.

use anyhow::Result;
use clap::ValueEnum;
use numaq::{PinOrder, Stats};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use super::oracle::{History, Step};
use crate::rivals::{Access, Port, Queue, Seat, Setup};
use crate::workload::{Keys, Workload};

/// Which threads push.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Producers {
    /// Every thread pushes after its own pop.
    All,
    /// Only the threads of the first domain push, in turn.
    OneNode,
    /// As one-node, but halfway through the last domain takes over.
    Moving,
}

/// Whose turn comes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Schedule {
    /// Each thread's, in order.
    RoundRobin,
    /// A random thread's, so that their speeds vary.
    Random,
    /// As round-robin, but the last thread stops after the prefill.
    Stall,
}

#[derive(Clone, Copy, Debug)]
pub struct Script {
    pub workload: Workload,
    /// `fill-drain` pushes `deletes` items in its place.
    pub prefill: usize,
    pub deletes: usize,
    pub producers: Producers,
    pub schedule: Schedule,
}

impl Script {
    pub fn new(workload: Workload, prefill: usize, deletes: usize) -> Self {
        Self { workload, prefill, deletes, producers: Producers::All, schedule: Schedule::Random }
    }
}

pub struct Recording {
    pub history: History,
    /// The share of the operations after the prefill that locked a slot of another domain, if the
    /// queue has slots in domains.
    pub remote_share: Option<f64>,
}

/// Threads are scattered over the domains of the topology that `queue` was built for.
pub fn replay(queue: &dyn Queue, setup: &Setup, script: Script) -> Result<Recording> {
    let cpus = PinOrder::Scatter.assign(&setup.topology, setup.threads)?;
    let domains: Vec<usize> =
        cpus.iter().filter_map(|&cpu| setup.topology.domain_of(cpu)).collect();
    let seat = |(thread, &domain)| Seat { thread, access: Access::HandleIn(domain) };
    let mut ports: Vec<_> =
        domains.iter().enumerate().map(|thread| queue.port(seat(thread))).collect();
    let threads_of = |domain: Option<usize>| -> Vec<usize> {
        (0..setup.threads).filter(|&thread| domain.is_none_or(|d| domains[thread] == d)).collect()
    };
    let (first, last) = (domains.iter().min().copied(), domains.iter().max().copied());
    let [early, late] = match script.producers {
        Producers::All => [None, None],
        Producers::OneNode => [first, first],
        Producers::Moving => [first, last],
    }
    .map(threads_of);

    let (mut history, mut keys) = (History::default(), Keys::new(script.workload, setup.seed, 0));
    let push = |port: &mut dyn Port, history: &mut History, key| port.push(key, history.push(key));
    let draining = script.workload == Workload::FillDrain;
    for &thread in early.iter().cycle().take(if draining { script.deletes } else { script.prefill })
    {
        push(&mut *ports[thread], &mut history, keys.first())?;
    }

    let before = queue.stats();
    let mut rng = SmallRng::seed_from_u64(setup.seed);
    for turn in 0..script.deletes {
        let thread = match script.schedule {
            Schedule::RoundRobin => turn % setup.threads,
            Schedule::Random => rng.random_range(0..setup.threads),
            Schedule::Stall => turn % (setup.threads - 1).max(1),
        };
        let Some((key, item)) = ports[thread].pop() else { continue };
        history.steps.push(Step::Pop(item));
        let producers = if turn < script.deletes / 2 { &early } else { &late };
        let everyone = producers.len() == setup.threads;
        let producer = if everyone { thread } else { producers[turn % producers.len()] };
        if !draining {
            push(&mut *ports[producer], &mut history, keys.after(key))?;
        }
    }
    let remote_share = before.zip(queue.stats()).map(|(before, after)| remote_share(before, after));
    Ok(Recording { history, remote_share })
}

pub fn remote_share(before: Stats, after: Stats) -> f64 {
    let remote = after.remote_operations - before.remote_operations;
    let local = after.local_operations.saturating_sub(before.local_operations);
    remote as f64 / (remote + local).max(1) as f64
}
