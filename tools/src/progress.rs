//! How far a long run has come, and how long is left.

use std::fmt::Display;
use std::time::{Duration, Instant};

use crate::output::progress;

/// Counts steps, each of which has a cost in any one unit.
pub struct Progress {
    start: Instant,
    steps: usize,
    begun: usize,
    /// Of the steps that have ended since the start, and of those that have yet to.
    spent: usize,
    left: usize,
}

impl Progress {
    /// An earlier run has `done` so many steps. `costs` has those that remain.
    pub fn new(done: usize, costs: impl ExactSizeIterator<Item = usize>) -> Self {
        let steps = done + costs.len();
        Self { start: Instant::now(), steps, begun: done, spent: 0, left: costs.sum() }
    }

    /// Prints a line such as `[3/8] hold, 2 threads; about 40 s left`.
    pub fn begin(&mut self, step: impl Display) {
        self.begun += 1;
        let left = match self.spent {
            0 => "time left not yet known".into(),
            spent => {
                let time = self.start.elapsed().mul_f64(self.left as f64 / spent as f64);
                format!("about {} left", roughly(time))
            }
        };
        progress(format_args!("[{}/{}] {step}; {left}", self.begun, self.steps));
    }

    pub fn end(&mut self, cost: usize) {
        (self.spent, self.left) = (self.spent + cost, self.left - cost);
    }
}

fn roughly(time: Duration) -> String {
    match time.as_secs() + 1 {
        seconds @ ..100 => format!("{seconds} s"),
        seconds @ ..6000 => format!("{} min", (seconds + 30) / 60),
        seconds => format!("{:.1} h", seconds as f64 / 3600.0),
    }
}
