//! How threads run one case.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use numaq::{PinOrder, Topology};
use serde::Serialize;

use super::machine::{Domains, parse_pin_order};
use crate::case::Case;
use crate::item::ItemSize;
use crate::measure::throughput::Plan;
use crate::numbers::{self, Typed, typed};
use crate::output::{Usage, progress};
use crate::rivals::{Access, QueueName, Setup, Tuning};
use crate::scenario::{Pattern, Shape};
use crate::sweep::Memory;
use crate::workload::Workload;

const USUAL_PAIRS: usize = 4_000_000;
/// A drawn scenario has fewer pairs than asked for, if its threads would work for longer than this.
const DRAWN_WORK: Duration = Duration::from_millis(200);

/// What only real threads tell apart.
#[derive(Clone, Copy, Default, clap::Args, Serialize)]
pub struct Calls {
    /// Touch the memory of numaq's queues and of the locked heaps before the run.
    #[arg(long)]
    pub prefault: bool,
    /// Call numaq's queues directly, without a handle.
    #[arg(long)]
    no_handle: bool,
}

impl Calls {
    pub fn access(self) -> Access {
        if self.no_handle { Access::Direct } else { Access::Handle }
    }

    /// A rival is often timed with the flags of the run that it is compared with, so this only warns.
    pub fn check(self, queues: &[QueueName]) {
        let is_heap = |queue| matches!(queue, QueueName::LockedHeap | QueueName::KarpZhang);
        if self.prefault && !queues.iter().any(|&queue| queue.is_ours() || is_heap(queue)) {
            progress("warning: --prefault changes none of these queues");
        }
        if self.no_handle && !queues.iter().any(|queue| queue.is_ours()) {
            progress("warning: --no-handle changes none of these queues");
        }
    }
}

#[derive(clap::Args, Serialize)]
pub struct Run {
    /// Threads; more than CPUs is allowed [default: one for each CPU, within the CPU quota].
    #[arg(long, value_parser = numbers::threads())]
    threads: Option<usize>,
    /// Items queued before the clock starts [default: 1000000, or a scenario's own number].
    #[arg(long, value_parser = numbers::items(0))]
    prefill: Option<usize>,
    /// Timed pushes, and as many pops, by all threads together [default: 4000000; in perf, as many as
    /// the hardware counters or the model need].
    #[arg(long, value_parser = numbers::items(1))]
    pub pairs: Option<usize>,
    /// Mean nanoseconds of work between a pop and a push. A service has 1us or more.
    #[arg(long, default_value_t = 0, value_parser = numbers::work())]
    work: u64,
    /// The types of the items.
    #[arg(long, value_enum, default_value_t = ItemSize::U32)]
    item: ItemSize,
    /// Let this many threads only push, and the others only pop.
    #[arg(long, value_parser = numbers::threads(), conflicts_with = "scenario")]
    producers: Option<usize>,
    /// The pinning order: compact, scatter, smt-first, or CPUs such as 0-3,8.
    #[arg(long, default_value = "compact", value_parser = typed(parse_pin_order))]
    pin: Typed<PinOrder>,
    /// Where the memory of numaq's queues goes.
    #[arg(long, value_enum, default_value_t = Memory::Local)]
    placement: Memory,
    #[command(flatten)]
    #[serde(flatten)]
    pub domains: Domains,
    #[command(flatten)]
    #[serde(flatten)]
    calls: Calls,
    /// Seeds the keys and the queues' choices.
    #[arg(long, default_value_t = 1, value_parser = numbers::seed())]
    pub seed: u64,
    #[command(flatten)]
    #[serde(flatten)]
    tuning: Tuning,
}

impl Run {
    /// Refuses or warns of what would change nothing.
    pub fn check(&self, queues: &[QueueName], cases: &[Case]) -> Result<()> {
        self.calls.check(queues);
        if self.prefill.is_some() && cases.iter().all(|one| one.workload() == Workload::FillDrain) {
            progress("warning: fill-drain has no prefill; --pairs sets its number of items");
        }
        if self.placement != Memory::Local && !queues.iter().any(|queue| queue.is_ours()) {
            bail!(Usage("rivals run with local memory only; drop --placement".into()));
        }
        self.tuning.check(queues)
    }

    pub fn prepare(&self, topology: &Topology, case: Case) -> Result<(Setup, Plan)> {
        let threads = self.threads.unwrap_or(topology.default_threads());
        let Shape { workload, prefill, pattern } = case.shape(threads);
        let prefill = self.prefill.unwrap_or(prefill);
        let pattern = match self.producers {
            Some(_) if workload == Workload::FillDrain => {
                bail!(Usage("in fill-drain every thread pushes; drop --producers".into()))
            }
            Some(producers) if producers >= threads => {
                bail!(Usage(format!(
                    "--producers {producers} leaves none of {threads} threads to pop"
                )))
            }
            Some(producers) => Pattern::Roles { producers, paced: false },
            None if prefill == 0 && workload != Workload::FillDrain => {
                bail!(Usage("threads that pop before they push need a --prefill above 0".into()))
            }
            None => pattern,
        };
        let pin = self.pin.value.clone();
        let cpus = pin.assign(topology, threads).with_context(|| Usage("--pin".into()))?;
        let (placement, mut item) = (self.placement.placement(topology, cpus[0]), self.item);
        let mut plan = Plan {
            pattern,
            work: Duration::from_nanos(self.work),
            access: self.calls.access(),
            seed: self.seed,
            ..Plan::new(workload, cpus, prefill, self.pairs.unwrap_or(USUAL_PAIRS))
        };
        if let Case::Drawn(drawn) = case {
            (item, plan.work, plan.skew) =
                (drawn.item, Duration::from_nanos(drawn.work_ns), drawn.skew);
            plan.pairs = plan.pairs.min(plan.pairs_worked_in(DRAWN_WORK));
        }
        let setup = Setup {
            pin,
            placement,
            capacity: plan.capacity(),
            prefault: self.calls.prefault,
            seed: self.seed,
            item,
            tuning: self.tuning,
            ..Setup::new(threads, topology.clone())
        };
        Ok((setup, plan))
    }
}
