//! The futures that `async-task` is given, which wrap the user's closure or future.
//!
//! That crate aborts the process if a drop panics, so all that is the user's is kept in a [`Quiet`].

use std::any::Any;
use std::cell::Cell;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Poll;

use async_task::Runnable;

use super::control::LiveFuture;
use super::crew::count_panic;
use super::error::JoinError;
use super::quiet::Quiet;
use crate::Key;

thread_local! {
    /// The job that this thread runs next is not to start, but to [`recall`] its closure or future.
    static IS_RECALLING: Cell<bool> = const { Cell::new(false) };
}

/// How a job has ended.
pub enum Outcome<T> {
    Ended(Result<T, JoinError>),
    /// It was never queued, and this is its closure or future.
    Recalled(Box<dyn Any + Send>),
}

pub fn call<T>(
    closure: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = Quiet<Outcome<T>>> {
    let closure = Quiet::new(closure);
    async move {
        Quiet::new(match IS_RECALLING.take() {
            true => Outcome::Recalled(Box::new(closure.into_inner())),
            false => Outcome::Ended(catching(closure.into_inner())),
        })
    }
}

pub fn drive<K: Key, F: Future + Send + 'static>(
    live: LiveFuture<K>,
    future: F,
) -> impl Future<Output = Quiet<Outcome<F::Output>>> {
    // The live always ends first, as the future's drop may wait for a shutdown.
    let job = (live, Quiet::new(future));
    async move {
        let (live, future) = { job };
        if IS_RECALLING.take() {
            return Quiet::new(Outcome::Recalled(Box::new(future.into_inner())));
        }
        let (mut job, mut has_started) = ((live, Quiet::new(Box::pin(future.into_inner()))), false);
        let result = poll_fn(|context| {
            let (live, future) = &mut job;
            // A cancellation that came too late to stop the first poll has said that the job started.
            if std::mem::replace(&mut has_started, true) && live.must_end() {
                return Poll::Ready(Err(JoinError::cancelled()));
            }
            match catching(|| future.as_mut().poll(context)) {
                Ok(Poll::Pending) if live.must_end() => Poll::Ready(Err(JoinError::cancelled())),
                Ok(poll) => poll.map(Ok),
                Err(panic) => Poll::Ready(Err(panic)),
            }
        });
        Quiet::new(Outcome::Ended(result.await))
    }
}

/// Ends a job that was never queued with [`Outcome::Recalled`]. A task has no other way out for what it
/// holds.
#[cold]
pub fn recall(runnable: Runnable) {
    IS_RECALLING.set(true);
    runnable.run();
}

#[inline]
fn catching<T>(job: impl FnOnce() -> T) -> Result<T, JoinError> {
    catch_unwind(AssertUnwindSafe(job)).map_err(|payload| {
        count_panic();
        JoinError::panicked(payload)
    })
}
