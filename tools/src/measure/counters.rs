//! Counts hardware and software events over the timed part of a run.

use std::collections::BTreeMap;

use anyhow::Result;
use numaq::Topology;
use numaq::counters::{Counters, Counts, RawEvent, Report};
use serde::{Deserialize, Serialize};

use super::throughput::{self, Meter, Phase, Plan, Stretch, Work};
use crate::rivals::{Port, Queue};

#[derive(Clone, Serialize, Deserialize)]
pub struct Counted {
    /// With the counters running.
    pub mops: f64,
    pub total: Report,
    /// Pushes and pops, where threads do them apart; then each domain; then each thread.
    pub parts: Vec<Part>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Part {
    /// Such as `push`, `domain 0` or `thread 3`.
    pub name: String,
    pub report: Report,
}

/// What one thread counted in one phase.
struct Sample {
    phase: Phase,
    operations: usize,
    counts: Counts,
}

struct Counting {
    counters: Counters,
    samples: Vec<Sample>,
}

impl Meter for Counting {
    type Output = Vec<Sample>;

    fn measure(&mut self, phase: Phase, port: &mut dyn Port, work: &mut Work<'_>) -> Result<usize> {
        self.counters.start();
        let result = work(port);
        self.counters.stop();
        let operations = result?;
        self.samples.push(Sample { phase, operations, counts: self.counters.take() });
        Ok(operations)
    }

    fn finish(self) -> Vec<Sample> {
        self.samples
    }
}

pub fn measure(
    queue: &dyn Queue,
    plan: &Plan,
    topology: &Topology,
    raw: &[RawEvent],
) -> Result<Counted> {
    let meter = |_| Counting { counters: Counters::open(raw), samples: Vec::new() };
    let outcome = throughput::run(queue, plan, meter)?;
    let (threads, stretches) = (&outcome.meters, &outcome.stretches[..]);
    let samples = || threads.iter().flatten();
    let mut parts = Vec::new();
    for (index, (phase, name)) in
        [(Phase::Push, "push"), (Phase::Pop, "pop")].into_iter().enumerate()
    {
        if samples().any(|sample| sample.phase == phase) {
            // The queue's counts belong to a phase only if the phases took turns.
            let own = if stretches.len() == 2 { &stretches[index..=index] } else { &[] };
            let report = sum(samples().filter(|sample| sample.phase == phase), own);
            parts.push(Part { name: name.into(), report });
        }
    }
    let mut domains = BTreeMap::<_, Vec<&Sample>>::new();
    for (&cpu, samples) in plan.cpus.iter().zip(threads) {
        domains.entry(topology.domain_of(cpu).unwrap_or(0)).or_default().extend(samples);
    }
    for (domain, samples) in domains {
        parts.push(Part { name: format!("domain {domain}"), report: sum(samples, &[]) });
    }
    for (thread, samples) in threads.iter().enumerate() {
        parts.push(Part { name: format!("thread {thread}"), report: sum(samples, &[]) });
    }
    Ok(Counted { mops: outcome.mops(), total: sum(samples(), stretches), parts })
}

/// Adds up `samples`, and the queue's own counts over `stretches`.
fn sum<'a>(samples: impl IntoIterator<Item = &'a Sample>, stretches: &[Stretch]) -> Report {
    let (mut counts, mut operations) = (Counts::default(), 0);
    for sample in samples {
        counts.merge(&sample.counts);
        operations += sample.operations as u64;
    }
    for stretch in stretches {
        let (before, after) = stretch.stats.unwrap_or_default();
        for (name, count) in after.counts_since(&before) {
            match stretch.stats {
                Some(_) => counts.add_software(name, count),
                None => counts
                    .add_unavailable(name, "this queue keeps no such count; only numaq's own do"),
            }
        }
    }
    counts.report(operations)
}
