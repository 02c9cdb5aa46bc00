//! The sending end as a [`Sink`].

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_sink::Sink;

use super::future::{Outgoing, opaque_debug};
use super::wait::{Kind, cooperate};
use super::{SendError, Sender};
use crate::Key;

/// A channel as a [`Sink`] of `(key, value)`. It counts as a sender until it is closed or dropped.
///
/// It may hold one item until it is flushed. Dropping it before that drops the item.
///
/// ```
/// use futures_util::{StreamExt, stream};
///
/// let (tx, rx) = numaq::channel::unbounded();
/// let items = stream::iter([(2, 'b'), (1, 'a')]).map(Ok);
/// futures_lite::future::block_on(items.forward(tx.into_sink()))?;
/// assert_eq!(Vec::from_iter(rx), [(1, 'a'), (2, 'b')]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "sinks do nothing unless they are given items"]
pub struct SendSink<K: Key, V: Send> {
    outgoing: Outgoing<K, V>,
    /// `None` once the sink is closed.
    sender: Option<Sender<K, V>>,
    /// It has said that it is ready since its last item. Saying so again spends nothing of tokio's budget.
    is_ready: bool,
}

impl<K: Key, V: Send> Sender<K, V> {
    /// This sender as a `Sink`. See [`SendSink`] for an example.
    pub fn into_sink(self) -> SendSink<K, V> {
        SendSink { outgoing: Outgoing::EMPTY, sender: Some(self), is_ready: false }
    }
}

opaque_debug!(SendSink);

impl<K: Key, V: Send> Sink<(K, V)> for SendSink<K, V> {
    type Error = SendError<(K, V)>;

    fn poll_ready(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(), Self::Error>> {
        if !self.outgoing.is_empty() {
            ready!(self.as_mut().poll_flush(context))?;
        } else if !self.is_ready {
            ready!(cooperate(context, Kind::Stream, |_| true));
        }
        self.is_ready = true;
        Poll::Ready(Ok(()))
    }

    /// # Panics
    /// If `poll_ready` has not succeeded since the last item.
    fn start_send(self: Pin<&mut Self>, (key, value): (K, V)) -> Result<(), Self::Error> {
        let Self { outgoing, sender, is_ready } = self.get_mut();
        *is_ready = false;
        assert!(outgoing.is_empty(), "a sink was given an item before it was ready");
        match sender {
            None => Err(SendError::Disconnected((key, value))),
            Some(Sender { shared }) if shared.take_stock(1) => shared.put(key, value),
            Some(_) => {
                *outgoing = Outgoing::new(key, value);
                Ok(())
            }
        }
    }

    fn poll_flush(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(), Self::Error>> {
        match self.get_mut() {
            Self { outgoing, sender: Some(sender), .. } if !outgoing.is_empty() => {
                outgoing.poll(&sender.shared, context, Kind::Stream)
            }
            _ => Poll::Ready(Ok(())),
        }
    }

    /// Flushes, and then lets go of the channel, which stays open if it has other senders.
    fn poll_close(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(), Self::Error>> {
        let flushed = ready!(self.as_mut().poll_flush(context));
        self.sender = None;
        Poll::Ready(flushed)
    }
}
