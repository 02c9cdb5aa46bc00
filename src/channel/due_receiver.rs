//! The receiving end of a channel whose keys are points of time.
#![allow(unsafe_code)]

use std::ops::Deref;
use std::time::Instant;

use super::{Receiver, RecvError};
use crate::Key;

/// A channel whose keys are points of time is a queue of timers. Keys `(Instant, T)` have
/// [the same methods](DueReceiver).
impl<V: Send> Receiver<Instant, V> {
    /// Sleeps until the smallest key is due, and takes its item. An item that is sent meanwhile is
    /// taken at its own time. The items of a closed channel are not taken early.
    ///
    /// # Errors
    /// As for [`recv`](Self::recv).
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    ///
    /// let (tx, rx) = numaq::channel::unbounded();
    /// tx.send(Instant::now() + Duration::from_millis(2), "retry").unwrap();
    /// let (due, _) = rx.recv_due().unwrap();
    /// assert!(due <= Instant::now());
    /// ```
    pub fn recv_due(&self) -> Result<(Instant, V), RecvError> {
        self.shared.receive_due()
    }

    /// [`recv_due`](Self::recv_due) for async code. `sleep_until` makes your runtime's timer, so
    /// the channel needs no runtime and no thread of its own. An item is due when that timer says
    /// so, and never before, so a test may pause or replace the clock.
    ///
    /// With the feature `tokio` and within its runtime, an item that is due by tokio's clock is taken
    /// without asking the timer, which would round up to the next millisecond.
    ///
    /// It is safe to cancel. If it is kept but no longer polled, it may hold up later calls to
    /// `recv_due` and `recv_due_async`.
    ///
    /// # Errors
    /// As for [`recv`](Self::recv).
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    ///
    /// # tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
    /// let (tx, rx) = numaq::channel::unbounded();
    /// tx.send(Instant::now() + Duration::from_millis(2), "retry").unwrap();
    /// let (due, _) = rx.recv_due_async(|due| tokio::time::sleep_until(due.into())).await.unwrap();
    /// assert!(due <= Instant::now());
    /// # });
    /// ```
    pub async fn recv_due_async<F: Future>(
        &self,
        sleep_until: impl FnMut(Instant) -> F,
    ) -> Result<(Instant, V), RecvError> {
        self.shared.receive_due_async(sleep_until).await
    }
}

/// The further methods of a [`Receiver`] whose keys are a time and an id, which dereferences to this.
/// The id lets [`remove`](Receiver::remove) cancel one timer of several that are due together.
#[derive(Debug)]
#[repr(transparent)]
pub struct DueReceiver<T: Key, V: Send>(Receiver<(Instant, T), V>);

// Were these methods on `Receiver` too, a call of `recv_due` could no longer tell the compiler that
// the keys are `Instant`s.
impl<T: Key, V: Send> Deref for Receiver<(Instant, T), V> {
    type Target = DueReceiver<T, V>;

    fn deref(&self) -> &DueReceiver<T, V> {
        // SAFETY: it is a transparent wrapper of `Self`, and has no invariant of its own.
        unsafe { &*std::ptr::from_ref(self).cast() }
    }
}

impl<T: Key, V: Send> DueReceiver<T, V> {
    /// [`Receiver::recv_due`] for keys with an id.
    ///
    /// # Errors
    /// As for [`Receiver::recv`].
    ///
    /// ```
    /// let ((tx, rx), now) = (numaq::channel::unbounded(), std::time::Instant::now());
    /// tx.send((now, 1), "cancelled").and(tx.send((now, 2), "wanted")).unwrap();
    /// tx.remove(&(now, 1));
    /// assert_eq!(rx.recv_due(), Ok(((now, 2), "wanted")));
    /// ```
    pub fn recv_due(&self) -> Result<((Instant, T), V), RecvError> {
        self.0.shared.receive_due()
    }

    /// [`Receiver::recv_due_async`] for keys with an id.
    ///
    /// # Errors
    /// As for [`Receiver::recv`].
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
    /// let ((tx, rx), now) = (numaq::channel::unbounded(), std::time::Instant::now());
    /// tx.send((now, 7), "retry").unwrap();
    /// let fired = rx.recv_due_async(|due| tokio::time::sleep_until(due.into())).await;
    /// assert_eq!(fired, Ok(((now, 7), "retry")));
    /// # });
    /// ```
    pub async fn recv_due_async<F: Future>(
        &self,
        sleep_until: impl FnMut(Instant) -> F,
    ) -> Result<((Instant, T), V), RecvError> {
        self.0.shared.receive_due_async(sleep_until).await
    }
}
