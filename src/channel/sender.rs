//! The sending end.

use std::time::{Duration, Instant};

use super::future::Outgoing;
use super::shared::Shared;
use super::{SendError, SendFuture, SendTimeoutError, TrySendError};
use crate::Key;

/// The sending end of a channel. Clone it or share it; dropping the last one closes the channel.
pub struct Sender<K: Key, V: Send> {
    pub(super) shared: Shared<K, V>,
}

impl<K: Key, V: Send> Sender<K, V> {
    /// Sends an item, and waits for room if the channel is full. It makes no system call unless
    /// it has to wait, a receiver has to be woken, or the queue has to grow.
    ///
    /// Sleeping senders are woken in the order of their keys, and then of their arrival, but one
    /// that is awake may take a place first.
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
        let Ok(key) = self.shared.place(key, || None) else { unreachable!("there is no deadline") };
        self.shared.put(key, value)
    }

    /// Sends an item if there is room for it now.
    ///
    /// # Errors
    /// As for [`send`](Self::send), or if the channel is full. A place counts as taken once
    /// another send has begun to use it. So that polling starves nobody, that includes a waiting
    /// sender that has been woken for it after losing others: a future after one, and a thread after
    /// a millisecond.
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
        match self.shared.try_place(key) {
            Ok(key) => self.shared.put(key, value),
            Err(key) => self.shared.turn_away(TrySendError::Full, key, value),
        }
    }

    /// Sends an item without waiting for room. If the channel is full, it gives back the item with
    /// the largest key instead, which may be this one. Of equal keys, that is the last to be sent.
    /// With a [`headroom`](super::Builder::headroom), a key that is not urgent sheds only others that
    /// are not, and the search for one passes over the urgent items with larger keys.
    ///
    /// If the keys hold deadlines, this sheds live jobs and keeps expired ones, which have the smallest
    /// keys. Purge those first, with [`remove_in`](Self::remove_in).
    ///
    /// Under overload, a key that is worse than all is turned away without locking a slot, if its leading
    /// 64 bits show that.
    ///
    /// A [`SequentialQueue`](crate::SequentialQueue) of your own shows no largest key, so with one
    /// it is always this item. With [`Preset::Paper`](crate::Preset::Paper) it is any of the largest,
    /// and finding it takes time in proportion to the bound.
    ///
    /// # Errors
    /// As for [`send`](Self::send).
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::bounded(1);
    /// assert_eq!(tx.force_send(5, "bulk"), Ok(None));
    /// assert_eq!(tx.force_send(1, "urgent"), Ok(Some((5, "bulk"))));
    /// assert_eq!(tx.force_send(9, "late"), Ok(Some((9, "late"))));
    /// assert_eq!(rx.recv(), Ok((1, "urgent")));
    /// ```
    #[expect(clippy::type_complexity, reason = "an alias would hide what comes back")]
    pub fn force_send(&self, key: K, value: V) -> Result<Option<(K, V)>, SendError<(K, V)>> {
        self.shared.force(key, &mut Some(value))
    }

    /// Sends all of `items`, in order, and waits for room as [`send`](Self::send) does. While there
    /// is room, it takes one lock for many. Receivers can start on a large batch before it is all in.
    ///
    /// # Errors
    /// As for [`send`](Self::send). The items that were not sent are still in `items`.
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// tx.send_batch(&mut vec![(2, 'b'), (1, 'a')]).unwrap();
    /// assert_eq!(rx.recv(), Ok((1, 'a')));
    /// ```
    pub fn send_batch(&self, items: &mut Vec<(K, V)>) -> Result<(), SendError<()>> {
        self.shared.send_batch(items)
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
        self.send_by(key, value, || Instant::now().checked_add(timeout))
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
        self.send_by(key, value, || Some(deadline))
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
        SendFuture::new(&self.shared, Outgoing::new(key, value))
    }

    /// A clone whose items prefer the receivers of `domain`, or `None` if the channel's
    /// [`Topology`](crate::Topology) has no such domain. Name the one where a job's data lies. An item
    /// goes elsewhere rather than wait. Its clones keep the domain.
    ///
    /// With several domains, a default channel is relaxed for good once such a sender has sent. One with
    /// [`Exact`](crate::Preset::Exact) stays exact, and only wakes that domain's receivers first.
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// tx.in_domain(0).unwrap().send(1, "job").unwrap();
    /// assert_eq!(rx.recv(), Ok((1, "job")));
    /// assert!(tx.in_domain(usize::MAX).is_none());
    /// ```
    #[must_use]
    pub fn in_domain(&self, domain: usize) -> Option<Self> {
        let mut sender = self.clone();
        sender.shared.keep_to(domain).then_some(sender)
    }

    #[inline]
    fn send_by(
        &self,
        key: K,
        value: V,
        deadline: impl FnOnce() -> Option<Instant>,
    ) -> Result<(), SendTimeoutError<(K, V)>> {
        match self.shared.place(key, deadline) {
            Ok(key) => self.shared.put(key, value),
            Err(key) => self.shared.turn_away(SendTimeoutError::Timeout, key, value),
        }
    }
}

impl<K: Key, V: Send> Drop for Sender<K, V> {
    fn drop(&mut self) {
        if self.leave() {
            self.close();
        }
    }
}
