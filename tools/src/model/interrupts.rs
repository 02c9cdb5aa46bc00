//! When a CPU is taken from its thread: for 20 µs, at random, on average once a millisecond.
//!
//! Both figures are assumed. They stand for a timer tick or a burst of network traffic.

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::time::{Time, time_of};
use crate::workload::exponential;

const LENGTH_NS: f64 = 20e3;
const MEAN_GAP_NS: f64 = 1e6;

pub struct Interrupts {
    next: Time,
    rng: SmallRng,
}

impl Interrupts {
    pub fn new(cpu: usize) -> Self {
        let mut rng = SmallRng::seed_from_u64(!(cpu as u64));
        Self { next: time_of(MEAN_GAP_NS * exponential(&mut rng)), rng }
    }

    /// Moves `clock` past the interrupts that it has reached.
    #[inline]
    pub fn serve(&mut self, clock: &mut Time) {
        while *clock >= self.next {
            *clock += time_of(LENGTH_NS);
            self.next += time_of(MEAN_GAP_NS * exponential(&mut self.rng));
        }
    }
}
