//! The handle to one job.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker, ready};

use async_task::{FallibleTask, Runnable};
use crossbeam_utils::sync::{Parker, Unparker};

use super::control::AnyControl;
use super::error::{JoinError, SpawnError};
use super::job::{Outcome, recall};
use super::quiet::{Quiet, quietly};

/// A job that has been admitted. [`join`](Self::join) it from a thread, or await it on any runtime.
///
/// Dropping it detaches the job, which runs all the same. Its result or its panic is then dropped.
pub struct Task<T> {
    /// It is `None` once the result has been taken.
    cell: Option<FallibleTask<Quiet<Outcome<T>>>>,
    control: Arc<dyn AnyControl>,
    /// A future's own. A closure has none.
    waker: Option<Waker>,
    /// The waker of whoever has last polled this.
    awaiter: Option<Arc<Awaiter>>,
}

impl<T> Task<T> {
    /// Sleeps until the job has ended, and gives its result.
    ///
    /// # Errors
    /// If the job panicked, or was cancelled.
    ///
    /// # Panics
    /// If a job of the same executor calls it and would have to wait, as every worker could end up
    /// waiting for a job that none is free to run. Await the task in a future instead. It also panics if
    /// an await has already taken the result.
    ///
    /// ```
    /// let executor = numaq::Executor::<u8>::builder().build()?;
    /// let error = executor.spawn(0, || panic!("no such table"))?.join().unwrap_err();
    /// assert_eq!(error.to_string(), "the job panicked: no such table");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn join(mut self) -> Result<T, JoinError> {
        if let Poll::Ready(result) = self.poll_with(Waker::noop()) {
            return result;
        }
        assert!(
            !self.control.crew().has_caller(),
            "a job cannot `join` a task of its own executor; use `spawn_future`, and await the task"
        );
        let parker = Parker::new();
        let waker = Waker::from(Arc::new(Unpark(parker.unparker().clone())));
        loop {
            match self.poll_with(&waker) {
                Poll::Ready(result) => return result,
                Poll::Pending => parker.park(),
            }
        }
    }

    /// Cancels the job, and says whether it had not started.
    ///
    /// If so, it never will. Its place in the bound is free, and its closure or future has been dropped.
    /// A closure that has started runs to its end. A future that has started is dropped at its next wait,
    /// or now if it is waiting.
    ///
    /// # Panics
    /// If the key's comparison does.
    ///
    /// ```
    /// let executor = numaq::Executor::<u8>::builder().build()?;
    /// let task = executor.spawn_future(0, std::future::pending::<()>())?;
    /// task.cancel();
    /// assert!(task.join().unwrap_err().is_cancelled());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cancel(&self) -> bool {
        self.control.cancel(self.waker.as_ref())
    }

    /// Whether the job has ended, in any way.
    pub fn is_finished(&self) -> bool {
        self.cell.as_ref().is_none_or(FallibleTask::is_finished)
    }

    #[inline]
    pub(super) fn new(
        cell: async_task::Task<Quiet<Outcome<T>>>,
        control: Arc<dyn AnyControl>,
        waker: Option<Waker>,
    ) -> Self {
        Self { cell: Some(cell.fallible()), control, waker, awaiter: None }
    }

    /// Ends a spawn. If the job was not `queued`, the error gets its closure or future, which is an `F`.
    #[inline]
    pub(super) fn unless_refused<F: 'static>(
        mut self,
        queued: Result<(), SpawnError<Runnable>>,
    ) -> Result<Self, SpawnError<F>> {
        let Err(refusal) = queued else { return Ok(self) };
        Err(refusal.map(|runnable| {
            recall(runnable);
            let Poll::Ready(Some(Outcome::Recalled(job))) = self.poll_outcome(Waker::noop()) else {
                unreachable!("the job has just been recalled")
            };
            *job.downcast().expect("the job was made of an `F`")
        }))
    }

    /// `None` if the job was dropped before its end.
    fn poll_outcome(&mut self, waker: &Waker) -> Poll<Option<Outcome<T>>> {
        let cell = self.cell.as_mut().expect("this task has already given its result");
        let outcome = ready!(Pin::new(cell).poll(&mut Context::from_waker(waker)));
        self.cell = None;
        Poll::Ready(outcome.map(Quiet::into_inner))
    }

    fn poll_with(&mut self, waker: &Waker) -> Poll<Result<T, JoinError>> {
        self.poll_outcome(waker).map(|outcome| match outcome {
            Some(Outcome::Ended(result)) => result,
            Some(Outcome::Recalled(_)) | None => Err(JoinError::cancelled()),
        })
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T, JoinError>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let (task, waker) = (self.get_mut(), context.waker());
        if task.is_finished()
            && let result @ Poll::Ready(_) = task.poll_with(Waker::noop())
        {
            return result;
        }
        task.awaiter.take_if(|awaiter| !awaiter.0.will_wake(waker));
        let awaiter = task.awaiter.get_or_insert_with(|| Awaiter(Quiet::new(waker.clone())).into());
        let waker = Waker::from(awaiter.clone());
        task.poll_with(&waker)
    }
}

impl<T> Drop for Task<T> {
    #[inline]
    fn drop(&mut self) {
        self.cell.take().into_iter().for_each(FallibleTask::detach);
    }
}

impl<T> fmt::Debug for Task<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").field("is_finished", &self.is_finished()).finish_non_exhaustive()
    }
}

// A panic leaves the task consistent.
impl<T> UnwindSafe for Task<T> {}
impl<T> RefUnwindSafe for Task<T> {}

/// A foreign waker. If it panicked inside `async-task`, that would abort the process.
struct Awaiter(Quiet<Waker>);

impl Wake for Awaiter {
    fn wake(self: Arc<Self>) {
        quietly(|| self.0.wake_by_ref());
    }
}

struct Unpark(Unparker);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
