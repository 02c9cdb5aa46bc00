//! Named scenarios: the shapes that programs give to a queue's work.

use clap::ValueEnum;
use serde::Serialize;

use crate::workload::Workload;

/// The items that a scenario starts with, unless it says otherwise.
pub const USUAL_PREFILL: usize = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scenario {
    /// Every thread pops and pushes, with the workload of this name.
    Uniform,
    /// The same, with the workload of this name.
    Monotonic,
    /// The same, with the workload of this name.
    Hold,
    /// All threads push, meet, and pop.
    FillDrain,
    /// Every thread pops and pushes, with only 1,000 items queued.
    Shallow,
    /// One thread only pushes, and the others only pop.
    OneProducer,
    /// Half of the threads only push, and the others only pop.
    HalfProducers,
    /// One thread only pops, and the others only push.
    OneConsumer,
    /// A seventh of the threads only push, with only 2,000 items queued.
    ShallowRoles,
    /// Threads work in bursts of 512 pops and pushes.
    Bursts,
    /// All threads fill the queue, and half of them go on.
    HalfIdle,
    /// All threads fill the queue, and one in 14 goes on.
    MostlyIdle,
    /// Handles that have since been dropped filled the queue.
    HandleChurn,
    /// One thread pushes single urgent items, while the others work through a backlog.
    Urgent,
    /// The same, with 1,000 urgent items at once.
    UrgentBurst,
    /// Single urgent items, with at most 4 workers however many threads the queue is built for.
    UrgentFewWorkers,
    /// Every thread pops and pushes, and there are three priorities.
    FewPriorities,
    /// A seventh of the threads only push, and all keys are equal.
    EqualKeys,
    /// Every scenario.
    All,
}

/// Which threads push and pop, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    /// Every thread pops and then pushes, all the time.
    Even,
    /// The first `producers` threads only push, and the others only pop. If they are `paced`,
    /// neither side runs far ahead on real threads, so the queue keeps its depth.
    Roles { producers: usize, paced: bool },
    /// A thread pops and pushes `pairs` times on end, and then rests.
    Bursts { pairs: usize },
    /// Only the first `active` threads go on after the prefill. The others keep their handles.
    Idle { active: usize },
    /// As `Even`, after so many generations of other handles have shared the prefill and gone.
    Churn { generations: usize },
    /// The first `workers` threads pop and push, and the next one pushes `burst` urgent items
    /// whenever the last ones have been served. No other thread takes a handle.
    Urgent { workers: usize, burst: usize },
}

/// What a scenario means at one thread count.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub workload: Workload,
    pub prefill: usize,
    pub pattern: Pattern,
}

impl Scenario {
    /// `scenarios`, with `all` spelt out.
    pub fn expand(scenarios: &[Self]) -> Vec<Self> {
        let all = || Self::value_variants().iter().copied().filter(|&one| one != Self::All);
        let named = |&name| all().filter(move |&one| name == one || name == Self::All);
        scenarios.iter().flat_map(named).collect()
    }

    /// Whether its keys are what sets it apart, so that it makes no sense with a trace's.
    pub fn is_about_keys(self) -> bool {
        use Scenario::{EqualKeys, FewPriorities, FillDrain, Hold, Monotonic, Uniform};
        matches!(self, Uniform | Monotonic | Hold | FillDrain | FewPriorities | EqualKeys)
    }

    /// A lone thread plays every role itself.
    ///
    /// # Panics
    /// On `All`, which [`expand`](Self::expand) removes.
    pub fn shape(self, threads: usize) -> Shape {
        use Pattern::{Bursts, Churn, Even, Idle, Roles, Urgent};
        use Workload::{Hold, OneKey, ShortHold, ThreeKeys};
        let roles = |producers| if threads > 1 { Roles { producers, paced: true } } else { Even };
        let (workers, seventh) = ((threads - 1).max(1), (threads / 7).max(1));
        let (workload, prefill, pattern) = match self {
            Self::Uniform => (Workload::Uniform, USUAL_PREFILL, Even),
            Self::Monotonic => (Workload::Monotonic, USUAL_PREFILL, Even),
            Self::Hold => (Hold, USUAL_PREFILL, Even),
            Self::FillDrain => (Workload::FillDrain, 0, Even),
            Self::Shallow => (ShortHold, 1000, Even),
            Self::OneProducer => (Hold, 100_000, roles(1)),
            Self::HalfProducers => (Hold, 100_000, roles(threads / 2)),
            Self::OneConsumer => (Hold, 100_000, roles(threads - 1)),
            Self::ShallowRoles => (ShortHold, 2000, roles(seventh)),
            Self::Bursts => (Hold, 200_000, Bursts { pairs: 512 }),
            Self::HalfIdle => (Hold, 200_000, Idle { active: threads.div_ceil(2) }),
            Self::MostlyIdle => (Hold, 200_000, Idle { active: threads.div_ceil(14) }),
            Self::HandleChurn => (Hold, USUAL_PREFILL, Churn { generations: 8 }),
            Self::Urgent => (Hold, 100_000, Urgent { workers, burst: 1 }),
            Self::UrgentBurst => (Hold, 100_000, Urgent { workers, burst: 1000 }),
            Self::UrgentFewWorkers => (Hold, 100_000, Urgent { workers: workers.min(4), burst: 1 }),
            Self::FewPriorities => (ThreeKeys, 10_000, Even),
            Self::EqualKeys => (OneKey, 10_000, roles(seventh)),
            Self::All => panic!("`all` is a list of scenarios"),
        };
        Shape { workload, prefill, pattern }
    }
}

impl Pattern {
    /// Whether it has a speed of its own. The others ask about order, at the speed of `Even`.
    pub fn is_timed(self) -> bool {
        !matches!(self, Self::Churn { .. } | Self::Urgent { .. })
    }

    /// Whether all threads stay busy in the same way throughout, as a sweep and the model need.
    pub fn is_steady(self) -> bool {
        matches!(self, Self::Even | Self::Roles { .. })
    }

    /// Whether the threads that pop depend wholly on items that others push.
    pub fn has_roles(self) -> bool {
        matches!(self, Self::Roles { .. })
    }
}
