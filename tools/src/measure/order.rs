//! The figures that sum up a queue's order in one replay.

use anyhow::Result;
use serde::Serialize;

use super::oracle::{self, Distribution};
use super::replay::{Script, replay};
use crate::output::percent;
use crate::rivals::{QueueName, Setup};

/// A figure is `None` where it has no meaning.
#[derive(Default, Serialize)]
pub struct Order {
    pub mean_rank_error: Option<f64>,
    /// The ordinary items that were popped while an urgent one waited.
    overtaken: Option<Distribution>,
    /// The longest wait of any item, over that in an exact queue that serves equal keys by age.
    longest_wait_over_fifo: Option<f64>,
    remote_share: Option<f64>,
    at_home: Option<f64>,
}

impl Order {
    /// The headings of [`cells`](Self::cells).
    pub const HEADER: [&str; 5] = [
        "replay's rank error",
        "overtaken: mean / p99",
        "longest wait / FIFO's",
        "remote",
        "at home",
    ];

    pub fn measure(queue: QueueName, setup: &Setup, script: Script) -> Result<Self> {
        if script.pattern.has_roles() && !queue.shares_all_items() {
            return Ok(Self::default());
        }
        let recording = replay(&*queue.build(setup)?, setup, script)?;
        let (history, overtaken) = (&recording.history, &recording.overtaken);
        Ok(Self {
            mean_rank_error: Some(oracle::mean(&oracle::judge(history)?.rank_errors)),
            overtaken: (!overtaken.is_empty()).then(|| Distribution::of(overtaken)),
            longest_wait_over_fifo: (script.workload.has_few_keys())
                .then(|| oracle::longest_wait_over_fifo(history)),
            remote_share: recording.remote_share,
            at_home: recording.at_home,
        })
    }

    pub fn cells(&self) -> [Option<String>; 5] {
        [
            self.mean_rank_error.map(|mean| format!("{mean:.1}")),
            self.overtaken.map(|Distribution { mean, q99, .. }| format!("{mean:.1} / {q99}")),
            self.longest_wait_over_fifo.map(|ratio| format!("{ratio:.2}")),
            self.remote_share.map(percent),
            self.at_home.map(percent),
        ]
    }
}
