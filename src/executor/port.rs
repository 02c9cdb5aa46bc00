//! Where jobs enter the channel. Each worker has a port, and each domain has one for other threads, so
//! that few threads share a counter.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::crew::Crew;
use super::error::SpawnError;
use super::item::{Job, Stamped};
use crate::Key;
use crate::channel::Sender;

/// The flag in [`Port::state`].
const SHUT: usize = 1;
/// The step of the count there.
const FUTURE: usize = 2;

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
        let now = self.crew.ticks();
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
