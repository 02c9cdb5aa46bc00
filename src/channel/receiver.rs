//! The receiving end.

use std::future::poll_fn;
use std::time::{Duration, Instant};

use super::shared::Shared;
use super::wait::{Caller, Kind, cooperate};
use super::{RecvError, RecvFuture, RecvTimeoutError, TryRecvError};
use crate::Key;

/// The receiving end of a channel. Clone it or share it; each item goes to one receiver. Dropping
/// the last one closes the channel and drops its items.
pub struct Receiver<K: Key, V: Send> {
    pub(super) shared: Shared<K, V>,
}

impl<K: Key, V: Send> Receiver<K, V> {
    /// Takes the next item, and sleeps until there is one. A domain's sleeping receivers are woken
    /// in the order of their arrival, but one that is awake may take an item first.
    ///
    /// # Errors
    /// If the channel is closed and has no items left.
    #[inline]
    pub fn recv(&self) -> Result<(K, V), RecvError> {
        let mut item = None;
        self.shared.receive(|| None, |permit| self.shared.pop_into(permit, &mut item));
        self.shared.received(item.is_some().into());
        item.ok_or(RecvError)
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
        let mut item = None;
        let ended = self.shared.try_receive(|permit| self.shared.pop_into(permit, &mut item));
        self.shared.received(item.is_some().into());
        item.ok_or(if ended { TryRecvError::Disconnected } else { TryRecvError::Empty })
    }

    /// Takes the next item if there is one now, and `accept` is true of its key. It is
    /// [`MultiQueue::pop_if`](crate::MultiQueue::pop_if) for a channel, so `accept` must be short,
    /// and must not use the channel.
    ///
    /// # Panics
    /// If `accept` does. The item stays queued.
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// tx.send(5, "bulk").unwrap();
    /// assert_eq!(rx.try_recv_if(|&class| class == 0), None);
    /// assert_eq!(rx.try_recv_if(|&class| class <= 5), Some((5, "bulk")));
    /// ```
    pub fn try_recv_if(&self, mut accept: impl FnMut(&K) -> bool) -> Option<(K, V)> {
        let (shared, mut item) = (&self.shared, None);
        let mut taken = scopeguard::guard(false, |taken| shared.took(taken.into()));
        shared.try_receive(|_| {
            item = shared.with_cursor(|cursor| shared.queue().pop_if_with(cursor, &mut accept));
            *taken = item.is_some();
            *taken
        });
        item
    }

    /// The smallest key seen, or `None` if the channel is empty. The item stays where it is, so
    /// another receiver may take it at any time.
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// tx.send(2, 'b').and(tx.send(1, 'a')).unwrap();
    /// assert_eq!((rx.peek_key(), rx.len()), (Some(1), 2));
    /// ```
    pub fn peek_key(&self) -> Option<K>
    where
        K: Clone,
    {
        self.shared.queue().peek_key()
    }

    /// Waits for an item, and then takes those that are there, up to `most` in all. It puts them
    /// onto the end of `items`, and says how many. If `most` is 0, it gives 0 at once.
    ///
    /// # Errors
    /// As for [`recv`](Self::recv).
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// tx.send(2, 'b').and(tx.send(1, 'a')).unwrap();
    /// let mut items = Vec::new();
    /// assert_eq!(rx.recv_batch(&mut items, 10), Ok(2));
    /// assert_eq!(items, [(1, 'a'), (2, 'b')]);
    /// ```
    pub fn recv_batch(&self, items: &mut Vec<(K, V)>, most: usize) -> Result<usize, RecvError> {
        let before = items.len();
        self.shared.receive_batch(items, most, |pop| self.shared.receive(|| None, pop));
        batch_result(items.len() - before, most)
    }

    /// [`recv_batch`](Self::recv_batch) for async code. It is safe to cancel.
    ///
    /// # Errors
    /// As for [`recv`](Self::recv).
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// tx.send(1, 'a').unwrap();
    /// let mut items = Vec::new();
    /// assert_eq!(futures_lite::future::block_on(rx.recv_batch_async(&mut items, 10)), Ok(1));
    /// ```
    pub async fn recv_batch_async(
        &self,
        items: &mut Vec<(K, V)>,
        most: usize,
    ) -> Result<usize, RecvError> {
        let (shared, before, mut waiter) = (&self.shared, items.len(), Shared::item_wait());
        let mut poll = |caller: Caller<'_>| {
            shared.receive_batch(items, most, |pop| shared.poll_receive(&mut waiter, caller, pop))
        };
        poll_fn(|context| cooperate(context, Kind::Future, &mut poll)).await;
        batch_result(items.len() - before, most)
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

    /// A clone that counts as being in `domain`, wherever its thread runs, or `None` if the channel's
    /// [`Topology`](crate::Topology) has no such domain. It is woken first for that domain's items, and
    /// takes others when their own receivers are busy. Its clones keep the domain.
    ///
    /// A plain receiver is in the domain that its thread runs in.
    ///
    /// ```
    /// let (tx, rx) = numaq::channel::unbounded();
    /// let worker = rx.in_domain(0).unwrap();
    /// tx.send(1, "job").unwrap();
    /// assert_eq!(worker.recv(), Ok((1, "job")));
    /// ```
    #[must_use]
    pub fn in_domain(&self, domain: usize) -> Option<Self> {
        let mut receiver = self.clone();
        receiver.shared.keep_to(domain).then_some(receiver)
    }

    /// For the C interface, and no part of the API. The item of each send is visible after this call, or
    /// else that send ends seeing what the caller did before.
    #[doc(hidden)]
    pub fn meet_senders(&self) {
        self.shared.item_supply().barrier();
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

    #[inline]
    fn recv_by(
        &self,
        deadline: impl FnOnce() -> Option<Instant>,
    ) -> Result<(K, V), RecvTimeoutError> {
        let mut item = None;
        let ended = self.shared.receive(deadline, |permit| self.shared.pop_into(permit, &mut item));
        self.shared.received(item.is_some().into());
        item.ok_or(if ended { RecvTimeoutError::Disconnected } else { RecvTimeoutError::Timeout })
    }
}

impl<K: Key, V: Send> Drop for Receiver<K, V> {
    fn drop(&mut self) {
        if self.leave() {
            self.close();
            // An item may hold something that its sender waits for, such as a reply channel.
            self.shared.drop_items();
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

/// A batch that could have had an item ends without one only if the channel is closed and empty.
#[inline]
fn batch_result(count: usize, most: usize) -> Result<usize, RecvError> {
    if count > 0 || most == 0 { Ok(count) } else { Err(RecvError) }
}
