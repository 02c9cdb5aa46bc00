//! Pinned workers that run a queue dry.

mod termination;

use std::fmt;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::vec::Drain;

use numaq_platform::{PinError, PinOrder};

pub(crate) use self::termination::Termination;
use crate::key::Key;
use crate::queue::MultiQueue;
use crate::queue::handle::Handle;
use crate::workers::Threads;
use crate::workers::pinning::{Location, Pinning};

/// Runs a task for every item of a queue on pinned threads.
///
/// Tasks may push more items, and the run ends exactly when none is queued or in progress. Idle workers
/// sleep. For workers that last as long as a service, see [`Executor`](crate::Executor).
///
/// By default, a pool with a worker for every CPU of the queue's topology pins each to one CPU. A
/// smaller pool only keeps each worker inside a domain, starting with the caller's, so that several
/// pools can share a machine. Where the system refuses that, the workers run unpinned. Threads and processes that a task starts inherit its worker's CPUs,
/// and a runtime made there sizes itself by them. Start them beforehand, or use
/// [`unpinned`](Self::unpinned).
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
///
/// let queue = numaq::MultiQueue::new()?;
/// queue.push(0u32, ())?;
/// let visited = AtomicU32::new(0);
/// queue.pool().run(|handle, depth, ()| {
///     visited.fetch_add(1, Relaxed);
///     if depth < 9 {
///         handle.push(depth + 1, ())?;
///         handle.push(depth + 1, ())?;
///     }
///     Ok::<_, numaq::PushError<_, _>>(())
/// })?;
/// assert_eq!(visited.into_inner(), 1023);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Pool<'a, K, V> {
    queue: &'a MultiQueue<K, V>,
    workers: Option<usize>,
    threads: Threads,
    until: Option<&'a AtomicBool>,
}

/// Why a [`Pool`] stopped early. The items that no task had started are still queued.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PoolError<E> {
    /// The pool was given no workers.
    #[error("invalid `workers`: a pool needs at least 1")]
    NoWorkers,
    /// A worker could not be pinned as [`Pool::pin`] has asked.
    #[error("{0}; `Pool::unpinned` runs without pinning")]
    Pin(PinError),
    /// The system refused a thread.
    #[error("cannot start a worker: {0}; ask for fewer, or raise the limit on threads")]
    Spawn(std::io::Error),
    /// A task failed.
    #[error("{0}")]
    Task(E),
}

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Settings for a [`Pool`] on this queue.
    pub fn pool(&self) -> Pool<'_, K, V> {
        Pool { queue: self, workers: None, threads: Threads::DEFAULT, until: None }
    }
}

impl<'a, K: Key, V: Send> Pool<'a, K, V> {
    /// The number of threads. The default is the number that the queue was built for, or fewer if the
    /// process has lost CPUs since.
    pub fn workers(mut self, workers: usize) -> Self {
        self.workers = Some(workers);
        self
    }

    /// The size of each worker's stack. The default is that of [`std::thread`].
    ///
    /// ```
    /// let queue = numaq::MultiQueue::<u32, ()>::new()?;
    /// let pool = queue.pool().stack_size(64 << 20);
    /// # Ok::<(), numaq::BuildError>(())
    /// ```
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.threads.stack_size = Some(bytes);
        self
    }

    /// Pins each worker to one CPU, in this order, however few the workers are.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::<u32, ()>::new()?;
    /// let pool = queue.pool().workers(2).pin(numaq::PinOrder::Scatter);
    /// # Ok::<(), numaq::BuildError>(())
    /// ```
    pub fn pin(mut self, order: PinOrder) -> Self {
        self.threads.pinning = Pinning::Ordered(order);
        self
    }

    /// Leaves the workers to the scheduler, on all of the process's CPUs even if the caller is
    /// pinned. This is the default if the queue's topology is not this machine's.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::<u32, ()>::new()?;
    /// let pool = queue.pool().unpinned();
    /// # Ok::<(), numaq::BuildError>(())
    /// ```
    pub fn unpinned(mut self) -> Self {
        self.threads.pinning = Pinning::Unpinned;
        self
    }

    /// Ends the run without an error once a task, or any other thread, sets `done`. The workers
    /// finish their present tasks, and the other items stay queued.
    ///
    /// Tasks run only roughly in order, so a search that stops at its first goal may not have found
    /// the best one. To get that, let the run finish, and skip the items that cannot improve on it.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    ///
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push(1u64, ())?;
    /// let found = AtomicBool::new(false);
    /// queue.pool().until(&found).run(|handle, number, ()| {
    ///     if number % 91 == 0 {
    ///         found.store(true, Relaxed);
    ///     }
    ///     handle.push(number + 1, ())
    /// })?;
    /// assert_eq!(queue.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn until(mut self, done: &'a AtomicBool) -> Self {
        self.until = Some(done);
        self
    }

    /// Calls `task` for every item, with a handle to push more. The calling thread only waits, and
    /// is not pinned. Items that other threads push as the run ends may be left in the queue.
    ///
    /// # Errors
    /// If a worker cannot be started, or pinned as [`pin`](Self::pin) has asked, or a task fails. The others finish their present
    /// task and stop. Like any start of a thread, this aborts if the heap is exhausted.
    ///
    /// # Panics
    /// If a task does, with the same payload, once every worker has stopped.
    pub fn run<E: Send>(
        &self,
        task: impl Fn(&mut Handle<'a, K, V>, K, V) -> Result<(), E> + Sync,
    ) -> Result<(), PoolError<E>> {
        self.run_with(|_| (), |(), handle, key, value| task(handle, key, value)).map(drop)
    }

    /// Like [`run`](Self::run), but each worker has a state of its own, which `start` makes on the
    /// pinned thread from the worker's index. Gives the states back in that order.
    ///
    /// # Errors
    /// As for `run`.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push_batch(&mut (1..=100u64).map(|key| (key, ())).collect())?;
    /// let sums = queue.pool().run_with(
    ///     |_| 0,
    ///     |sum, _, key, ()| {
    ///         *sum += key;
    ///         Ok::<_, std::convert::Infallible>(())
    ///     },
    /// )?;
    /// assert_eq!(sums.iter().sum::<u64>(), 5050);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn run_with<S: Send, E: Send>(
        &self,
        start: impl Fn(usize) -> S + Sync,
        task: impl Fn(&mut S, &mut Handle<'a, K, V>, K, V) -> Result<(), E> + Sync,
    ) -> Result<Vec<S>, PoolError<E>> {
        self.run_workers(|index, termination| {
            let (mut state, mut handle) = (start(index), self.queue.handle());
            while let Some((key, value)) = self.next(termination, || handle.pop()) {
                task(&mut state, &mut handle, key, value)?;
            }
            Ok(state)
        })
    }

    /// Like [`run_with`](Self::run_with), but each task gets a batch of items, best first. That
    /// suits a search whose tasks take under a microsecond: it pays for one lock a batch, and can
    /// [`prefetch`] for the items ahead, so that their cache misses overlap.
    ///
    /// A batch has from 1 to `most` items, and at most half of its slot, rounded up, so that other
    /// workers have the rest. Workers keep step by batches, so the rank error grows with `most`. A batch belongs
    /// to its task, and the items that the task does not take from it are dropped.
    ///
    /// # Errors
    /// As for `run`.
    ///
    /// ```
    /// let table: Vec<u64> = (0..1000).collect();
    /// let queue: numaq::MultiQueue<usize, ()> = (0..1000).map(|index| (index, ())).collect();
    /// let sums = queue.pool().run_batches(
    ///     32,
    ///     |_| 0,
    ///     |sum, _, batch| {
    ///         batch.as_slice().iter().for_each(|&(index, ())| numaq::prefetch(&table[index]));
    ///         *sum += batch.map(|(index, ())| table[index]).sum::<u64>();
    ///         Ok::<_, std::convert::Infallible>(())
    ///     },
    /// )?;
    /// assert_eq!(sums.iter().sum::<u64>(), 499_500);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn run_batches<S: Send, E: Send>(
        &self,
        most: usize,
        start: impl Fn(usize) -> S + Sync,
        task: impl Fn(&mut S, &mut Handle<'a, K, V>, Drain<'_, (K, V)>) -> Result<(), E> + Sync,
    ) -> Result<Vec<S>, PoolError<E>> {
        self.run_workers(|index, termination| {
            let (mut state, mut handle, mut batch) =
                (start(index), self.queue.handle(), Vec::new());
            while self.next(termination, || handle.pop_share(&mut batch, most)).is_some() {
                task(&mut state, &mut handle, batch.drain(..))?;
            }
            Ok(state)
        })
    }

    #[inline]
    fn next<T>(&self, termination: &Termination, mut pop: impl FnMut() -> Option<T>) -> Option<T> {
        // It is asked before every pop, as a worker may have been idle since its last task.
        termination.next(self.queue, || {
            if self.until.is_some_and(|done| done.load(Relaxed)) {
                termination.stop(self.queue);
                return None;
            }
            pop()
        })
    }

    /// Starts the threads, puts each in its place, and has it call `worker` with its index.
    fn run_workers<S: Send, E: Send>(
        &self,
        worker: impl Fn(usize, &Termination) -> Result<S, E> + Sync,
    ) -> Result<Vec<S>, PoolError<E>> {
        if self.workers == Some(0) {
            return Err(PoolError::NoWorkers);
        }
        let (queue, pinning) = (self.queue, &self.threads.pinning);
        let places = pinning
            .places(queue.topology(), self.workers, queue.threads())
            .map_err(PoolError::Pin)?;
        let termination = Termination::new(places.len());
        let work = |index: usize| {
            // However a worker ends, the run is over: it is complete, called off or has failed.
            let _stop = StopOnDrop(&termination, self.queue);
            match places[index].enter() {
                Err(refusal) if pinning.is_required() => return Err(PoolError::Pin(refusal)),
                Err(_) => _ = Location::Anywhere.enter(),
                Ok(()) => {}
            }
            worker(index, &termination).map_err(PoolError::Task)
        };
        std::thread::scope(|scope| {
            let spawn = |index| {
                self.threads
                    .thread(index)
                    .spawn_scoped(scope, move || work(index))
                    .inspect_err(|_| termination.stop(self.queue))
            };
            let threads: Result<Vec<_>, _> = (0..places.len()).map(spawn).collect();
            let ended: Vec<_> =
                threads.map_err(PoolError::Spawn)?.into_iter().map(|t| t.join()).collect();
            let returned: Result<Vec<_>, _> = ended.into_iter().collect();
            returned.unwrap_or_else(|panic| resume_unwind(panic)).into_iter().collect()
        })
    }
}

/// Starts to fetch the cache line where `value` begins, and does not wait for it. See
/// [`Pool::run_batches`] for an example. It does nothing on CPUs other than x86-64 and arm64.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    crate::seq::prefetch(std::ptr::from_ref(value).cast());
}

impl<K, V> fmt::Debug for Pool<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool")
            .field("workers", &self.workers)
            .field("pinning", &self.threads.pinning)
            .finish_non_exhaustive()
    }
}

struct StopOnDrop<'a, K: Key, V: Send>(&'a Termination, &'a MultiQueue<K, V>);

impl<K: Key, V: Send> Drop for StopOnDrop<'_, K, V> {
    fn drop(&mut self) {
        self.0.stop(self.1);
    }
}
