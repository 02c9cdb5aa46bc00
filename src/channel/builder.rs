//! Making channels.

use std::cell::Cell;
use std::fmt;
use std::num::NonZero;
use std::time::{Duration, Instant};

use super::places::IsUrgent;
use super::shared::Shared;
use super::{Receiver, Sender};
use crate::queue::builder::invalid;
use crate::{BuildError, Key, MultiQueue, Preset, Topology, TopologyError};

/// A channel that holds at most `bound` items. Senders wait while it is full.
///
/// # Panics
/// If [`Builder::build`] fails, as it does for a bound of 0.
#[track_caller]
pub fn bounded<K: Key, V: Send>(bound: usize) -> (Sender<K, V>, Receiver<K, V>) {
    built(builder().bound(bound))
}

/// A channel whose senders never wait.
///
/// # Panics
/// If [`Builder::build`] fails.
#[track_caller]
pub fn unbounded<K: Key, V: Send>() -> (Sender<K, V>, Receiver<K, V>) {
    built(builder())
}

#[track_caller]
fn built<K: Key, V: Send>(builder: Builder<K, V>) -> (Sender<K, V>, Receiver<K, V>) {
    match builder.build() {
        Ok(ends) => ends,
        Err(error) => fail(error),
    }
}

#[cold]
#[track_caller]
fn fail(error: BuildError) -> ! {
    panic!("cannot make a channel: {error}")
}

/// Settings for a new channel.
pub fn builder<K: Key, V: Send>() -> Builder<K, V> {
    Builder { queue: MultiQueue::builder(), bound: None, headroom: 0, is_urgent: None }
}

/// Settings for a channel.
///
/// ```
/// use numaq::{MultiQueue, channel};
///
/// let (tx, _rx) = channel::builder::<u8, &str>()
///     .queue(MultiQueue::builder().threads(4))
///     .bound(2)
///     .headroom(1, |&class| class == 0)
///     .build()?;
/// tx.try_send(5, "bulk")?;
/// assert!(tx.try_send(5, "more bulk").is_err());
/// tx.try_send(0, "urgent")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Builder<K, V> {
    queue: crate::Builder<K, V>,
    bound: Option<usize>,
    headroom: usize,
    is_urgent: Option<IsUrgent<K>>,
}

impl<K: Key, V: Send> Builder<K, V> {
    /// The settings of the queue behind the channel. Its preset is [`Adaptive`](Preset::Adaptive) unless
    /// these name another.
    pub fn queue(mut self, settings: crate::Builder<K, V>) -> Self {
        self.queue = settings;
        self
    }

    /// The most items that the channel holds, at least 1. By default there is no bound.
    pub fn bound(mut self, items: usize) -> Self {
        self.bound = Some(items);
        self
    }

    /// Keeps the last `items` places within the bound for keys that are `urgent`. Other keys find
    /// the channel full that much sooner, so bulk work cannot lock urgent work out. Of waiting senders,
    /// those with urgent keys go first.
    ///
    /// [`Sender::force_send`] asks `urgent` about queued keys while their slot is locked, so it must be
    /// short, and must not use the channel.
    pub fn headroom(
        mut self,
        items: usize,
        urgent: impl Fn(&K) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.headroom = items;
        self.is_urgent = Some(Box::new(urgent));
        self
    }

    /// Makes the channel.
    ///
    /// # Errors
    /// If the bound is 0, the headroom is not below a bound, or the queue cannot be built.
    #[expect(clippy::type_complexity, reason = "the pair is what users of channels know")]
    pub fn build(self) -> Result<(Sender<K, V>, Receiver<K, V>), BuildError> {
        let bound = check_bound(self.bound, self.is_urgent.is_some().then_some(self.headroom))?;
        let mut queue = self.queue.default_preset(Preset::Adaptive).separate_pushes();
        if !queue.has_topology() {
            queue = queue.topology(recent_topology()?);
        }
        let shared = Shared::new(queue.build()?, bound, self.headroom, self.is_urgent)?;
        Ok((Sender { shared: shared.clone() }, Receiver { shared }))
    }
}

/// What the calling thread has discovered lately. Discovery takes system calls, and a service may
/// make a channel for each connection. Threads do not share it, as each has its own memory policy.
fn recent_topology() -> Result<Topology, TopologyError> {
    const LIFETIME: Duration = Duration::from_millis(100);
    thread_local!(static RECENT: Cell<Option<(Instant, Topology)>> = const { Cell::new(None) });
    let (since, topology) = match RECENT.try_with(Cell::take) {
        Ok(Some(recent)) if recent.0.elapsed() < LIFETIME => recent,
        _ => (Instant::now(), Topology::discover()?),
    };
    let _ = RECENT.try_with(|recent| recent.set(Some((since, topology.clone()))));
    Ok(topology)
}

fn check_bound(
    bound: Option<usize>,
    headroom: Option<usize>,
) -> Result<Option<NonZero<usize>>, BuildError> {
    match (bound, headroom) {
        (Some(0), _) => Err(invalid("bound", "a priority channel must hold at least 1 item")),
        (None, Some(_)) => Err(invalid("headroom", "it needs a `bound`")),
        (Some(bound), Some(items)) if items >= bound => {
            Err(invalid("headroom", format!("{items} is not below the bound of {bound}")))
        }
        _ => Ok(bound.and_then(NonZero::new)),
    }
}

impl<K, V> fmt::Debug for Builder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Builder");
        fields.field("queue", &self.queue).field("bound", &self.bound).finish_non_exhaustive()
    }
}
