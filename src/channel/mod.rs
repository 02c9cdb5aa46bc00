//! A priority channel: many senders and receivers that block, time out or await, in any mix.
//!
//! Names and errors follow crossbeam-channel and flume.
//!
//! - While one thread at a time receives, the order is **exact**, at any load and with any number
//!   of senders. The smallest key comes first, and equal keys come in the order in which they were
//!   sent.
//! - When receivers keep colliding with each other, or wait in several domains, it **relaxes**. A
//!   receiver then gets one of the smallest keys, and equal keys come in any order. If you need the
//!   order at any price, choose [`Exact`](crate::Preset::Exact) with a [`Builder`].
//! - A relaxed channel keeps an item **at home**, in the domain that sent it, unless it would have to
//!   wait there. [`Sender::in_domain`] names another domain, and relaxes the channel to do so.
//! - Waiting is **fair**. A domain's receivers are woken in order of arrival, and senders by key and
//!   then by arrival. A thread that is awake may go first, but not for long. Every future is safe to
//!   cancel.
//!
//! | To | Use |
//! | --- | --- |
//! | Push back, or shed the worst item | [`bounded`], [`Sender::force_send`], [`Builder::headroom`] |
//! | Cancel or promote items | [`Sender::remove`], [`Sender::retain`] |
//! | Look before taking | [`Receiver::peek_key`], [`Receiver::try_recv_if`] |
//! | Run a job near its data | [`Sender::in_domain`], [`Receiver::in_domain`] |
//! | Deliver at a set time | [`Receiver::recv_due`] |
//! | Move many items at once | [`Sender::send_batch`], [`Receiver::recv_batch`] |
//! | Use a `Stream` or a `Sink` | [`Receiver::into_stream`], [`Sender::into_sink`] |
//! | Shut down | [`Sender::close`], [`Sender::wait_closed`] |
//!
//! On tokio, turn on the feature `tokio`. The futures then take part in its cooperative budget, so
//! a task that drains a backlog lets other tasks and timers run.
//!
//! Every form of send and receive, `try_` and async too, waits while another thread holds a lock
//! that it needs. That is a matter of nanoseconds unless the holder is preempted or in `retain`.
//!
//! ```
//! let (tx, rx) = numaq::channel::bounded::<u64, String>(1024);
//! tx.send(2, "later".into())?;
//! tx.send(1, "sooner".into())?;
//! drop(tx);
//! assert_eq!(rx.recv()?, (1, "sooner".into()));
//! assert_eq!(rx.recv()?, (2, "later".into()));
//! assert!(rx.recv().is_err());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// The API's pages show methods in the order of their modules.
mod receiver;
mod sender;

mod builder;
mod ceiling;
mod clock;
mod due;
mod due_receiver;
mod end;
mod error;
mod future;
mod items;
#[cfg(all(test, loom))]
mod loom_tests;
mod pending;
mod places;
mod receiving;
mod saturation;
mod sending;
mod shards;
mod shared;
mod shedding;
mod sink;
mod stream;
mod timers;
mod tuning;
mod wait;

pub use builder::{Builder, bounded, builder, unbounded};
pub use due_receiver::DueReceiver;
pub use error::{
    RecvError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
};
pub use future::{RecvFuture, SendFuture};
#[cfg(not(feature = "traced"))]
pub(crate) use places::Places;
pub use receiver::{IntoIter, Receiver};
pub use sender::Sender;
pub use sink::SendSink;
pub use stream::RecvStream;
