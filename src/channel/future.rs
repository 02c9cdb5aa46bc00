//! The async forms of send and receive.
//!
//! An item enters or leaves the channel only in the poll that returns `Ready`, so a future that is
//! dropped while pending has done nothing.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::Stream;

use super::shared::{Parcel, Shared};
use super::signal::Listener;
use super::{Receiver, RecvError, SendError};
use crate::Key;

/// A send in progress. Dropping it while it is pending drops its item, which was not sent; to keep
/// the item, poll it by reference and call [`into_inner`](Self::into_inner).
#[must_use = "futures do nothing unless they are awaited"]
pub struct SendFuture<'a, K, V> {
    shared: &'a Shared<K, V>,
    parcel: Parcel<K, V>,
    waiting: Option<Listener>,
}

impl<'a, K, V> SendFuture<'a, K, V> {
    pub(super) fn new(shared: &'a Shared<K, V>, parcel: Parcel<K, V>) -> Self {
        Self { shared, parcel, waiting: None }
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
        self.parcel.item
    }
}

// The item is only ever moved, never pinned.
impl<K, V> Unpin for SendFuture<'_, K, V> {}

impl<K: Key, V: Send> Future for SendFuture<'_, K, V> {
    type Output = Result<(), SendError<(K, V)>>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { shared, parcel, waiting } = self.get_mut();
        let signal = shared.room_for(parcel);
        let mut attempt = || shared.attempt_send(parcel);
        match signal {
            Some(signal) => signal.poll(waiting, context, attempt),
            None => Poll::Ready(attempt().expect("an unbounded channel is never full")),
        }
    }
}

/// A receive in progress. Dropping it loses no item, and passes on a wake-up that it had not used.
#[must_use = "futures do nothing unless they are awaited"]
pub struct RecvFuture<'a, K, V> {
    shared: &'a Shared<K, V>,
    waiting: Option<Listener>,
}

impl<'a, K, V> RecvFuture<'a, K, V> {
    pub(super) fn new(shared: &'a Shared<K, V>) -> Self {
        Self { shared, waiting: None }
    }
}

impl<K: Key, V: Send> Future for RecvFuture<'_, K, V> {
    type Output = Result<(K, V), RecvError>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { shared, waiting } = self.get_mut();
        shared.for_receivers.poll(waiting, context, || shared.attempt_recv())
    }
}

/// A channel's items as a [`Stream`]. It counts as a receiver.
///
/// ```
/// use futures_lite::{StreamExt, future::block_on};
///
/// let (tx, rx) = numaq::channel::unbounded();
/// tx.send(2, 'b').and(tx.send(1, 'a')).unwrap();
/// drop(tx);
/// assert_eq!(block_on(rx.into_stream().collect::<Vec<_>>()), [(1, 'a'), (2, 'b')]);
/// ```
#[must_use = "streams do nothing unless they are polled"]
pub struct RecvStream<K: Key, V: Send> {
    receiver: Receiver<K, V>,
    waiting: Option<Listener>,
}

impl<K: Key, V: Send> RecvStream<K, V> {
    pub(super) fn new(receiver: Receiver<K, V>) -> Self {
        Self { receiver, waiting: None }
    }
}

impl<K: Key, V: Send> Stream for RecvStream<K, V> {
    type Item = (K, V);

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<(K, V)>> {
        let Self { receiver: Receiver { shared }, waiting } = self.get_mut();
        shared.for_streams.poll(waiting, context, || shared.attempt_recv()).map(Result::ok)
    }
}

macro_rules! opaque_debug {
    ($($name:ident $(<$lifetime:lifetime>)?),*) => {$(
        impl<K: Key, V: Send> fmt::Debug for $name<$($lifetime,)? K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque_debug!(SendFuture<'_>, RecvFuture<'_>, RecvStream);
