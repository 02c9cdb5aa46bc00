//! What the model makes of an experiment.

use numaq::Stats;

use super::world::{Counts, Tally};
use crate::measure::{Spread, costs_between};

/// Everything is of the same run.
pub struct Prediction {
    /// Over the successive parts of the run.
    pub mops: Spread,
    /// The mean time that a pop and a push spend inside the queue.
    pub queue_ns: f64,
    pub mean_rank_error: f64,
    /// The share of the items that are popped in the domain that pushed them.
    pub at_home: Option<f64>,
    pub counts: Counts,
    /// The queue's own counts before and after, if it keeps any.
    pub stats: Option<(Stats, Stats)>,
}

impl Prediction {
    /// What the given threads have done together.
    pub fn tally(&self, is_wanted: impl Fn(usize) -> bool) -> Tally {
        let mut sum = Tally::default();
        for (_, tally) in self.counts.by_thread.iter().enumerate().filter(|t| is_wanted(t.0)) {
            sum.operations += tally.operations;
            sum.misses += tally.misses;
        }
        sum
    }

    /// The counts of all threads, by their names in a report.
    pub fn totals(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let own = self.stats.iter().flat_map(|(before, after)| costs_between(before, after));
        let instructions = ("instructions", self.counts.instructions as u64);
        self.tally(|_| true).misses.named().into_iter().chain([instructions]).chain(own)
    }
}
