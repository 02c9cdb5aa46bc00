//! What a service has to bear in one round.

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::trace::Schedule;

#[derive(Clone, Copy)]
pub struct Load {
    /// Jobs a second, from all senders together.
    pub rate: f64,
    pub senders: usize,
    pub workers: usize,
    /// A job's mean CPU time.
    pub work: Duration,
    /// Other threads that keep the CPUs busy.
    pub hogs: usize,
    /// For how long jobs arrive.
    pub time: Duration,
    pub seed: u64,
    /// The jobs to follow. Gaps and work that it does not give are exponential.
    pub schedule: Option<&'static Schedule>,
    /// How far into those jobs the round starts, from 0 to 1.
    pub start: f64,
}

impl Load {
    /// The senders are the first threads, and the workers the others.
    pub fn rng(&self, thread: usize) -> SmallRng {
        SmallRng::seed_from_u64(self.seed.wrapping_add(thread as u64))
    }
}
