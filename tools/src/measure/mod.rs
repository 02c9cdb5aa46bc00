//! Measurements. They return data, and print nothing.

pub mod clock;
pub mod counters;
pub mod disturbance;
mod homes;
pub mod latency;
pub mod live;
pub mod marks;
pub mod oracle;
pub mod order;
pub mod replay;
mod shift;
pub mod sssp;
pub mod steady;
pub mod throughput;

use numaq::Stats;
use serde::{Deserialize, Serialize};

pub use self::homes::{Homes, Origins};

/// The middle and the extremes of repeated measurements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

impl Spread {
    /// # Panics
    /// If there are no samples.
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted: Vec<f64> = samples.into_iter().collect();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        let median = f64::midpoint(sorted[last / 2], sorted[last.div_ceil(2)]);
        Self { median, min: sorted[0], max: sorted[last] }
    }
}

/// The part of `total` that falls to member `index` of `members`.
pub fn share(total: usize, index: usize, members: usize) -> usize {
    total / members + usize::from(index < total % members)
}

/// The growth of those of a queue's own counts that say what its operations cost.
pub fn costs_between(
    before: &Stats,
    after: &Stats,
) -> impl Iterator<Item = (&'static str, u64)> + use<> {
    const COSTS: [&str; 5] =
        ["failed_locks", "empty_probes", "local_operations", "remote_operations", "remote_items"];
    after.counts_since(before).filter(|(name, _)| COSTS.contains(name))
}
