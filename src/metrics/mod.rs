//! Publishing through the `metrics` crate, under Prometheus's naming conventions.

mod facades;
mod ledger;
mod queue;
#[cfg(feature = "perf")]
mod report;

pub use self::facades::Metric;
pub use self::ledger::{Ledger, labels};
#[cfg(feature = "perf")]
pub use self::report::publish_report;
