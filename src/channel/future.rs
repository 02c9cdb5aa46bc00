//! The async forms of send and receive.
//!
//! An item enters or leaves the channel only in the poll that returns `Ready`, so a future that is
//! dropped while pending has done nothing.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::pending::PendingKey;
use super::receiving::ItemWait;
use super::sending::take;
use super::shared::Shared;
use super::wait::{Kind, cooperate};
use super::{RecvError, SendError};
use crate::Key;

/// An item that a task is sending. It has both its key and its value, or neither.
pub struct Outgoing<K, V> {
    key: Option<PendingKey<K, V>>,
    value: Option<V>,
}

// The item is only ever moved, never pinned.
impl<K, V> Unpin for Outgoing<K, V> {}

impl<K: Key, V: Send> Outgoing<K, V> {
    pub const EMPTY: Self = Self { key: None, value: None };

    #[inline]
    pub fn new(key: K, value: V) -> Self {
        Self { key: Some(PendingKey::Fresh(key)), value: Some(value) }
    }

    pub fn is_empty(&self) -> bool {
        self.key.is_none()
    }

    #[inline]
    pub fn poll(
        &mut self,
        shared: &Shared<K, V>,
        context: &mut Context<'_>,
        kind: Kind,
    ) -> Poll<Result<(), SendError<(K, V)>>> {
        ready!(cooperate(context, kind, |caller| shared.poll_place(&mut self.key, caller)));
        Poll::Ready(shared.put(take(&mut self.key).into_key(), take(&mut self.value)))
    }
}

#[inline]
pub fn poll_item<K: Key, V: Send>(
    shared: &Shared<K, V>,
    waiter: &mut ItemWait<K, V>,
    context: &mut Context<'_>,
    kind: Kind,
) -> Poll<Option<(K, V)>> {
    let mut item = None;
    let pop = |permit| shared.pop_into(permit, &mut item);
    ready!(cooperate(context, kind, |caller| shared.poll_receive(waiter, caller, pop)));
    shared.received(item.is_some().into());
    Poll::Ready(item)
}

/// A send in progress. Dropping it while it is pending drops its item, which was not sent; to keep
/// the item, poll it by reference and call [`into_inner`](Self::into_inner).
///
/// If it is kept but no longer polled, it holds back at most one place from waiting senders.
#[must_use = "futures do nothing unless they are awaited"]
pub struct SendFuture<'a, K, V> {
    shared: &'a Shared<K, V>,
    outgoing: Outgoing<K, V>,
}

impl<'a, K, V> SendFuture<'a, K, V> {
    pub(super) fn new(shared: &'a Shared<K, V>, outgoing: Outgoing<K, V>) -> Self {
        Self { shared, outgoing }
    }

    /// Cancels the send and gives the item back, or `None` if the future has already completed.
    ///
    /// ```
    /// use futures_lite::future::{block_on, poll_once};
    ///
    /// let (tx, _rx) = numaq::channel::bounded(1);
    /// tx.send(1, 'a').unwrap();
    /// let mut second = tx.send_async(2, 'b');
    /// assert!(block_on(poll_once(&mut second)).is_none());
    /// assert_eq!(second.into_inner(), Some((2, 'b')));
    /// ```
    pub fn into_inner(self) -> Option<(K, V)> {
        self.outgoing.key.map(PendingKey::into_key).zip(self.outgoing.value)
    }
}

impl<K: Key, V: Send> Future for SendFuture<'_, K, V> {
    type Output = Result<(), SendError<(K, V)>>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { shared, outgoing } = self.get_mut();
        outgoing.poll(shared, context, Kind::Future)
    }
}

/// A receive in progress. Dropping it loses no item, and passes its turn on.
///
/// If it is kept but no longer polled, it holds back at most one item from waiting receivers.
#[must_use = "futures do nothing unless they are awaited"]
pub struct RecvFuture<'a, K, V> {
    shared: &'a Shared<K, V>,
    waiter: ItemWait<K, V>,
}

impl<'a, K: Key, V: Send> RecvFuture<'a, K, V> {
    pub(super) fn new(shared: &'a Shared<K, V>) -> Self {
        Self { shared, waiter: Shared::item_wait() }
    }
}

impl<K: Key, V: Send> Future for RecvFuture<'_, K, V> {
    type Output = Result<(K, V), RecvError>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { shared, waiter } = self.get_mut();
        poll_item(shared, waiter, context, Kind::Future).map(|item| item.ok_or(RecvError))
    }
}

/// Shows only the name of a type.
macro_rules! opaque_debug {
    ($($name:ident $(<$lifetime:lifetime>)?),*) => {$(
        impl<K: Key, V: Send> std::fmt::Debug for $name<$($lifetime,)? K, V> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

pub(super) use opaque_debug;

opaque_debug!(SendFuture<'_>, RecvFuture<'_>);
