//! The workers, and all that they share which does not depend on the key.

use std::cell::OnceCell;
use std::num::NonZero;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;

use crossbeam_utils::CachePadded;
use numaq_platform::{Topology, current_cpu};

use super::item::{Job, Stamped, TICK_NS};
use super::quiet::quietly;
use crate::Key;
use crate::channel::{Places, Receiver};

thread_local! {
    /// The calling thread's crew and its index there, if it is a worker.
    static WORKER: OnceCell<(Arc<Crew>, usize)> = const { OnceCell::new() };
}

pub struct Crew {
    pub topology: Topology,
    pub workers: Box<[CachePadded<Worker>]>,
    /// Whether the workers may be in several domains. Only then is naming one worth the exact order.
    is_spread: bool,
    /// The ports that are not shut, or have futures left. The last to go closes the channel.
    pub open_ports: AtomicUsize,
    /// The bound's places, each taken by a job that waits to start. A port's index is its shard.
    pub places: Option<Places>,
    pub cancelled: CachePadded<AtomicU64>,
    /// Stamps count from here.
    pub epoch: Instant,
    #[cfg(feature = "metrics")]
    pub published: super::waits::Published,
    #[cfg(feature = "metrics")]
    pub ledger: crate::metrics::Ledger,
    /// Whoever holds this lock is waiting for them, and is no worker.
    threads: Mutex<Vec<JoinHandle<()>>>,
}

/// Only the worker itself writes to these.
#[derive(Default)]
pub struct Worker {
    /// `None` if it follows its thread.
    domain: Option<usize>,
    pub is_busy: AtomicBool,
    pub panicked: AtomicU64,
    #[cfg(feature = "metrics")]
    pub waits: super::waits::Waits,
}

impl Crew {
    /// A crew with a worker in each of the `domains`, whose threads are yet to start.
    pub fn new(
        topology: Topology,
        domains: impl Iterator<Item = Option<usize>>,
        bound: Option<NonZero<usize>>,
    ) -> Self {
        let worker = |domain| CachePadded::new(Worker { domain, ..Worker::default() });
        let workers: Box<[_]> = domains.map(worker).collect();
        let is_apart =
            |worker: &Worker| worker.domain.is_none() || worker.domain != workers[0].domain;
        let is_spread = workers[1..].iter().any(|worker| is_apart(worker));
        let ports = workers.len() + topology.domains().len();
        Self {
            topology,
            workers,
            is_spread,
            open_ports: ports.into(),
            places: bound.map(|bound| Places::new(bound, 0, ports)),
            cancelled: CachePadded::default(),
            epoch: Instant::now(),
            #[cfg(feature = "metrics")]
            published: Default::default(),
            #[cfg(feature = "metrics")]
            ledger: Default::default(),
            threads: Mutex::default(),
        }
    }

    /// The workers' ports come first, and then those of the domains.
    #[inline]
    pub fn ports(&self) -> usize {
        self.workers.len() + self.topology.domains().len()
    }

    /// The calling thread's port, for a job that is to prefer this `domain` or else the caller's.
    #[inline]
    pub fn port_for(&self, domain: Option<usize>) -> usize {
        let is_there = |&index: &usize| domain.is_none() || domain == self.workers[index].domain;
        let of_domain = || self.workers.len() + domain.unwrap_or_else(|| self.running_in());
        self.caller().filter(is_there).unwrap_or_else(of_domain)
    }

    /// The domain that a port names to the channel, if any.
    pub fn domain_of_port(&self, port: usize) -> Option<usize> {
        let domain = self
            .workers
            .get(port)
            .map_or(port.checked_sub(self.workers.len()), |worker| worker.domain);
        domain.filter(|_| self.is_spread)
    }

    pub fn enlist(&self, thread: JoinHandle<()>) {
        self.threads.lock().unwrap_or_else(PoisonError::into_inner).push(thread);
    }

    /// Waits until every worker has ended, unless the caller is one of them.
    pub fn join(&self) {
        if !self.has_caller() {
            let mut threads = self.threads.lock().unwrap_or_else(PoisonError::into_inner);
            threads.drain(..).for_each(|thread| drop(thread.join()));
        }
    }

    /// A worker's whole life. It ends when the channel is closed and empty.
    pub fn work<K: Key>(self: &Arc<Self>, index: usize, receiver: Receiver<Stamped<K>, Job>) {
        WORKER.with(|cell| _ = cell.set((self.clone(), index)));
        let worker = &self.workers[index];
        let home = self.domain_of_port(index);
        let receiver = home.and_then(|domain| receiver.in_domain(domain)).unwrap_or(receiver);
        let run_all = || {
            while let Ok(((_key, _stamp), job)) = receiver.recv() {
                #[cfg(feature = "metrics")]
                worker.waits.record(self.age(_stamp));
                worker.is_busy.store(true, Relaxed);
                self.check_out(job, index).run();
                worker.is_busy.store(false, Relaxed);
            }
        };
        // A key's own code may panic.
        while !quietly(run_all) {}
    }

    /// Frees the place of a `job` that has left the channel.
    #[inline]
    pub fn check_out(&self, job: Job, shard: usize) -> async_task::Runnable {
        if let Some(places) = self.places.as_ref().filter(|_| job.is_new) {
            places.free(shard, 1);
        }
        job.runnable
    }

    #[inline]
    pub fn ticks(&self) -> u64 {
        let time = self.epoch.elapsed();
        time.as_secs() * (1_000_000_000 / TICK_NS) + u64::from(time.subsec_nanos()) / TICK_NS
    }

    /// The ticks since a `stamp` was made.
    #[cfg(feature = "metrics")]
    #[inline]
    fn age(&self, stamp: u64) -> u64 {
        let ports = self.ports() as u64;
        (self.ticks().wrapping_mul(ports).wrapping_sub(stamp) as i64).max(0) as u64 / ports
    }

    pub fn count_cancelled(&self) {
        self.cancelled.fetch_add(1, Relaxed);
    }

    /// Whether the calling thread is one of these workers.
    pub fn has_caller(&self) -> bool {
        self.caller().is_some()
    }

    /// The calling thread's index among these workers.
    #[inline]
    fn caller(&self) -> Option<usize> {
        with_worker(|crew, index| std::ptr::eq(crew, self).then_some(index)).flatten()
    }

    /// The domain that the calling thread runs in, or else the first.
    fn running_in(&self) -> usize {
        let can_tell = self.topology.is_this_system() && self.topology.domains().len() > 1;
        let cpu = can_tell.then(current_cpu).flatten();
        cpu.and_then(|cpu| self.topology.domain_of(cpu)).unwrap_or(0)
    }
}

fn with_worker<R>(read: impl FnOnce(&Crew, usize) -> R) -> Option<R> {
    WORKER.try_with(|cell| cell.get().map(|(crew, index)| read(crew, *index))).ok()?
}

/// Counts a panic of the job that the calling worker runs.
pub fn count_panic() {
    with_worker(|crew, index| crew.workers[index].panicked.fetch_add(1, Relaxed));
}

/// The calling worker's domain in its executor's [`Topology`], or `None` if the caller is no worker.
///
/// ```
/// use numaq::executor::current_domain;
///
/// let executor = numaq::Executor::<u8>::builder().build()?;
/// assert!(executor.spawn(0, current_domain)?.join()?.is_some());
/// assert_eq!(current_domain(), None);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn current_domain() -> Option<usize> {
    with_worker(|crew, index| crew.workers[index].domain.unwrap_or_else(|| crew.running_in()))
}
