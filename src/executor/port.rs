//! Where jobs enter the channel. Each worker has a port, and each domain has one for other threads, so
//! that few threads share a counter.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use async_task::Runnable;

use super::crew::Crew;
use super::error::SpawnError;
use crate::Key;
use crate::channel::Sender;

/// The unit of a stamp's time. No port makes stamps faster, so they do not run ahead of the clock.
pub const TICK_NS: u64 = 16;
/// The flag in [`Port::state`].
const SHUT: usize = 1;
/// The step of the count there.
const FUTURE: usize = 2;

/// The channel's key. The stamp orders equal keys by arrival, and names one job for a cancellation.
pub type Stamped<K> = (K, u64);

/// The channel's value.
pub struct Job {
    pub runnable: Runnable,
    /// It has not started, and has a place in the bound.
    pub is_new: bool,
}

#[repr(align(128))]
pub struct Port<K: Key> {
    pub sender: Sender<Stamped<K>, Job>,
    pub crew: Arc<Crew>,
    pub index: usize,
    /// That of the latest stamp.
    last_tick: AtomicU64,
    /// [`SHUT`] once new jobs are refused, plus a [`FUTURE`] for each that may yet be woken. It reaches
    /// `SHUT` alone just once.
    state: AtomicUsize,
}

impl<K: Key> Port<K> {
    pub fn new(sender: &Sender<Stamped<K>, Job>, crew: &Arc<Crew>, index: usize) -> Self {
        let named = crew.domain_of_port(index).and_then(|domain| sender.in_domain(domain));
        let (sender, crew) = (named.unwrap_or_else(|| sender.clone()), crew.clone());
        Self { sender, crew, index, last_tick: 0.into(), state: 0.into() }
    }

    /// A number that no other job has, and that is larger than the port's earlier ones.
    #[inline]
    pub fn stamp(&self) -> u64 {
        // The clock orders the jobs of different ports, and times their waits.
        let now = ticks(&self.crew);
        let next = |last: u64| now.max(last + 1);
        let (Ok(last) | Err(last)) =
            self.last_tick.fetch_update(Relaxed, Relaxed, |last| Some(next(last)));
        next(last).wrapping_mul(self.crew.ports() as u64).wrapping_add(self.index as u64)
    }

    /// Takes a place for a new job.
    #[inline]
    pub fn admit(&self) -> Result<(), SpawnError<()>> {
        if self.state.load(Relaxed) & SHUT != 0 {
            return Err(SpawnError::ShutDown(()));
        }
        match &self.crew.places {
            Some(places) if !places.take_or_refuse(self.index) => Err(SpawnError::Full(())),
            _ => Ok(()),
        }
    }

    /// Keeps the channel open for a new future, until [`Self::release`].
    pub fn hold(&self) -> Result<(), SpawnError<()>> {
        let add = |state| (state & SHUT == 0).then_some(state + FUTURE);
        self.state.fetch_update(AcqRel, Relaxed, add).map(drop).or(Err(SpawnError::ShutDown(())))
    }

    pub fn release(&self) {
        if self.state.fetch_sub(FUTURE, AcqRel) == SHUT + FUTURE {
            self.close();
        }
    }

    /// Refuses new jobs from now on.
    pub fn shut(&self) {
        if self.state.fetch_or(SHUT, AcqRel) == 0 {
            self.close();
        }
    }

    /// The workers drain the channel before they end, and a send that races the close is handed back.
    fn close(&self) {
        if self.crew.open_ports.fetch_sub(1, AcqRel) == 1 {
            self.sender.close();
        }
    }
}

#[inline]
fn ticks(crew: &Crew) -> u64 {
    let time = crew.epoch.elapsed();
    time.as_secs() * (1_000_000_000 / TICK_NS) + u64::from(time.subsec_nanos()) / TICK_NS
}

/// The ticks since a `stamp` was made.
#[cfg(feature = "metrics")]
#[inline]
pub fn age(stamp: u64, crew: &Crew) -> u64 {
    let ports = crew.ports() as u64;
    (ticks(crew).wrapping_mul(ports).wrapping_sub(stamp) as i64).max(0) as u64 / ports
}
