//! The metrics of a counter report.

use std::collections::BTreeMap;

use numaq_platform::statics::StaticMutex;

use super::facades::{Labels, Metric};
use super::ledger::labels;
use crate::counters::Report;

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
pub fn publish_report(queue: &str, domain: Option<usize>, report: &Report) {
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
