//! The receiving end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::shared::{Shared, channel_end};
use super::{RecvError, RecvFuture, RecvStream, RecvTimeoutError, TryRecvError};
use crate::Key;

/// The receiving end of a channel. Clone it or share it; each item goes to one receiver. Dropping
/// the last one closes the channel and drops its items.
pub struct Receiver<K: Key, V: Send> {
    pub(super) shared: Arc<Shared<K, V>>,
}

impl<K: Key, V: Send> Receiver<K, V> {
    /// Takes the next item, and sleeps until there is one.
    ///
    /// # Errors
    /// If the channel is closed and has no items left.
    #[inline]
    pub fn recv(&self) -> Result<(K, V), RecvError> {
        self.recv_by(|| None).or(Err(RecvError))
    }

    /// Takes the next item if there is one now.
    ///
    /// # Errors
    /// If there is none. The error says whether more can come.
    ///
    /// ```
    /// use numaq::channel::{TryRecvError, unbounded};
    ///
    /// let (tx, rx) = unbounded::<u32, ()>();
    /// assert_eq!(rx.try_recv(), Err(TryRecvError::Empty));
    /// tx.close();
    /// assert_eq!(rx.try_recv(), Err(TryRecvError::Disconnected));
    /// ```
    #[inline]
    pub fn try_recv(&self) -> Result<(K, V), TryRecvError> {
        self.shared.attempt_recv().ok_or(TryRecvError::Empty)?.or(Err(TryRecvError::Disconnected))
    }

    /// Takes the next item, and waits at most `timeout` for one.
    ///
    /// # Errors
    /// As for [`recv`](Self::recv), or if the time runs out.
    ///
    /// ```
    /// use numaq::channel::{RecvTimeoutError, unbounded};
    ///
    /// let (_tx, rx) = unbounded::<u32, ()>();
    /// assert_eq!(rx.recv_timeout(std::time::Duration::from_millis(1)), Err(RecvTimeoutError::Timeout));
    /// ```
    pub fn recv_timeout(&self, timeout: Duration) -> Result<(K, V), RecvTimeoutError> {
        self.recv_by(|| Instant::now().checked_add(timeout))
    }

    /// Takes the next item, and waits for one until `deadline`.
    ///
    /// # Errors
    /// As for [`recv`](Self::recv), or if the time runs out.
    pub fn recv_deadline(&self, deadline: Instant) -> Result<(K, V), RecvTimeoutError> {
        self.recv_by(|| Some(deadline))
    }

    /// [`recv`](Self::recv) for async code, on any executor. It is safe to cancel.
    pub fn recv_async(&self) -> RecvFuture<'_, K, V> {
        RecvFuture::new(&self.shared)
    }

    /// The items as they come, until the channel is closed and empty.
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// std::thread::spawn(move || (0..3).try_for_each(|key| tx.send(key, ())));
    /// assert_eq!(rx.iter().count(), 3);
    /// ```
    pub fn iter(&self) -> IntoIter<K, V> {
        IntoIter(self.clone())
    }

    /// The items that are there now.
    pub fn try_iter(&self) -> impl Iterator<Item = (K, V)> {
        std::iter::from_fn(|| self.try_recv().ok())
    }

    /// The items as a `Stream`, which ends when the channel is closed and empty. Each item wakes
    /// every waiting stream, so give a large set of tasks [`recv_async`](Self::recv_async) instead.
    pub fn into_stream(self) -> RecvStream<K, V> {
        RecvStream::new(self)
    }

    /// [`into_stream`](Self::into_stream) on a clone of this receiver.
    pub fn stream(&self) -> RecvStream<K, V> {
        self.clone().into_stream()
    }

    #[inline]
    fn recv_by(
        &self,
        deadline: impl FnOnce() -> Option<Instant>,
    ) -> Result<(K, V), RecvTimeoutError> {
        let attempt = || self.shared.attempt_recv();
        let result = attempt().or_else(|| self.shared.for_receivers.block(deadline(), attempt));
        result.ok_or(RecvTimeoutError::Timeout)?.or(Err(RecvTimeoutError::Disconnected))
    }
}

channel_end!(Receiver, receivers);

impl<K: Key, V: Send> Drop for Receiver<K, V> {
    fn drop(&mut self) {
        if self.leave() {
            self.close();
            // An item may hold something that its sender waits for, such as a reply channel.
            self.shared.queue.drain().for_each(drop);
        }
    }
}

/// A blocking iterator over a channel's items. It counts as a receiver.
#[derive(Debug)]
pub struct IntoIter<K: Key, V: Send>(Receiver<K, V>);

impl<K: Key, V: Send> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.0.recv().ok()
    }
}

impl<K: Key, V: Send> IntoIterator for Receiver<K, V> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        IntoIter(self)
    }
}

impl<K: Key, V: Send> IntoIterator for &Receiver<K, V> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        self.iter()
    }
}
