//! Waiting, by thread or by task, until an attempt succeeds.

use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use event_listener::{Event, EventListener, Listener as _};

use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicUsize, Backoff, fence};

/// Tells waiters that an attempt may now succeed.
///
/// A waiter registers, fences, and attempts once more. A notifier makes its change, fences, and
/// looks for waiters. So either the attempt sees the change, or the notifier sees the waiter.
#[derive(Default)]
pub struct Signal {
    event: Event,
    /// Lets a notifier skip the event, and its mutex, when nobody waits.
    waiters: Arc<AtomicUsize>,
}

/// Proof that the calling thread has fenced since its change.
#[derive(Clone, Copy)]
pub struct Fenced(());

impl Fenced {
    #[inline]
    pub fn now() -> Self {
        fence(SeqCst);
        Self(())
    }
}

/// A waiter's registration. If it is dropped with a wake-up unused, another waiter gets that.
pub struct Listener {
    listener: EventListener,
    _counted: Counted,
}

struct Counted(Arc<AtomicUsize>);

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Signal {
    /// Wakes one more waiter.
    #[inline]
    pub fn wake_one(&self, _: Fenced) {
        if self.waiters.load(Relaxed) > 0 {
            self.event.notify_additional(1);
        }
    }

    #[inline]
    pub fn wake_all(&self, _: Fenced) {
        if self.waiters.load(Relaxed) > 0 {
            self.event.notify(usize::MAX);
        }
    }

    fn listen(&self) -> Listener {
        self.waiters.fetch_add(1, Relaxed);
        let listener =
            Listener { listener: self.event.listen(), _counted: Counted(self.waiters.clone()) };
        fence(SeqCst);
        listener
    }

    /// Repeats `attempt` until it gives a result, asleep in between, or `None` after the deadline.
    pub fn block<T>(
        &self,
        deadline: Option<Instant>,
        mut attempt: impl FnMut() -> Option<T>,
    ) -> Option<T> {
        let expired = || deadline.is_some_and(|deadline| Instant::now() >= deadline);
        // Sleeping and waking take microseconds, and on a busy channel the wait is shorter.
        let backoff = Backoff::default();
        loop {
            if let Some(result) = attempt() {
                return Some(result);
            } else if expired() {
                return None;
            } else if !cfg!(loom) && !backoff.is_long() {
                backoff.wait::<u8>();
                continue;
            }
            let Listener { listener, _counted } = self.listen();
            if let Some(result) = attempt() {
                return Some(result);
            }
            match deadline {
                #[cfg(not(loom))]
                Some(deadline) => _ = listener.wait_deadline(deadline),
                _ => listener.wait(),
            }
        }
    }

    /// The same for a task, which keeps its registration in `waiting` between polls.
    pub fn poll<T>(
        &self,
        waiting: &mut Option<Listener>,
        context: &mut Context<'_>,
        mut attempt: impl FnMut() -> Option<T>,
    ) -> Poll<T> {
        loop {
            if let Some(result) = attempt() {
                *waiting = None;
                return Poll::Ready(result);
            }
            match waiting {
                None => *waiting = Some(self.listen()),
                Some(Listener { listener, .. }) => {
                    ready!(Pin::new(listener).poll(context));
                    *waiting = None;
                }
            }
        }
    }
}
