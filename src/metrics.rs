//! Publishing through the `metrics` crate, under Prometheus's naming conventions.

use metrics::{
    Label, Unit, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};

#[cfg(feature = "perf")]
use crate::counters::Report;
use crate::{Key, MultiQueue, Stats};

/// A metric's name, its help text, and its field.
type Metric<T> = (&'static str, &'static str, fn(&Stats) -> T);

#[rustfmt::skip]
const COUNTERS: [Metric<u64>; 11] = [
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

const GAUGES: [Metric<usize>; 4] = [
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
    /// `numaq_active_slots`, `numaq_reserved_bytes` and `numaq_committed_bytes`.
    ///
    /// ```
    /// let exporter = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder()?;
    /// let queue = numaq::MultiQueue::<u32, ()>::new()?;
    /// queue.publish_metrics("jobs");
    /// assert!(exporter.render().contains(r#"numaq_items{queue="jobs",domain="0"} 0"#));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn publish_metrics(&self, name: &str) {
        publish_stats(name, &self.domain_stats());
    }
}

fn labels(queue: &str, domain: Option<usize>) -> Vec<Label> {
    let domain = domain.map(|domain| Label::new("domain", domain.to_string()));
    [Label::new("queue", queue.to_owned())].into_iter().chain(domain).collect()
}

pub fn publish_stats(queue: &str, domains: &[Stats]) {
    for (name, help, _) in COUNTERS {
        describe_counter!(name, help);
    }
    for (name, help, _) in GAUGES {
        match name.ends_with("_bytes") {
            true => describe_gauge!(name, Unit::Bytes, help),
            false => describe_gauge!(name, help),
        }
    }
    for (domain, stats) in domains.iter().enumerate() {
        let labels = labels(queue, Some(domain));
        for (name, _, field) in COUNTERS {
            counter!(name, labels.iter()).absolute(field(stats));
        }
        for (name, _, field) in GAUGES {
            gauge!(name, labels.iter()).set(field(stats) as f64);
        }
    }
}

/// `waits` are times in seconds, each with how often it has occurred.
pub fn publish_executor(queue: &str, stats: &crate::executor::Stats, waits: &[(f64, usize)]) {
    let labels = labels(queue, None);
    for (name, help, value) in [
        ("numaq_workers", "An executor's workers", stats.workers),
        ("numaq_busy_workers", "Workers that are running a job", stats.busy_workers),
    ] {
        describe_gauge!(name, help);
        gauge!(name, labels.iter()).set(value as f64);
    }
    for (name, help, value) in [
        ("numaq_panicked_total", "Jobs that panicked", stats.panicked),
        ("numaq_cancelled_total", "Jobs that were cancelled", stats.cancelled),
    ] {
        describe_counter!(name, help);
        counter!(name, labels.iter()).absolute(value);
    }
    describe_histogram!("numaq_wait_seconds", Unit::Seconds, "How long jobs waited for a worker");
    let histogram = histogram!("numaq_wait_seconds", labels);
    waits.iter().for_each(|&(seconds, count)| histogram.record_many(seconds, count));
}

/// Publishes a report to the recorder of the `metrics` crate, as the gauges
/// `numaq_hardware_events_per_operation` and `numaq_software_events_per_operation`. It needs the
/// features `metrics` and `perf`.
///
/// The labels are `queue`, `event`, and `domain` if the report is of one domain's threads. A counter
/// that is unavailable is left out.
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
    for (name, help, readings) in [
        ("numaq_hardware_events_per_operation", "Counted by the CPU", &report.hardware),
        ("numaq_software_events_per_operation", "Counted by software", &report.software),
    ] {
        describe_gauge!(name, help);
        for (event, reading) in readings {
            let Some(per_operation) = reading.per_op() else { continue };
            let mut labels = labels(queue, domain);
            labels.push(Label::new("event", event.clone()));
            gauge!(name, labels).set(per_operation);
        }
    }
}
