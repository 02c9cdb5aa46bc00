//! The sending end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::shared::{Outcome, Shared, channel_end};
use super::{SendError, SendFuture, SendTimeoutError, TrySendError};
use crate::Key;

/// The sending end of a channel. Clone it or share it; dropping the last one closes the channel.
pub struct Sender<K: Key, V: Send> {
    pub(super) shared: Arc<Shared<K, V>>,
}

impl<K: Key, V: Send> Sender<K, V> {
    /// Sends an item, and waits for room if the channel is full. It makes no system call unless
    /// it has to wait, a receiver has to be woken, or the queue has to grow.
    ///
    /// # Errors
    /// If the channel is closed or memory is refused. Every send error holds the item.
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// drop(rx);
    /// assert_eq!(tx.send(1, 'a').unwrap_err().into_inner(), (1, 'a'));
    /// ```
    #[inline]
    pub fn send(&self, key: K, value: V) -> Result<(), SendError<(K, V)>> {
        self.send_by(key, value, || None).unwrap_or_else(|_| unreachable!("there is no deadline"))
    }

    /// Sends an item if there is room for it now.
    ///
    /// # Errors
    /// As for [`send`](Self::send), or if the channel is full.
    ///
    /// ```
    /// use numaq::channel::{TrySendError, bounded};
    ///
    /// let (tx, _rx) = bounded(1);
    /// assert_eq!(tx.try_send(1, 'a'), Ok(()));
    /// assert_eq!(tx.try_send(2, 'b'), Err(TrySendError::Full((2, 'b'))));
    /// ```
    #[inline]
    pub fn try_send(&self, key: K, value: V) -> Result<(), TrySendError<(K, V)>> {
        let mut parcel = self.shared.parcel(key, value);
        let result = self.shared.attempt_send(&mut parcel);
        Ok(parcel.outcome(result).map_err(TrySendError::Full)??)
    }

    /// Sends an item, and waits at most `timeout` for room.
    ///
    /// # Errors
    /// As for [`send`](Self::send), or if the time runs out.
    pub fn send_timeout(
        &self,
        key: K,
        value: V,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<(K, V)>> {
        let deadline = || Instant::now().checked_add(timeout);
        Ok(self.send_by(key, value, deadline).map_err(SendTimeoutError::Timeout)??)
    }

    /// Sends an item, and waits for room until `deadline`.
    ///
    /// # Errors
    /// As for [`send`](Self::send), or if the time runs out.
    pub fn send_deadline(
        &self,
        key: K,
        value: V,
        deadline: Instant,
    ) -> Result<(), SendTimeoutError<(K, V)>> {
        Ok(self.send_by(key, value, || Some(deadline)).map_err(SendTimeoutError::Timeout)??)
    }

    /// [`send`](Self::send) for async code, on any executor.
    ///
    /// ```
    /// # futures_lite::future::block_on(async {
    /// let (tx, rx) = numaq::channel::bounded(1);
    /// tx.send_async(1, 'a').await.unwrap();
    /// assert_eq!(rx.recv_async().await, Ok((1, 'a')));
    /// # });
    /// ```
    pub fn send_async(&self, key: K, value: V) -> SendFuture<'_, K, V> {
        SendFuture::new(&self.shared, self.shared.parcel(key, value))
    }

    #[inline]
    fn send_by(
        &self,
        key: K,
        value: V,
        deadline: impl FnOnce() -> Option<Instant>,
    ) -> Outcome<K, V> {
        let mut parcel = self.shared.parcel(key, value);
        let result = self.shared.attempt_send(&mut parcel).or_else(|| {
            self.shared
                .room_for(&parcel)?
                .block(deadline(), || self.shared.attempt_send(&mut parcel))
        });
        parcel.outcome(result)
    }
}

channel_end!(Sender, senders);

impl<K: Key, V: Send> Drop for Sender<K, V> {
    fn drop(&mut self) {
        if self.leave() {
            self.close();
        }
    }
}
