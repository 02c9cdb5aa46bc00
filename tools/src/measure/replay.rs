//! Plays any number of threads on one, in turns, and records what the queue does.

use std::ops::Range;

use anyhow::Result;
use clap::ValueEnum;
use numaq::Stats;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use super::oracle::{History, Step};
use super::{Origins, share};
use crate::rivals::{Access, Port, Queue, Seat, Setup};
use crate::scenario::{Pattern, Shape};
use crate::workload::{Keys, Workload};

/// Urgent keys are below this, and the backlog's are not.
const URGENT_KEYS: u32 = 1000;

/// Ordinary pops from the end of one urgent burst to the next. With fewer, the queue would still be
/// stirred by the last burst; with more, a run would have few samples.
const CALM_POPS: usize = 200;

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
    pub pattern: Pattern,
    /// Anything but `All` needs the pattern `Even`.
    pub producers: Producers,
    pub schedule: Schedule,
    /// Where turns are random, every other thread gets only one in this many of its own.
    pub skew: u32,
}

impl Script {
    pub fn new(workload: Workload, prefill: usize, deletes: usize) -> Self {
        Self::of(Shape { workload, prefill, pattern: Pattern::Even }, deletes)
    }

    pub fn of(Shape { workload, prefill, pattern }: Shape, deletes: usize) -> Self {
        let (producers, schedule) = (Producers::All, Schedule::Random);
        Self { workload, prefill, deletes, pattern, producers, schedule, skew: 1 }
    }

    /// A random one of `threads`.
    fn pick(&self, rng: &mut SmallRng, threads: Range<usize>) -> usize {
        loop {
            let thread = rng.random_range(threads.clone());
            if self.skew == 1 || thread % 2 == 0 || rng.random_ratio(1, self.skew) {
                return thread;
            }
        }
    }
}

pub struct Recording {
    pub history: History,
    /// The share of the operations after the prefill that locked a slot of another domain, if the
    /// queue has slots in domains.
    pub remote_share: Option<f64>,
    /// The share of the pops that were in the domain of the push.
    pub at_home: Option<f64>,
    /// For each urgent item, the ordinary ones that were popped while it waited.
    pub overtaken: Vec<u32>,
    /// Only real threads can be.
    pub disturbed: bool,
}

/// The threads that have a part in a replay.
struct Cast {
    /// The domain of each thread that takes a handle.
    domains: Vec<usize>,
    /// Those that pop.
    consumers: Range<usize>,
    /// Those that push in each half of the run. The first also push the prefill.
    producers: [Vec<usize>; 2],
}

impl Cast {
    fn new(setup: &Setup, script: Script) -> Result<Self> {
        let all = setup.threads;
        let (present, pushing, consumers) = match script.pattern {
            Pattern::Roles { producers, .. } => (all, producers, producers..all),
            Pattern::Idle { active } => (all, all, 0..active),
            Pattern::Urgent { workers, .. } => (all.min(workers + 1), workers, 0..workers),
            Pattern::Even | Pattern::Bursts { .. } | Pattern::Churn { .. } => (all, all, 0..all),
        };
        let cpus = setup.pin.assign(&setup.topology, present)?;
        let domains: Vec<_> =
            cpus.iter().filter_map(|&cpu| setup.topology.domain_of(cpu)).collect();
        let (first, last) = (domains.iter().min().copied(), domains.iter().max().copied());
        let producers = match script.producers {
            Producers::All => [None, None],
            Producers::OneNode => [first, first],
            Producers::Moving => [first, last],
        }
        .map(|domain| (0..pushing).filter(|&t| domain.is_none_or(|d| domains[t] == d)).collect());
        Ok(Self { domains, consumers, producers })
    }

    fn ports<'a>(&self, queue: &'a dyn Queue) -> Vec<Box<dyn Port + 'a>> {
        let port =
            |(thread, &domain)| queue.port(Seat { thread, access: Access::HandleIn(domain) });
        self.domains.iter().enumerate().map(port).collect()
    }
}

/// Follows the urgent items of a replay, one burst at a time.
#[derive(Default)]
struct Urgent {
    /// The items of the latest burst, and how many of them are still queued.
    items: Range<u32>,
    queued: usize,
    /// Ordinary pops since that burst.
    passed: u32,
    /// The turn before which no further burst comes.
    calm_until: usize,
    overtaken: Vec<u32>,
}

impl Urgent {
    /// Notes a pop, and says whether its item was urgent.
    fn popped(&mut self, item: u32, turn: usize) -> bool {
        let urgent = self.items.contains(&item);
        if urgent {
            self.overtaken.push(self.passed);
            (self.queued, self.calm_until) = (self.queued.saturating_sub(1), turn + CALM_POPS);
        } else {
            self.passed += 1;
        }
        urgent
    }

    /// Items that are still queued count with their wait so far.
    fn finish(mut self) -> Vec<u32> {
        self.overtaken.extend(std::iter::repeat_n(self.passed, self.queued));
        self.overtaken
    }
}

/// Threads take the domains of the topology that `queue` was built for, in the order `setup.pin`.
pub fn replay(queue: &dyn Queue, setup: &Setup, script: Script) -> Result<Recording> {
    let Script { pattern, deletes, .. } = script;
    let cast = Cast::new(setup, script)?;
    let (mut history, mut keys) =
        (History::default(), Keys::alone(script.workload, setup.seed, script.prefill));

    let draining = script.workload == Workload::FillDrain;
    // A trace's keys leave room for the urgent ones as they are.
    let has_urgent = matches!(pattern, Pattern::Urgent { .. });
    let least = if has_urgent && script.workload.trace().is_none() { URGENT_KEYS } else { 0 };
    let mut origins = Origins::default();
    let mut fill = |count| {
        let mut ports = cast.ports(queue);
        for &thread in cast.producers[0].iter().cycle().take(count) {
            let item = history.push_to(&mut *ports[thread], least + keys.first())?;
            origins.pushed(item, cast.domains[thread]);
        }
        anyhow::Ok(ports)
    };
    let mut ports = if let Pattern::Churn { generations } = pattern {
        for generation in 0..generations {
            drop(fill(share(script.prefill, generation, generations))?);
        }
        cast.ports(queue)
    } else {
        fill(if draining { deletes } else { script.prefill })?
    };

    let before = queue.stats();
    let mut rng = SmallRng::seed_from_u64(setup.seed);
    let mut urgent = Urgent { calm_until: deletes / 10, ..Urgent::default() };
    let mut thread = 0;
    for turn in 0..deletes {
        if let Pattern::Urgent { burst, .. } = pattern
            && urgent.queued == 0
            && turn >= urgent.calm_until
        {
            let (door, first) = (ports.len() - 1, history.keys.len() as u32);
            for _ in 0..burst {
                let item = history.push_to(&mut *ports[door], rng.random_range(0..URGENT_KEYS))?;
                origins.pushed(item, cast.domains[door]);
            }
            (urgent.items, urgent.queued, urgent.passed) = (first..first + burst as u32, burst, 0);
        }
        let Range { start, end } = cast.consumers;
        thread = match (pattern, script.schedule) {
            (Pattern::Bursts { pairs }, _) if turn % pairs != 0 => thread,
            (_, Schedule::RoundRobin) => start + turn % (end - start),
            (_, Schedule::Random) => script.pick(&mut rng, start..end),
            (_, Schedule::Stall) => start + turn % (end - start - 1).max(1),
        };
        let Some((key, item)) = ports[thread].pop() else { continue };
        history.steps.push(Step::Pop(item));
        origins.popped(item, cast.domains[thread]);
        if urgent.popped(item, turn) || draining {
            continue;
        }
        let producers = &cast.producers[usize::from(turn >= deletes / 2)];
        let producer = match script.producers {
            _ if pattern.has_roles() => producers[script.pick(&mut rng, 0..producers.len())],
            Producers::OneNode | Producers::Moving if producers.len() < setup.threads => {
                producers[turn % producers.len()]
            }
            _ => thread,
        };
        let item = history.push_to(&mut *ports[producer], keys.after(key))?;
        origins.pushed(item, cast.domains[producer]);
    }
    let remote_share = before.zip(queue.stats()).map(|(before, after)| remote_share(before, after));
    Ok(Recording {
        history,
        remote_share,
        at_home: origins.homes.share(),
        overtaken: urgent.finish(),
        disturbed: false,
    })
}

pub fn remote_share(before: Stats, after: Stats) -> f64 {
    let remote = after.remote_operations - before.remote_operations;
    let local = after.local_operations.saturating_sub(before.local_operations);
    remote as f64 / (remote + local).max(1) as f64
}
