//! What an exporter shows of a queue.
#![cfg(all(feature = "metrics", any(feature = "hwloc", feature = "perf")))]

use metrics_exporter_prometheus::PrometheusBuilder;

/// The lines of Prometheus's format for what `publish` publishes.
fn scrape(publish: impl FnOnce()) -> Vec<String> {
    let recorder = PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, publish);
    recorder.handle().render().lines().map(String::from).collect()
}

#[test]
#[cfg(feature = "hwloc")]
fn each_domain_has_every_count_however_often_it_is_published() {
    use numaq::{MultiQueue, Preset, Topology};
    let topology = Topology::from_synthetic("pack:2 node:1 core:2 pu:1").unwrap();
    let builder = MultiQueue::<u64, u64>::builder().preset(Preset::Balanced).topology(topology);
    let queue = builder.threads(4).build().unwrap();
    let mut handle = queue.handle_in(1).unwrap();
    (0..9).for_each(|key| handle.push(key, key).unwrap());
    handle.pop().and(queue.remove(&4)).and(queue.remove(&5)).unwrap();
    let lines = scrape(|| (0..2).for_each(|_| queue.publish_metrics("jobs")));
    let has = |line: String| assert!(lines.contains(&line), "{line} in {lines:#?}");
    for (domain, stats) in queue.domain_stats().iter().enumerate() {
        let labels = format!("{{queue=\"jobs\",domain=\"{domain}\"}}");
        for (name, count) in stats.counts_since(&Default::default()) {
            has(format!("# TYPE numaq_{name}_total counter"));
            has(format!("numaq_{name}_total{labels} {count}"));
        }
        has(format!("numaq_items{labels} {}", 6 * domain));
        has(format!("numaq_removed_total{labels} {}", 2 * domain));
        has(format!("numaq_committed_bytes{labels} {}", stats.bytes_committed));
    }
}

#[test]
#[cfg(feature = "perf")]
fn a_counter_that_is_unavailable_is_left_out() {
    let mut counts = numaq::counters::Counts::default();
    counts.add_software("retries", 3);
    counts.add_unavailable("stalls", "nobody counted them");
    let lines = scrape(|| numaq::publish_report("jobs", Some(1), &counts.report(2)));
    assert_eq!(
        Vec::from_iter(lines.iter().filter(|line| line.starts_with("numaq"))),
        [r#"numaq_software_events_per_operation{queue="jobs",domain="1",event="retries"} 1.5"#]
    );
}

#[test]
#[cfg(feature = "perf")]
fn one_that_becomes_unavailable_loses_its_value() {
    let [mut before, mut after] = <[numaq::counters::Counts; 2]>::default();
    before.add_software("stalls", 3);
    after.add_unavailable("stalls", "nobody counted them");
    let publish =
        |counts: numaq::counters::Counts| numaq::publish_report("lost", None, &counts.report(2));
    let lines = scrape(|| [before, after].into_iter().for_each(publish));
    assert!(lines.iter().any(|line| line.ends_with(r#"event="stalls"} NaN"#)), "{lines:#?}");
}

#[test]
fn a_new_channel_goes_on_from_the_counts_of_its_name() {
    let lines = scrape(|| {
        for items in [100, 3] {
            let (tx, _rx) = numaq::channel::unbounded();
            (0..items).for_each(|key| (tx.send(key, ()).unwrap(), tx.publish_metrics("jobs")).0);
        }
    });
    let pushed = lines.iter().filter(|line| line.starts_with("numaq_pushed_total"));
    let count = |line: &String| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap();
    assert_eq!(pushed.map(count).sum::<u64>(), 103);
}

#[test]
fn a_recorder_of_the_older_version_gets_the_counts_too() {
    use metrics_0_24::*;
    use std::sync::{Arc, atomic};
    struct Pushes(Arc<atomic::AtomicU64>);
    impl Recorder for Pushes {
        fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
            let is_wanted = key.name() == "numaq_pushed_total";
            if is_wanted { Counter::from_arc(self.0.clone()) } else { Counter::noop() }
        }
        fn register_gauge(&self, _: &Key, _: &Metadata<'_>) -> Gauge {
            Gauge::noop()
        }
        fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
            Histogram::noop()
        }
    }
    let (queue, recorder) = (numaq::MultiQueue::from_iter([(1, ())]), Pushes(Arc::default()));
    with_local_recorder(&recorder, || queue.publish_metrics("jobs"));
    assert_eq!(recorder.0.load(atomic::Ordering::Relaxed), 1);
}

#[test]
fn an_executor_adds_its_workers_its_failures_and_each_wait_once() {
    let executor = numaq::Executor::<u64>::builder().workers(1).bound(2).build().unwrap();
    let gate = crate::executor::occupy(&executor);
    let fails = || std::panic::resume_unwind(Box::new(()));
    let [first, second, third] = [(); 3].map(|()| executor.spawn(0, fails));
    assert!(second.unwrap().cancel() && third.is_err());
    let lines = scrape(|| {
        std::thread::sleep(std::time::Duration::from_millis(50));
        drop(gate);
        assert!(first.unwrap().join().is_err_and(|error| error.is_panic()));
        let _gate = crate::executor::occupy(&executor);
        (0..2).for_each(|_| executor.publish_metrics("jobs"));
    });
    let value = |name: &str| -> f64 {
        let line =
            lines.iter().find(|line| line.starts_with(&format!("numaq_{name}{{queue=\"jobs\"")));
        line.and_then(|line| line.rsplit(' ').next()?.parse().ok())
            .unwrap_or_else(|| panic!("{name}"))
    };
    for name in ["workers", "busy_workers", "panicked_total", "cancelled_total"] {
        assert_eq!(value(name), 1.0, "{name}");
    }
    assert_eq!(value("wait_seconds_count"), 3.0);
    assert!(value("wait_seconds_sum") >= 0.045);
}
