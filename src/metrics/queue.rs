//! The metrics of a queue, which a channel and an executor have too.

use super::facades::Metric;
use super::ledger::{Ledger, labels};
use crate::{Key, MultiQueue, Stats};

/// A metric's name, its help text, and its field.
type Field<T> = (&'static str, &'static str, fn(&Stats) -> T);

#[rustfmt::skip]
const COUNTERS: [Field<u64>; 11] = [
    ("numaq_pushed_total", "Items that entered the queue", |stats| stats.pushed),
    ("numaq_popped_total", "Items that were popped or received", |stats| stats.popped),
    ("numaq_removed_total", "Items that were cancelled or shed", |stats| stats.removed),
    ("numaq_refused_total", "Items that found no room or no memory", |stats| stats.refused),
    ("numaq_sender_sleeps_total", "Times that a sender slept", |stats| stats.sender_sleeps),
    ("numaq_receiver_sleeps_total", "Times that a receiver slept", |stats| stats.receiver_sleeps),
    ("numaq_failed_locks_total", "Tries of a slot that was held", |stats| stats.failed_locks),
    ("numaq_empty_probes_total", "Choices that found no item", |stats| stats.empty_probes),
    ("numaq_local_operations_total", "Operations within a domain", |stats| stats.local_operations),
    ("numaq_remote_operations_total", "Locks by other domains", |stats| stats.remote_operations),
    ("numaq_remote_items_total", "Items that crossed domains", |stats| stats.remote_items),
];

const GAUGES: [Field<usize>; 4] = [
    ("numaq_items", "Queued items", |stats| stats.len),
    ("numaq_active_slots", "Slots that may take pushes", |stats| stats.active_slots),
    ("numaq_reserved_bytes", "Address space held", |stats| stats.bytes_reserved),
    ("numaq_committed_bytes", "Memory held", |stats| stats.bytes_committed),
];

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Publishes [`domain_stats`](Self::domain_stats) to the recorder of the `metrics` crate, with the
    /// labels `queue`, which is `name`, and `domain`. Call it before each scrape, or on a timer. It
    /// needs the feature `metrics`.
    ///
    /// The running counts are counters, such as `numaq_pushed_total`. The gauges are `numaq_items`,
    /// `numaq_active_slots`, `numaq_reserved_bytes` and `numaq_committed_bytes`. If an earlier queue had
    /// this `name`, the counters go on from its counts.
    ///
    /// ```
    /// let exporter = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder()?;
    /// let queue = numaq::MultiQueue::<u32, ()>::new()?;
    /// queue.publish_metrics("jobs");
    /// assert!(exporter.render().contains(r#"numaq_items{queue="jobs",domain="0"} 0"#));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg_attr(docsrs, doc(cfg(feature = "metrics")))]
    pub fn publish_metrics(&self, name: &str) {
        self.ledger.publish_stats(name, &self.domain_stats());
    }
}

impl Ledger {
    pub fn publish_stats(&self, queue: &str, domains: &[Stats]) {
        for (domain, stats) in domains.iter().enumerate() {
            let labels = labels(queue, Some(domain));
            for (name, help, field) in COUNTERS {
                self.count(Metric(name, help), &labels, field(stats));
            }
            for (name, help, field) in GAUGES {
                Metric(name, help).set(&labels, field(stats) as f64);
            }
        }
    }
}
