//! Receiving each item when the time in its key has come.
//!
//! A receiver that finds nothing due waits to become the *leader*, which alone watches the queue. The
//! leader sleeps until the smallest key is due, and sets an alarm that a send of a smaller key rings.
//! If that item is removed, the leader finds nothing when it wakes, and sleeps for the next.

use std::future::{Future, poll_fn};
use std::pin::pin;
use std::task::Poll;
use std::time::Instant;

use scopeguard::{defer, guard};

use super::RecvError;
use super::shared::Shared;
use super::timers::Timers;
use super::wait::{Caller, Kind, Request, TaskWait, cooperate};
use crate::Key;
use crate::sync::shield::PanicGuard;

/// A key that is ordered by a time before all else.
pub trait Timed: Key {
    fn due(&self) -> Instant;
}

impl Timed for Instant {
    fn due(&self) -> Instant {
        *self
    }
}

impl<T: Key> Timed for (Instant, T) {
    fn due(&self) -> Instant {
        self.0
    }
}

/// The time by a task's clock, if that can be read. It need not be the real one.
fn runtime_now() -> Option<Instant> {
    #[cfg(feature = "tokio")]
    if tokio::runtime::Handle::try_current().is_ok() {
        return Some(tokio::time::Instant::now().into_std());
    }
    None
}

/// Waits until the task has some of its budget, and calls `take` once. Only an item spends any.
fn try_within_budget<T>(mut take: impl FnMut() -> Option<T>) -> impl Future<Output = Option<T>> {
    poll_fn(move |context| {
        let mut answer = Poll::Pending;
        _ = cooperate(context, Kind::Future, |_| {
            answer = Poll::Ready(take());
            matches!(answer, Poll::Ready(Some(_)))
        });
        answer
    })
}

impl<K: Timed, V: Send> Shared<K, V> {
    fn pop_due(&self, now: Instant) -> Option<(K, V)> {
        let mut taken = guard(0, |taken| self.took(taken));
        self.queue().pop_unless_refused(|key| key.due() <= now).inspect(|_| *taken = 1)
    }

    /// Sets the alarm, and gives the time to look again if it does not ring.
    fn set_alarm(&self) -> Result<Option<Instant>, RecvError> {
        self.timers.alarm.set();
        {
            let _panics = PanicGuard::new();
            self.item_supply().barrier();
        }
        let closed = self.is_closed();
        match self.queue().peek_with(|key| (key.due(), key.summarized())) {
            Some((due, summary)) => {
                // An equal summary can hide an earlier time only centuries from now.
                self.timers.alarm.lower(summary);
                Ok(Some(due))
            }
            None if closed => Err(RecvError),
            None => Ok(None),
        }
    }

    /// Takes a due item without waiting for the lead, unless the leader starves.
    fn overtake(&self, now: Instant) -> Option<(K, V)> {
        let lead = &self.timers.lead;
        (!lead.starves()).then(|| self.pop_due(now))?.inspect(|_| lead.note_overtaking())
    }

    pub fn receive_due(&self) -> Result<(K, V), RecvError> {
        if let Some(item) = self.overtake(Instant::now()) {
            return Ok(item);
        }
        let Timers { lead, alarm } = &self.timers;
        lead.supply().block(Request::in_domain(0), None, &mut |_| lead.take());
        defer!(lead.pass());
        loop {
            if let Some(item) = self.pop_due(Instant::now()) {
                return Ok(item);
            }
            lead.note_miss();
            alarm
                .supply()
                .block(Request::in_domain(0), self.set_alarm()?, &mut |_| alarm.has_rung());
        }
    }

    pub async fn receive_due_async<F: Future>(
        &self,
        mut sleep_until: impl FnMut(Instant) -> F,
    ) -> Result<(K, V), RecvError> {
        if let Some(item) = try_within_budget(|| self.overtake(runtime_now()?)).await {
            return Ok(item);
        }
        let Timers { lead, alarm } = &self.timers;
        let mut waiter = TaskWait::new(|shared: &Self| shared.timers.lead.supply());
        // Getting the lead is no progress, so it spends nothing of the budget.
        poll_fn(|context| {
            let caller = Caller::task(Kind::Future, context);
            if waiter.poll(self, caller, &mut |_| lead.take()) {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
        defer!(lead.pass());
        // The latest time that the caller's timer has said to have come.
        let mut reached = None;
        loop {
            if let Some(item) =
                try_within_budget(move || self.pop_due(reached.max(runtime_now())?)).await
            {
                return Ok(item);
            }
            lead.note_miss();
            let due = self.set_alarm()?;
            let mut sleep = pin!(due.map(&mut sleep_until));
            let mut waiter = TaskWait::new(|shared: &Self| shared.timers.alarm.supply());
            let mut is_due = false;
            poll_fn(|context| {
                // A timer that has ended must not be polled again, if the budget holds this back.
                is_due = is_due
                    || sleep
                        .as_mut()
                        .as_pin_mut()
                        .is_some_and(|sleep| sleep.poll(context).is_ready());
                cooperate(context, Kind::Future, |caller| {
                    is_due || waiter.poll(self, caller, &mut |_| alarm.has_rung())
                })
            })
            .await;
            reached = reached.max(due.filter(|_| is_due));
        }
    }
}
