//! A pop and a push on two threads, for each preset and for the relaxed FIFO.

mod common;

use std::collections::VecDeque;
use std::time::Instant;

use common::{increment, on_two_threads};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use crossbeam_queue::SegQueue;
use numaq::{MultiQueue, Preset};

const QUEUED: u64 = 100_000;

fn hold(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("hold");
    group.throughput(Throughput::Elements(2));
    for preset in
        [Preset::Balanced, Preset::Throughput, Preset::Adaptive, Preset::Exact, Preset::Paper]
    {
        let queue = MultiQueue::builder().preset(preset).threads(2).build().unwrap();
        (0..QUEUED).for_each(|index| queue.push(increment(index), ()).unwrap());
        let start = |_| {
            let mut handle = queue.handle();
            move |step: u64| {
                let (key, ()) = handle.pop().unwrap();
                handle.push(key + increment(key + step), ()).unwrap();
            }
        };
        group.bench_function(format!("{preset:?}"), |b| {
            b.iter_custom(|steps| on_two_threads(steps, start))
        });
    }
}

fn fifo(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fifo");
    group.throughput(Throughput::Elements(2));
    let default = MultiQueue::builder().threads(2);
    for (name, builder) in
        [("relaxed FIFO", default.clone().sequential(VecDeque::new)), ("default slots", default)]
    {
        let queue = builder.build().unwrap();
        (0..QUEUED).for_each(|value| queue.push(Instant::now(), value).unwrap());
        let start = |_| |_| queue.push(Instant::now(), queue.pop().unwrap().1).unwrap();
        group.bench_function(name, |b| b.iter_custom(|steps| on_two_threads(steps, start)));
    }
    let queue = SegQueue::new();
    (0..QUEUED).for_each(|value| queue.push(value));
    let start = |_| |_| queue.push(queue.pop().unwrap());
    group.bench_function("SegQueue", |b| b.iter_custom(|steps| on_two_threads(steps, start)));
}

criterion_group!(benches, hold, fifo);
criterion_main!(benches);
