//! The receiving end as a [`Stream`].

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::Stream;

use super::Receiver;
use super::future::{opaque_debug, poll_item};
use super::receiving::ItemWait;
use super::shared::Shared;
use super::wait::Kind;
use crate::Key;

/// A channel's items as a [`Stream`]. It counts as a receiver. It holds back nothing when it is no
/// longer polled.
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
    waiter: ItemWait<K, V>,
    receiver: Receiver<K, V>,
}

impl<K: Key, V: Send> Receiver<K, V> {
    /// The items as a `Stream`, which ends when the channel is closed and empty. An item can wake
    /// every waiting stream, so give a large set of tasks [`recv_async`](Self::recv_async) instead.
    pub fn into_stream(self) -> RecvStream<K, V> {
        RecvStream { waiter: Shared::item_wait(), receiver: self }
    }

    /// [`into_stream`](Self::into_stream) on a clone of this receiver.
    pub fn stream(&self) -> RecvStream<K, V> {
        self.clone().into_stream()
    }
}

impl<K: Key, V: Send> Stream for RecvStream<K, V> {
    type Item = (K, V);

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<(K, V)>> {
        let Self { waiter, receiver } = self.get_mut();
        poll_item(&receiver.shared, waiter, context, Kind::Stream)
    }
}

// A panic leaves the channel consistent.
impl<K: Key, V: Send> UnwindSafe for RecvStream<K, V> {}
impl<K: Key, V: Send> RefUnwindSafe for RecvStream<K, V> {}

opaque_debug!(RecvStream);
