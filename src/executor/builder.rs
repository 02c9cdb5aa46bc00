//! Settings for an executor, and starting its workers.

use std::fmt;
use std::marker::PhantomData;
use std::num::NonZero;
use std::sync::{Arc, mpsc};

use numaq_platform::{PinOrder, Topology};

use super::crew::Crew;
use super::handle::{Executor, Ports};
use super::item::{Job, Stamped};
use super::port::Port;
use crate::channel::{self, Receiver};
use crate::queue::builder::{in_range, invalid};
use crate::workers::Threads;
use crate::workers::pinning::{Location, Pinning};
use crate::{BuildError, Key, MultiQueue};

/// As many threads as Linux has numbers for by default.
const MAX_WORKERS: usize = 1 << 15;

/// Settings for an [`Executor`]. Every one is optional.
///
/// ```
/// let builder = numaq::Executor::<u8>::builder().name("query").workers(4);
/// let executor = builder.bound(10_000).stack_size(8 << 20).build()?;
/// assert_eq!(executor.stats().workers, 4);
/// # Ok::<(), numaq::BuildError>(())
/// ```
#[must_use]
pub struct Builder<K> {
    workers: Option<usize>,
    bound: Option<usize>,
    topology: Option<Topology>,
    threads: Threads,
    key: PhantomData<fn(K)>,
}

impl<K: Key + Clone + 'static> Executor<K> {
    /// Settings for a new executor.
    pub fn builder() -> Builder<K> {
        Builder::new()
    }
}

impl<K: Key + Clone + 'static> Builder<K> {
    pub(super) fn new() -> Self {
        let threads = Threads::DEFAULT;
        Self { workers: None, bound: None, topology: None, threads, key: PhantomData }
    }

    /// The number of threads. The default is [`Topology::default_threads`], which is one for each CPU
    /// that the quota pays for. They are pinned as those of a [`Pool`](crate::Pool) are.
    pub fn workers(mut self, workers: usize) -> Self {
        self.workers = Some(workers);
        self
    }

    /// The most jobs that may be waiting to start, at least 1. A job that has started has given its
    /// place back. By default there is no bound.
    pub fn bound(mut self, jobs: usize) -> Self {
        self.bound = Some(jobs);
        self
    }

    /// The size of each worker's stack. The default is that of [`std::thread`].
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.threads.stack_size = Some(bytes);
        self
    }

    /// The workers' threads are called `name-0`, `name-1` and so on. The default is `numaq`. Linux shows
    /// only the first 15 bytes.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.threads.name = name.into().into();
        self
    }

    /// The machine to lay the workers out on. The default is [`Topology::discover`]. If it is not this
    /// machine, the workers are dealt out over its domains in turn, and only [`pin`](Self::pin) pins them.
    pub fn topology(mut self, topology: Topology) -> Self {
        self.topology = Some(topology);
        self
    }

    /// Pins each worker to one CPU, in this order, however few the workers are.
    pub fn pin(mut self, order: PinOrder) -> Self {
        self.threads.pinning = Pinning::Ordered(order);
        self
    }

    /// Leaves the workers to the scheduler. Each is then in the domain that it runs in at the moment.
    pub fn unpinned(mut self) -> Self {
        self.threads.pinning = Pinning::Unpinned;
        self
    }

    /// Starts the workers, and waits until each is in its place.
    ///
    /// # Errors
    /// If a setting makes no sense, the topology cannot be read, or the system refuses memory, a
    /// thread or a pin that [`pin`](Self::pin) has asked for. No worker is left running then.
    pub fn build(self) -> Result<Executor<K>, BuildError> {
        let bound = self.check()?;
        let topology = self.topology.clone().map_or_else(Topology::discover, Ok)?;
        let meant = in_range("workers", self.workers, topology.default_threads(), MAX_WORKERS)?;
        let places =
            self.threads.pinning.places(&topology, self.workers, meant).map_err(BuildError::Pin)?;
        let domains =
            places.iter().enumerate().map(|(index, place)| domain_of(place, index, &topology));
        let crew = Arc::new(Crew::new(topology.clone(), domains, bound));

        let threads = places.len().max(topology.default_threads());
        let queue = MultiQueue::builder().threads(threads).topology(topology.clone());
        let (sender, receiver) = channel::builder().queue(queue).build()?;
        let ports = (0..crew.ports()).map(|index| Arc::new(Port::new(&sender, &crew, index)));
        let executor = Executor { ports: Arc::new(Ports(ports.collect())), domain: None };
        let Err(error) = start(&self.threads, &places, &crew, &receiver) else {
            return Ok(executor);
        };
        executor.shutdown();
        match error {
            // Unpinned workers are in no one domain, so the crew is made anew.
            BuildError::Pin(_) if !self.threads.pinning.is_required() => self.unpinned().build(),
            error => Err(error),
        }
    }
}

impl<K> Builder<K> {
    /// Checks the settings that need no topology, and gives the bound.
    fn check(&self) -> Result<Option<NonZero<usize>>, BuildError> {
        if self.threads.name.contains('\0') {
            return Err(invalid("name", "a thread's name cannot have a NUL in it"));
        }
        let at_least_one = || invalid("bound", "an executor must hold at least 1 job");
        self.bound.map(|jobs| NonZero::new(jobs).ok_or_else(at_least_one)).transpose()
    }
}

/// The domain of the worker with this `index`, unless it follows its thread.
fn domain_of(place: &Location, index: usize, topology: &Topology) -> Option<usize> {
    match place {
        Location::Cpu(cpu) => topology.domain_of(*cpu),
        Location::Domain(cpus) => topology.domain_of(*cpus.first()?),
        Location::Anywhere if topology.is_this_system() => None,
        Location::Anywhere => Some(index % topology.domains().len()),
    }
}

/// Starts a worker in each of the `places`.
fn start<K: Key + 'static>(
    threads: &Threads,
    places: &[Location],
    crew: &Arc<Crew>,
    receiver: &Receiver<Stamped<K>, Job>,
) -> Result<(), BuildError> {
    let (report, reports) = mpsc::channel();
    for (index, place) in places.iter().cloned().enumerate() {
        let (own_crew, report, receiver) = (crew.clone(), report.clone(), receiver.clone());
        let work = move || {
            _ = report.send(place.enter());
            drop(report);
            own_crew.work(index, receiver);
        };
        crew.enlist(threads.thread(index).spawn(work).map_err(BuildError::Spawn)?);
    }
    drop(report);
    reports.iter().collect::<Result<(), _>>().map_err(BuildError::Pin)
}

impl<K> Clone for Builder<K> {
    fn clone(&self) -> Self {
        Self { topology: self.topology.clone(), threads: self.threads.clone(), ..*self }
    }
}

impl<K> fmt::Debug for Builder<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("workers", &self.workers)
            .field("bound", &self.bound)
            .field("threads", &self.threads)
            .finish_non_exhaustive()
    }
}
