//! Why a job was refused, or gave no result.

use std::any::Any;
use std::error::Error;
use std::fmt;
use std::sync::{Mutex, PoisonError};

/// Why a job was not admitted, with its closure or future.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SpawnError<F> {
    /// As many jobs are waiting to start as the [`bound`](super::Builder::bound) allows.
    Full(F),
    /// The executor has been shut down.
    ShutDown(F),
    /// The system refused the memory to queue the job. The executor stays usable.
    OutOfMemory(F),
}

impl<F> SpawnError<F> {
    /// The closure or future that was not run.
    pub fn into_inner(self) -> F {
        let (Self::Full(job) | Self::ShutDown(job) | Self::OutOfMemory(job)) = self;
        job
    }

    pub(super) fn map<G>(self, change: impl FnOnce(F) -> G) -> SpawnError<G> {
        match self {
            Self::Full(job) => SpawnError::Full(change(job)),
            Self::ShutDown(job) => SpawnError::ShutDown(change(job)),
            Self::OutOfMemory(job) => SpawnError::OutOfMemory(change(job)),
        }
    }
}

impl SpawnError<()> {
    pub(super) fn with<F>(self, job: F) -> SpawnError<F> {
        self.map(|()| job)
    }
}

impl<F> fmt::Debug for SpawnError<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Full(_) => "Full(..)",
            Self::ShutDown(_) => "ShutDown(..)",
            Self::OutOfMemory(_) => "OutOfMemory(..)",
        })
    }
}

impl<F> fmt::Display for SpawnError<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Full(_) => "the executor is full; try again later, or raise its bound",
            Self::ShutDown(_) => "the executor has been shut down",
            Self::OutOfMemory(_) => {
                "the system refused the memory to queue the job; \
                 bound the executor, or raise the limit on memory"
            }
        })
    }
}

impl<F> Error for SpawnError<F> {}

/// Why a job gave no result: it panicked, or was cancelled.
pub struct JoinError {
    /// The lock makes the error `Sync`.
    panic: Option<Box<Mutex<Box<dyn Any + Send>>>>,
}

impl JoinError {
    pub(super) fn cancelled() -> Self {
        Self { panic: None }
    }

    pub(super) fn panicked(payload: Box<dyn Any + Send>) -> Self {
        Self { panic: Some(Box::new(Mutex::new(payload))) }
    }

    /// Whether the job was cancelled. That also happens to a future that is woken while the system
    /// refuses the memory to queue it. It is then dropped inside the call that wakes it.
    pub fn is_cancelled(&self) -> bool {
        self.panic.is_none()
    }

    /// Whether the job panicked.
    pub fn is_panic(&self) -> bool {
        self.panic.is_some()
    }

    /// The panic's payload, for [`resume_unwind`](std::panic::resume_unwind), or `None` if the job was
    /// cancelled.
    ///
    /// ```
    /// let executor = numaq::Executor::<u8>::builder().build()?;
    /// let error = executor.spawn(0, || std::panic::panic_any(404))?.join().unwrap_err();
    /// assert_eq!(error.into_panic().unwrap().downcast_ref(), Some(&404));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn into_panic(self) -> Option<Box<dyn Any + Send>> {
        self.panic.map(|payload| payload.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(payload) = &self.panic else { return f.write_str("the job was cancelled") };
        let payload = payload.lock().unwrap_or_else(PoisonError::into_inner);
        let text = payload.downcast_ref::<String>().map(String::as_str);
        match text.or_else(|| payload.downcast_ref::<&str>().copied()) {
            Some(message) => write!(f, "the job panicked: {message}"),
            None => f.write_str("the job panicked"),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JoinError").field(&format_args!("{self}")).finish()
    }
}

impl Error for JoinError {}
