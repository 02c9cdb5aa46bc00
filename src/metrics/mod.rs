//! Publishing through the `metrics` crate, under Prometheus's naming conventions.

mod facades;

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use self::facades::{Labels, Metric};
#[cfg(feature = "perf")]
use crate::counters::Report;
use crate::{Key, MultiQueue, Stats, executor};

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
    pub fn publish_metrics(&self, name: &str) {
        self.ledger.publish_stats(name, &self.domain_stats());
    }
}

fn labels(queue: &str, domain: Option<usize>) -> Labels {
    let domain = domain.map(|domain| ("domain", domain.to_string()));
    [("queue", queue.to_owned())].into_iter().chain(domain).collect()
}

/// What one queue's counters were when it last published them.
#[derive(Default)]
pub struct Ledger(Mutex<BTreeMap<(&'static str, Labels), u64>>);

impl Ledger {
    fn count(&self, metric: Metric, labels: &Labels, total: u64) {
        let mut totals = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let last = totals.entry((metric.0, labels.clone())).or_default();
        // Another thread may have published a later snapshot meanwhile.
        let added = total.saturating_sub(*last);
        *last += added;
        metric.count(labels, added, *last);
    }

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

    /// `waits` are times in seconds, each with how often it has occurred.
    pub fn publish_executor(&self, queue: &str, stats: &executor::Stats, waits: &[(f64, usize)]) {
        let labels = &labels(queue, None);
        Metric("numaq_workers", "An executor's workers").set(labels, stats.workers as f64);
        Metric("numaq_busy_workers", "Workers that are running a job")
            .set(labels, stats.busy_workers as f64);
        self.count(Metric("numaq_panicked_total", "Jobs that panicked"), labels, stats.panicked);
        self.count(
            Metric("numaq_cancelled_total", "Jobs that were cancelled"),
            labels,
            stats.cancelled,
        );
        Metric("numaq_wait_seconds", "How long jobs waited for a worker").record(labels, waits);
    }
}

/// Publishes a report to the recorder of the `metrics` crate, as the gauges
/// `numaq_hardware_events_per_operation` and `numaq_software_events_per_operation`. It needs the
/// features `metrics` and `perf`.
///
/// The labels are `queue`, `event`, and `domain` if the report is of one domain's threads. A counter
/// that is unavailable is left out, or becomes NaN if it has had a value.
///
/// ```
/// let exporter = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder()?;
/// let mut counts = numaq::counters::Counts::default();
/// counts.add_software("retries", 5);
/// numaq::publish_report("jobs", None, &counts.report(10));
/// assert!(exporter.render().contains(r#"{queue="jobs",event="retries"} 0.5"#));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "perf")]
pub fn publish_report(queue: &str, domain: Option<usize>, report: &Report) {
    use numaq_platform::statics::StaticMutex;
    type Values = BTreeMap<String, f64>;
    /// The events that have had a value, by metric and labels. A recorder cannot forget one.
    static EVENTS: StaticMutex<BTreeMap<(&str, Labels), Values>> =
        StaticMutex::new(BTreeMap::new());

    for (name, help, readings) in [
        ("numaq_hardware_events_per_operation", "Counted by the CPU", &report.hardware),
        ("numaq_software_events_per_operation", "Counted by software", &report.software),
    ] {
        let labels = labels(queue, domain);
        let values = {
            let mut events = EVENTS.lock();
            let values = events.entry((name, labels.clone())).or_default();
            values.values_mut().for_each(|value| *value = f64::NAN);
            values.extend(
                readings
                    .iter()
                    .filter_map(|(event, reading)| Some((event.clone(), reading.per_op()?))),
            );
            values.clone()
        };
        for (event, value) in values {
            Metric(name, help).set(&[labels.clone(), vec![("event", event)]].concat(), value);
        }
    }
}
