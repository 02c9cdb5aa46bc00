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
