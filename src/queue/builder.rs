//! Settings for a queue.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use numaq_platform::{MemoryError, Placement, Topology};

use crate::key::Key;
use crate::memory::try_box;
use crate::policy::{Exact, Layout, MAX_CHOICES, MAX_STICKINESS, Selector, Tuning};
use crate::queue::MultiQueue;
use crate::queue::error::BuildError;
use crate::queue::preset::Preset;
use crate::seq::{Factory, Kernel, Miscount, SequentialQueue, Share, Store, Structure, Supported};

/// The most threads, and the most slots, that a queue can be asked for.
const MAX_SLOTS: usize = 1 << 20;
/// Longer than a time slice, and than most pauses of a hypervisor. A wait that runs out lets pops go
/// past the stopped thread's items, with rank errors in the thousands.
const PATIENCE: Duration = Duration::from_millis(20);

/// Settings for a [`MultiQueue`]. Every one is optional, and their order does not matter.
///
/// ```
/// use numaq::{MultiQueue, Preset};
///
/// let queue: MultiQueue<u64, String> = MultiQueue::builder()
///     .threads(8)
///     .preset(Preset::Balanced)
///     .capacity(100_000)
///     .prefault(true)
///     .build()?;
/// assert!(queue.is_empty());
/// # Ok::<(), numaq::BuildError>(())
/// ```
#[must_use]
pub struct Builder<K, V> {
    settings: Settings,
    sequential: Option<Factory<K, V>>,
}

/// All that does not depend on the key or the value.
#[derive(Clone)]
struct Settings {
    preset: Option<Preset>,
    threads: Option<usize>,
    factor: Option<f64>,
    choices: Option<usize>,
    stickiness: Option<usize>,
    patience: Duration,
    seed: u64,
    capacity: usize,
    prefault: bool,
    topology: Option<Topology>,
    placement: Placement,
    strict_binding: bool,
    kernel: Option<Kernel>,
    separates_pushes: bool,
}

/// What valid [`Settings`] come to.
struct Plan {
    layout: Layout,
    tuning: Tuning,
    exact: Exact,
    kernel: Supported,
    capacity: usize,
    prefault: bool,
    placement: Placement,
    strict_binding: bool,
}

impl<K: Key, V: Send> Builder<K, V> {
    pub(crate) fn new() -> Self {
        Self { settings: Settings::DEFAULT, sequential: None }
    }

    /// The trade-off between order and speed. A queue's default is [`Preset::Balanced`], and a
    /// channel's is [`Preset::Adaptive`].
    pub fn preset(mut self, preset: Preset) -> Self {
        self.settings.preset = Some(preset);
        self
    }

    /// The most threads that get a slot of their own; any more share. The default is
    /// [`Topology::default_threads`], and more than that is allowed.
    ///
    /// There is seldom a reason to set it, as slots are made only when threads come. `Paper` is the
    /// exception: it makes them all at once, so its rank error grows with this number.
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = Some(threads);
        self
    }

    /// Slots for each thread, the paper's *c*: 2 for `Paper`, and otherwise 1. Below 1 the order is
    /// better, and threads that find their slots locked back off.
    pub fn factor(mut self, factor: f64) -> Self {
        self.settings.factor = Some(factor);
        self
    }

    /// How many slots a pop compares when it chooses one, from 1 to 8. The default is 2. With 1,
    /// the rank error grows without bound.
    pub fn choices(mut self, choices: usize) -> Self {
        self.settings.choices = Some(choices);
        self
    }

    /// For how many pops a thread keeps its choice. More is faster and less ordered. Except with
    /// `Paper`, a thread chooses sooner while it keeps finding better items elsewhere, and later
    /// while a few threads do little but use the queue.
    pub fn stickiness(mut self, stickiness: usize) -> Self {
        self.settings.stickiness = Some(stickiness);
        self
    }

    /// How long a pop sleeps, at most, for each thread that was stopped while it held a slot with better
    /// items. That gives the stopped thread a CPU, and keeps the order when threads outnumber CPUs.
    /// If the slot was not used during a whole wait, all pops pass it by until it is unlocked.
    ///
    /// The default is 20 ms. With zero, pops pass such a slot by at once, and its items stay hidden
    /// until their holder runs again. `try_pop` and `Paper` always do that.
    ///
    /// ```
    /// let builder = numaq::MultiQueue::<u32, ()>::builder();
    /// let queue = builder.patience(std::time::Duration::ZERO).build()?;
    /// # Ok::<(), numaq::BuildError>(())
    /// ```
    pub fn patience(mut self, patience: Duration) -> Self {
        self.settings.patience = patience;
        self
    }

    /// Seeds the random choices. With one seed, a single-threaded run repeats exactly.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Reserves address space for this many items, shared among the domains by their CPUs. The
    /// queue can still grow past it.
    pub fn capacity(mut self, items: usize) -> Self {
        self.settings.capacity = items;
        self
    }

    /// Commits and touches the [`capacity`](Self::capacity) now, in huge pages where the system has
    /// them, so that pushes within it make no system call and take no page fault.
    ///
    /// Each domain has its own share. If the items crowd into one domain, the queue can grow while
    /// it holds less than its capacity. Allow a margin for that.
    pub fn prefault(mut self, prefault: bool) -> Self {
        self.settings.prefault = prefault;
        self
    }

    /// The machine to lay the queue out for. The default is [`Topology::discover`].
    ///
    /// ```
    /// use numaq::{MultiQueue, Topology};
    ///
    /// // One domain for each L3 cache, on the first node only.
    /// let machine = Topology::discover()?;
    /// let topology = machine.restrict_to_nodes(&[machine.domains()[0].node()])?.split_by_l3();
    /// let queue: MultiQueue<u32, u32> = MultiQueue::builder().topology(topology).build()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn topology(mut self, topology: Topology) -> Self {
        self.settings.topology = Some(topology);
        self
    }

    /// Which nodes hold the slots. The default is each slot's own.
    ///
    /// A slot's header is on the heap, and is not bound. So are its first 64 KiB of items, unless the queue has a
    /// [`capacity`](Self::capacity), strict binding, or a placement other than `Local` and `Unbound`.
    pub fn placement(mut self, placement: Placement) -> Self {
        self.settings.placement = placement;
        self
    }

    /// Insists on the placement. Building then fails if the system refuses to bind memory, and a
    /// node that runs full invokes the out-of-memory killer. By default, a refused binding falls
    /// back to first touch, and a full node spills to the others.
    pub fn strict_binding(mut self, strict: bool) -> Self {
        self.settings.strict_binding = strict;
        self
    }

    /// The instruction set for sorting. The default is the fastest on this CPU.
    pub fn kernel(mut self, kernel: Kernel) -> Self {
        self.settings.kernel = Some(kernel);
        self
    }

    /// Keeps a queue made by `create` in each slot. [`SequentialQueue`] says what that gives up.
    /// Slots are made as threads come, so `create` can run inside a push or a pop.
    ///
    /// ```
    /// use std::collections::VecDeque;
    /// use std::time::Instant;
    ///
    /// // A relaxed FIFO.
    /// let queue = numaq::MultiQueue::builder().sequential(VecDeque::new).build()?;
    /// queue.push(Instant::now(), "job")?;
    /// assert_eq!(queue.pop().unwrap().1, "job");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn sequential<S>(mut self, create: impl Fn() -> S + Send + Sync + 'static) -> Self
    where
        S: SequentialQueue<K, V> + 'static,
    {
        self.sequential = Some(Arc::new(move || Some(try_box(create())?)));
        self
    }

    /// Makes the queue.
    ///
    /// # Errors
    /// If a setting makes no sense, the topology cannot be read, or memory is refused. Reading the
    /// topology aborts if the heap is exhausted, so set [`topology`](Self::topology) beforehand where
    /// that must not happen.
    pub fn build(self) -> Result<MultiQueue<K, V>, BuildError> {
        let Self { settings, sequential } = self;
        let plan = settings.plan(size_of::<(K, V)>(), sequential.is_some())?;
        let structure = match sequential {
            Some(factory) => Structure::Custom(factory, new_miscount()?),
            None if plan.layout.preset() == Preset::Paper => Structure::Heap,
            None => Structure::Tree(plan.kernel),
        };
        let Plan { ref layout, placement, strict_binding: strict, prefault, .. } = plan;
        let store =
            Store::new(structure, &layout.topology, placement, strict, plan.shares(), prefault)?;
        Ok(MultiQueue::with_selector(Selector::new(store, plan.layout, plan.tuning, plan.exact)?))
    }

    /// The preset, unless one has been chosen.
    pub(crate) fn default_preset(mut self, preset: Preset) -> Self {
        self.settings.preset.get_or_insert(preset);
        self
    }

    pub(crate) fn has_topology(&self) -> bool {
        self.settings.topology.is_some()
    }

    /// While the queue is exact, keeps pushes out of the way of pops. Only pops that collide then relax it.
    pub(crate) fn separate_pushes(mut self) -> Self {
        self.settings.separates_pushes = true;
        self
    }
}

impl Settings {
    const DEFAULT: Self = Self {
        preset: None,
        threads: None,
        factor: None,
        choices: None,
        stickiness: None,
        patience: PATIENCE,
        seed: 0,
        capacity: 0,
        prefault: false,
        topology: None,
        placement: Placement::Local,
        strict_binding: false,
        kernel: None,
        separates_pushes: false,
    };

    fn plan(self, item_bytes: usize, is_custom: bool) -> Result<Plan, BuildError> {
        let preset = self.preset.unwrap_or_default();
        let exact = match preset {
            _ if !self.separates_pushes => Exact::OneSlot,
            // Items cannot move between custom queues.
            Preset::Adaptive | Preset::Exact if !is_custom => Exact::WithInbox,
            _ => Exact::WithoutInbox,
        };
        let (tuning, kernel) = (self.tuning(preset)?, self.kernel()?);
        let Self { capacity, prefault, placement, strict_binding, .. } = self;
        let topology = self.topology.map_or_else(Topology::discover, Ok)?;
        let threads = in_range("threads", self.threads, topology.default_threads(), MAX_SLOTS)?;
        let factor = self.factor.unwrap_or(preset.factor());
        if !(factor > 0.0 && factor * threads as f64 <= MAX_SLOTS as f64) {
            // Printing a float would add 20 KB to every program.
            let problem = format!("it must be above 0, and give at most {MAX_SLOTS} slots");
            return Err(invalid("factor", problem));
        }
        if capacity > (isize::MAX as usize / 8) / item_bytes.max(1) {
            let problem = format!("{capacity} items do not fit in the address space");
            return Err(invalid("capacity", problem));
        }
        let layout = Layout::new(preset, topology, threads, factor);
        Ok(Plan { layout, tuning, exact, kernel, capacity, prefault, placement, strict_binding })
    }

    fn tuning(&self, preset: Preset) -> Result<Tuning, BuildError> {
        let relaxations = [
            ("factor", self.factor.is_some()),
            ("choices", self.choices.is_some()),
            ("stickiness", self.stickiness.is_some()),
        ];
        if preset == Preset::Exact
            && let Some((setting, _)) = relaxations.into_iter().find(|&(_, given)| given)
        {
            return Err(invalid(setting, "`Preset::Exact` has one slot; choose another preset"));
        }
        Ok(Tuning {
            choices: in_range("choices", self.choices, 2, MAX_CHOICES)? as u32,
            stickiness: in_range(
                "stickiness",
                self.stickiness,
                preset.stickiness(),
                MAX_STICKINESS,
            )? as u32,
            patience: self.patience,
            seed: self.seed,
        })
    }

    fn kernel(&self) -> Result<Supported, BuildError> {
        self.kernel.map_or(Ok(Supported::fastest()), |kernel| {
            let lacking = || invalid("kernel", format!("this CPU lacks {kernel}; leave it unset"));
            Supported::new(kernel).ok_or_else(lacking)
        })
    }
}

impl Plan {
    /// Each domain's part of the capacity, if there is one.
    fn shares(&self) -> impl Iterator<Item = Share> {
        let domains = if self.capacity > 0 { self.layout.topology.domains().len() } else { 0 };
        (0..domains).map(|domain| self.share(domain))
    }

    fn share(&self, domain: usize) -> Share {
        Share {
            items: self.layout.capacity_of(domain, self.capacity),
            slots: self.layout.limit(domain).max(if domain == 0 { self.exact.slots() } else { 0 }),
        }
    }
}

fn new_miscount() -> Result<triomphe::Arc<Miscount>, MemoryError> {
    triomphe::Arc::try_new(Miscount::default())
        .map_err(|_| MemoryError::heap(size_of::<Miscount>()))
}

pub fn invalid(setting: &'static str, problem: impl Into<String>) -> BuildError {
    BuildError::Invalid { setting, problem: problem.into() }
}

pub fn in_range(
    setting: &'static str,
    given: Option<usize>,
    default: usize,
    most: usize,
) -> Result<usize, BuildError> {
    match given.unwrap_or(default) {
        value if (1..=most).contains(&value) => Ok(value),
        value => Err(invalid(setting, format!("{value} is not between 1 and {most}"))),
    }
}

impl<K, V> Clone for Builder<K, V> {
    fn clone(&self) -> Self {
        Self { settings: self.settings.clone(), sequential: self.sequential.clone() }
    }
}

impl<K, V> fmt::Debug for Builder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("preset", &self.settings.preset)
            .field("threads", &self.settings.threads)
            .field("capacity", &self.settings.capacity)
            .finish_non_exhaustive()
    }
}
