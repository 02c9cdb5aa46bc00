//! Atomics, locks and waiting, on top of [`crate::host`].

mod backoff;
mod event_count;
pub mod lock;
mod per_domain;
pub mod shield;
mod spinner;

#[cfg(loom)]
pub use loom::cell::UnsafeCell;

pub use self::backoff::{Backoff, spin_for};
pub use self::event_count::EventCount;
pub use self::lock::Wait;
pub use self::per_domain::PerDomain;
pub use self::spinner::Spinner;
pub use crate::host::{Condvar, Mutex, MutexGuard, OnceLock, advisory, atomic::*};

/// `std`'s cell with the interface of loom's.
#[cfg(not(loom))]
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(loom))]
impl<T> UnsafeCell<T> {
    pub fn new(value: T) -> Self {
        Self(value.into())
    }

    #[inline(always)]
    pub fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}
