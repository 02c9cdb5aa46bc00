//! What one round of a service comes to.

use std::ops::AddAssign;
use std::time::Duration;

use hdrhistogram::Histogram;

use super::Job;
use crate::measure::Homes;
use crate::measure::latency::histogram;

/// Times are in nanoseconds.
#[derive(Clone)]
pub struct Round {
    /// From a job's send to its receipt.
    pub all: Histogram<u64>,
    pub urgent: Histogram<u64>,
    /// From when a job was due to its send.
    pub lateness: Histogram<u64>,
    pub homes: Homes,
    /// The workers' CPU time beyond their work.
    pub cpu: Duration,
    /// Whether every job was sent and begun in time.
    pub kept_up: bool,
    pub disturbed: bool,
    /// For how long the jobs that are recorded arrived.
    pub time: Duration,
}

impl Round {
    pub fn new(kept_up: bool) -> Self {
        let [all, urgent, lateness] = [(); 3].map(|()| histogram());
        let (homes, cpu, disturbed, time) = Default::default();
        Self { all, urgent, lateness, homes, cpu, kept_up, disturbed, time }
    }

    /// Notes a `job` that a worker of this `domain` has received after this `wait`.
    pub fn record<T>(&mut self, job: Job<T>, wait: u64, domain: Option<usize>) {
        self.all.saturating_record(wait);
        if job.is_urgent {
            self.urgent.saturating_record(wait);
        }
        if let Some((from, to)) = job.domain().zip(domain) {
            self.homes.count(from == to);
        }
    }
}

/// Joins the parts of several threads.
impl AddAssign for Round {
    fn add_assign(&mut self, other: Self) {
        self.all += other.all;
        self.urgent += other.urgent;
        self.lateness += other.lateness;
        self.homes += other.homes;
        self.cpu += other.cpu;
        self.kept_up &= other.kept_up;
    }
}
