//! Turning running totals into the increments that a recorder wants.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::facades::{Labels, Metric};

pub fn labels(queue: &str, domain: Option<usize>) -> Labels {
    let domain = domain.map(|domain| ("domain", domain.to_string()));
    [("queue", queue.to_owned())].into_iter().chain(domain).collect()
}

/// What one queue's counters were when it last published them.
#[derive(Default)]
pub struct Ledger(Mutex<BTreeMap<(&'static str, Labels), u64>>);

impl Ledger {
    pub fn count(&self, metric: Metric, labels: &Labels, total: u64) {
        let mut totals = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let last = totals.entry((metric.0, labels.clone())).or_default();
        // Another thread may have published a later snapshot meanwhile.
        let added = total.saturating_sub(*last);
        *last += added;
        metric.count(labels, added, *last);
    }
}
