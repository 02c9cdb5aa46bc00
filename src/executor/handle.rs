//! The handle through which jobs are spawned.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use numaq_platform::Topology;

use super::control::{Control, LiveFuture};
use super::crew::Crew;
use super::error::SpawnError;
use super::job;
use super::port::Port;
use super::task::Task;
use crate::Key;

/// A handle to workers that run jobs, the smallest key first. It is cheap to clone.
///
/// Dropping the last handle is a [`shutdown`](Self::shutdown) that does not wait: the workers finish
/// every job that was admitted, and then end. See [the module](super) for an example.
pub struct Executor<K: Key> {
    pub(super) ports: Arc<Ports<K>>,
    /// The domain that its jobs prefer, if [`Self::in_domain`] has named one.
    pub(super) domain: Option<usize>,
}

/// What the handles own together. There is at least one.
pub(super) struct Ports<K: Key>(pub Box<[Arc<Port<K>>]>);

impl<K: Key + Clone + 'static> Executor<K> {
    /// Queues a closure at this `key`. It never waits.
    ///
    /// The job prefers the domain that [`in_domain`](Self::in_domain) has named, and otherwise the
    /// caller's.
    ///
    /// # Errors
    /// If the bound is reached, the executor is shut down, or the queue's memory is refused. The error
    /// has the closure. The job itself is on the heap, so like a `Box` it aborts if that is refused.
    ///
    /// ```
    /// let executor = numaq::Executor::<u8>::builder().build()?;
    /// assert_eq!(executor.spawn(0, || 6 * 7)?.join()?, 42);
    ///
    /// executor.shutdown();
    /// let closure = executor.spawn(0, || 6 * 7).unwrap_err().into_inner();
    /// assert_eq!(closure(), 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn spawn<F, T>(&self, key: K, closure: F) -> Result<Task<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let control = Control::new(self.port(), key.clone());
        if let Err(refusal) = control.port.admit() {
            return Err(refusal.with(closure));
        }
        // A closure never waits, so nothing wakes it.
        let (runnable, task) = async_task::spawn(job::call(closure), |_| {});
        let task = Task::new(task, control.clone(), None);
        task.unless_refused(control.start(key, runnable))
    }

    /// Queues a future, which is polled at this `key` now and whenever it is woken. While it waits it
    /// holds no worker and no place in the bound, and a wake-up is never refused.
    ///
    /// # Errors
    /// As for [`spawn`](Self::spawn). The error has the future.
    ///
    /// ```
    /// let executor = numaq::Executor::<u8>::builder().workers(1).build()?;
    /// let half = executor.spawn(9, || 21)?;
    /// let whole = executor.spawn_future(0, async { 2 * half.await.unwrap() })?;
    /// assert_eq!(whole.join()?, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn spawn_future<F>(&self, key: K, future: F) -> Result<Task<F::Output>, SpawnError<F>>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let control = Control::new(self.port(), key.clone());
        let live =
            match LiveFuture::new(&control).and_then(|live| control.port.admit().map(|()| live)) {
                Ok(live) => live,
                Err(refusal) => return Err(refusal.with(future)),
            };
        let woken = control.clone();
        let resume = async_task::WithInfo(move |runnable, how| woken.resume(runnable, how));
        let (runnable, task) = async_task::spawn(job::drive(live, future), resume);
        let task = Task::new(task, control.clone(), Some(runnable.waker()));
        task.unless_refused(control.start(key, runnable))
    }

    /// A handle whose jobs prefer the workers of `domain`, or `None` if the [`topology`](Self::topology)
    /// has no such domain. Name the one where a job's data lies. A job runs elsewhere rather than wait.
    ///
    /// ```
    /// let executor = numaq::Executor::<u8>::builder().build()?;
    /// let near_table = executor.in_domain(0).expect("every machine has a first domain");
    /// near_table.spawn(0, || println!("in {:?}", numaq::executor::current_domain()))?.join()?;
    /// assert!(executor.in_domain(usize::MAX).is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn in_domain(&self, domain: usize) -> Option<Self> {
        let handle = || Self { ports: self.ports.clone(), domain: Some(domain) };
        (domain < self.topology().domains().len()).then(handle)
    }

    /// Refuses new jobs, also those that a job spawns, and waits until every admitted one has ended.
    /// That includes the futures that are waiting, so cancel any that may wait for ever.
    ///
    /// A job cannot wait for its own end. If one of this executor's calls this, it only refuses new jobs.
    ///
    /// ```
    /// let executor = numaq::Executor::<u8>::builder().build()?;
    /// let task = executor.spawn(0, || ())?;
    /// executor.shutdown();
    /// assert!(task.is_finished());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shutdown(&self) {
        self.ports.shut();
        self.crew().join();
    }

    /// The machine that the workers are laid out on. Its domains are those of [`in_domain`](Self::in_domain).
    pub fn topology(&self) -> &Topology {
        &self.crew().topology
    }

    #[inline]
    fn port(&self) -> &Arc<Port<K>> {
        &self.ports.0[self.crew().port_for(self.domain)]
    }

    pub(super) fn crew(&self) -> &Crew {
        &self.ports.0[0].crew
    }
}

impl<K: Key> Ports<K> {
    fn shut(&self) {
        self.0.iter().for_each(|port| port.shut());
    }
}

impl<K: Key> Drop for Ports<K> {
    fn drop(&mut self) {
        self.shut();
    }
}

impl<K: Key> Clone for Executor<K> {
    fn clone(&self) -> Self {
        Self { ports: self.ports.clone(), domain: self.domain }
    }
}

impl<K: Key> fmt::Debug for Executor<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Executor").field("domain", &self.domain).finish_non_exhaustive()
    }
}

// A panic leaves the executor consistent.
impl<K: Key> UnwindSafe for Executor<K> {}
impl<K: Key> RefUnwindSafe for Executor<K> {}
