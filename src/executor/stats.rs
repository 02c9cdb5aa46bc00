//! What an executor can say about itself.

use std::sync::atomic::Ordering::Relaxed;

use super::Executor;
use crate::Key;
use crate::channel::Places;
#[cfg(feature = "metrics")]
use crate::metrics::{Metric, labels};

/// A snapshot for a service's metrics. Counts run from the executor's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The counts of the channel that holds the queued jobs. A future enters it again whenever it is
    /// woken. `refused` has the spawns that found the executor full.
    pub channel: crate::Stats,
    /// The number of workers.
    pub workers: usize,
    /// The workers that are running a job now.
    pub busy_workers: usize,
    /// Jobs that have panicked.
    pub panicked: u64,
    /// Jobs that a cancellation has ended.
    pub cancelled: u64,
}

impl<K: Key + Clone + 'static> Executor<K> {
    /// Reads the counts. It holds up no job.
    ///
    /// ```
    /// let executor = numaq::Executor::<u8>::builder().build()?;
    /// executor.spawn(0, || panic!("no such table"))?;
    /// executor.shutdown();
    /// let stats = executor.stats();
    /// assert_eq!((stats.channel.popped, stats.panicked, stats.busy_workers), (1, 1, 0));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn stats(&self) -> Stats {
        let (crew, mut channel) = (self.crew(), self.ports.0[0].sender.stats());
        channel.refused += self.refused();
        Stats {
            channel,
            workers: crew.workers.len(),
            busy_workers: crew.workers.iter().filter(|worker| worker.is_busy.load(Relaxed)).count(),
            panicked: crew.workers.iter().map(|worker| worker.panicked.load(Relaxed)).sum(),
            cancelled: crew.cancelled.load(Relaxed),
        }
    }

    /// Publishes the [`stats`](Self::stats) to the recorder of the `metrics` crate, with `name` as the
    /// label `queue`. Call it before each scrape, or on a timer. It needs the feature `metrics`.
    ///
    /// The channel's counts are [as for a queue](crate::MultiQueue::publish_metrics). To them it adds:
    ///
    /// | Metric | What it is |
    /// | --- | --- |
    /// | `numaq_workers`, `numaq_busy_workers` | Gauges |
    /// | `numaq_panicked_total`, `numaq_cancelled_total` | Counters of jobs |
    /// | `numaq_wait_seconds` | A histogram of the times from a spawn or a wake-up until a worker took the job |
    ///
    /// The waits are right to within a tenth. If over 100,000 have gathered since the last call, an even
    /// sample of that many is recorded.
    ///
    /// ```
    /// let exporter = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder()?;
    /// let executor = numaq::Executor::<u8>::builder().build()?;
    /// executor.spawn(0, || ())?.join()?;
    /// executor.publish_metrics("queries");
    /// assert!(exporter.render().contains(r#"numaq_wait_seconds_count{queue="queries"} 1"#));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "metrics")]
    #[cfg_attr(docsrs, doc(cfg(feature = "metrics")))]
    pub fn publish_metrics(&self, name: &str) {
        let (crew, mut domains) = (self.crew(), self.ports.0[0].sender.domain_stats());
        domains[0].refused += self.refused();
        crew.ledger.publish_stats(name, &domains);
        let waits = crew.published.catch_up(crew.workers.iter().map(|worker| &worker.waits));
        let (labels, stats) = (&labels(name, None), self.stats());
        Metric("numaq_workers", "An executor's workers").set(labels, stats.workers as f64);
        Metric("numaq_busy_workers", "Workers that are running a job")
            .set(labels, stats.busy_workers as f64);
        crew.ledger.count(
            Metric("numaq_panicked_total", "Jobs that panicked"),
            labels,
            stats.panicked,
        );
        crew.ledger.count(
            Metric("numaq_cancelled_total", "Jobs that were cancelled"),
            labels,
            stats.cancelled,
        );
        Metric("numaq_wait_seconds", "How long jobs waited for a worker").record(labels, &waits);
    }

    fn refused(&self) -> u64 {
        self.crew().places.as_ref().map_or(0, Places::refused)
    }
}
