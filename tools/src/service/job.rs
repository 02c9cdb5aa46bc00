//! What a service's channel carries.

use std::num::NonZero;
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;

use crate::workload::exponential;

/// The key that ends a worker. It is sent once no job waits.
pub const STOP: u32 = u32::MAX;
/// A job's work is cut to this, which keeps a clock far from overflow.
const LONGEST_NS: f64 = 3.6e12;

#[derive(Clone, Copy)]
pub struct Arrival {
    /// In picoseconds from the start of the round.
    pub due: u64,
    pub key: u32,
    pub is_urgent: bool,
    /// As a multiple of the mean, if a trace gives it.
    pub work: Option<f32>,
}

impl Arrival {
    /// An urgent job that is due at once.
    pub const FIRST: Self = Self { due: 0, key: 0, is_urgent: true, work: None };
}

/// It is ordered by its key, and then by the `T`ime. It is as small as a pointer and a time, as a
/// service's would be.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Job<T = Instant> {
    pub key: u32,
    pub sent: T,
    pub is_urgent: bool,
    /// One more than the sender's domain, if that is known.
    domain: Option<NonZero<u8>>,
    /// The upper half of the float that is its work as a multiple of the mean, which is within 0.4%.
    /// NaN leaves the work to chance.
    work: u16,
}

impl<T> Job<T> {
    pub fn new(
        Arrival { key, is_urgent, work, .. }: Arrival,
        sent: T,
        domain: Option<usize>,
    ) -> Self {
        let domain = domain.and_then(|domain| NonZero::new((domain + 1).try_into().ok()?));
        let work = ((work.unwrap_or(f32::NAN).to_bits() + (1 << 15)) >> 16) as u16;
        Self { key, sent, is_urgent, domain, work }
    }

    pub fn stop(sent: T) -> Self {
        Self::new(Arrival { key: STOP, ..Arrival::FIRST }, sent, None)
    }

    pub fn domain(&self) -> Option<usize> {
        self.domain.map(|domain| usize::from(domain.get()) - 1)
    }

    pub fn work_ns(&self, mean: Duration, rng: &mut SmallRng) -> f64 {
        let own = f32::from_bits(u32::from(self.work) << 16);
        let share = if own.is_nan() { exponential(rng) } else { own.into() };
        (mean.as_nanos() as f64 * share).min(LONGEST_NS)
    }
}
