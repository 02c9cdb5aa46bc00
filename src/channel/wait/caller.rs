//! The three kinds of waiter, and how each is woken.

use std::task::{Context, Poll, Waker};

use crate::host;
use crate::sync::shield::{PanicGuard, shield};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// It is sure to act on a wake-up.
    Thread,
    /// It acts on a wake-up or is dropped, though it may be slow to do either.
    Future,
    /// A stream or a sink. It outlives the call that polled it, and may never be polled again.
    Stream,
}

/// Who asks for a turn.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub kind: Kind,
    /// `None` for the calling thread.
    waker: Option<&'a Waker>,
}

pub enum Sleeper {
    Thread(host::Thread),
    Task(Waker),
}

impl<'a> Caller<'a> {
    pub const THREAD: Self = Self { kind: Kind::Thread, waker: None };

    pub fn task(kind: Kind, context: &Context<'a>) -> Self {
        Self { kind, waker: Some(context.waker()) }
    }

    pub fn sleeper(self) -> Sleeper {
        self.waker
            .map_or_else(|| Sleeper::Thread(host::current()), |waker| Sleeper::Task(waker.clone()))
    }
}

impl Sleeper {
    pub fn wake(self) {
        match self {
            Self::Thread(thread) => thread.unpark(),
            Self::Task(waker) => {
                // The caller is in the middle of somebody else's send or receive.
                let _panics = PanicGuard::new();
                shield(|| waker.wake());
            }
        }
    }
}

/// Polls if the task has some of tokio's budget left, and spends one unit if the poll is ready.
#[cfg(feature = "tokio")]
#[inline]
pub fn cooperate(
    context: &mut Context<'_>,
    kind: Kind,
    poll: impl FnOnce(Caller<'_>) -> bool,
) -> Poll<()> {
    let budget = std::task::ready!(tokio::task::coop::poll_proceed(context));
    if !poll(Caller::task(kind, context)) {
        return Poll::Pending;
    }
    budget.made_progress();
    Poll::Ready(())
}

/// Polls. With the feature `tokio`, this is where a task gives up its thread.
#[cfg(not(feature = "tokio"))]
#[inline]
pub fn cooperate(
    context: &mut Context<'_>,
    kind: Kind,
    poll: impl FnOnce(Caller<'_>) -> bool,
) -> Poll<()> {
    if poll(Caller::task(kind, context)) { Poll::Ready(()) } else { Poll::Pending }
}
