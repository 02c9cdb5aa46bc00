//! Counts hardware and software events over the timed part of a run.

use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use numaq::counters::{Counters, Counts, RawEvent, Reading, Report};
use numaq::{Stats, Topology};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};

use super::disturbance::calmly;
use super::throughput::{self, Meter, Phase, Plan, Work};
use crate::rivals::{Port, Queue, QueueName, Seat, Setup};
use crate::scenario::Pattern;
use crate::workload::Workload;

/// The seconds for which each hardware event should have a counter. Events take turns at the kernel's
/// tick, which is 10 ms at most, so this is ten turns or more.
const ENOUGH: f64 = 0.1;
/// No run is lengthened beyond these seconds, for some events never get much of a turn.
const LONGEST: f64 = 2.0;
/// The most pairs of a lengthened run if all its items may be queued at once, and otherwise.
const MOST_PAIRS: (usize, usize) = (64_000_000, 2_000_000_000);

#[derive(Clone, Serialize, Deserialize)]
pub struct Counted {
    /// With the counters running.
    pub mops: f64,
    /// The mean time of a pop and a push inside the queue. Only early reports lack it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queue_ns: Option<f64>,
    #[serde(default)]
    pub disturbed: bool,
    pub total: Report,
    /// Pushes and pops, where threads do them apart; then each domain; then each thread.
    pub parts: Vec<Part>,
}

impl Counted {
    /// By what factor the run was too short for its hardware events, if it was.
    fn shortfall(&self) -> Option<f64> {
        let fraction = |reading: &Reading| match *reading {
            Reading::Counted { fraction_counted, .. } => Some(fraction_counted),
            _ => None,
        };
        // While some event has had no turn, another has had only one.
        let least = self.total.hardware.values().filter_map(fraction).reduce(f64::min)?;
        let seconds = self.total.operations as f64 / (self.mops * 1e6);
        Some((ENOUGH / least).min(LONGEST) / seconds).filter(|&factor| factor > 1.0)
    }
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

/// A queue that notes its counts by domain whenever a run reads its totals, which it does before
/// and after each timed stretch.
struct Watched<'a> {
    queue: &'a dyn Queue,
    snapshots: Mutex<Vec<Vec<Stats>>>,
}

impl Queue for Watched<'_> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        self.queue.port(seat)
    }

    fn stats(&self) -> Option<Stats> {
        self.snapshots
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(self.queue.domain_stats());
        self.queue.stats()
    }
}

/// The queue's own counts before and after a stretch, if it keeps any.
type Change = Option<(Stats, Stats)>;

/// Has `count` run `plan`, and then longer ones, until every hardware event is counted long enough.
pub fn long_enough(
    plan: &Plan,
    mut count: impl FnMut(&Plan) -> Result<Counted>,
) -> Result<Counted> {
    let piles_up = plan.workload == Workload::FillDrain
        || matches!(plan.pattern, Pattern::Roles { paced: false, .. });
    let most = if piles_up { MOST_PAIRS.0 } else { MOST_PAIRS.1 };
    let mut plan = plan.clone();
    loop {
        let counted = count(&plan)?;
        let Some(factor) = counted.shortfall().filter(|_| plan.pairs < most) else {
            return Ok(counted);
        };
        // The margin spares a third run.
        let factor = 1.25 * factor;
        plan.pairs = most.min((plan.pairs as f64 * factor).ceil() as usize);
        plan.time = plan.time.map(|time| time.mul_f64(factor));
    }
}

/// Each event of each thread takes a file descriptor, and the usual soft limit is 1,024.
fn allow_all_files() {
    let limit = getrlimit(Resource::Nofile);
    // If it is refused, the counters that go missing say why.
    _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

pub fn measure(queue: QueueName, setup: &Setup, plan: &Plan, raw: &[RawEvent]) -> Result<Counted> {
    allow_all_files();
    let setup = &Setup { capacity: plan.capacity(), ..setup.clone() };
    let round = || count(&*queue.build(setup)?, plan, &setup.topology, raw);
    calmly(round, |counted| counted.disturbed)
}

fn count(queue: &dyn Queue, plan: &Plan, topology: &Topology, raw: &[RawEvent]) -> Result<Counted> {
    let meter = |_| Counting { counters: Counters::open(raw), samples: Vec::new() };
    let watched = Watched { queue, snapshots: Mutex::default() };
    let outcome = throughput::run(&watched, plan, meter)?;
    let snapshots = watched.snapshots.into_inner().unwrap_or_else(PoisonError::into_inner);
    let changes: Vec<Change> = outcome.stretches.iter().map(|stretch| stretch.stats).collect();
    let threads = &outcome.meters;
    let samples = || threads.iter().flatten();
    let mut parts = Vec::new();
    for (index, (phase, name)) in
        [(Phase::Push, "push"), (Phase::Pop, "pop")].into_iter().enumerate()
    {
        if samples().any(|sample| sample.phase == phase) {
            // The queue's counts belong to a phase only if the phases took turns.
            let own = if changes.len() == 2 { &changes[index..=index] } else { &[] };
            let report = sum(samples().filter(|sample| sample.phase == phase), own);
            parts.push(Part { name: name.into(), report });
        }
    }
    for domain in 0..topology.domains().len() {
        let is_here = |(cpu, _): &(&_, _)| topology.domain_of(**cpu).unwrap_or(0) == domain;
        let samples =
            plan.cpus.iter().zip(threads).filter(is_here).flat_map(|(_, samples)| samples);
        let change = |pair: &[Vec<Stats>]| Some((*pair[0].get(domain)?, *pair[1].get(domain)?));
        let changes: Vec<Change> = snapshots.chunks_exact(2).map(change).collect();
        let report = sum(samples.clone(), &changes);
        if samples.count() > 0 || report.operations > 0 {
            parts.push(Part { name: format!("domain {domain}"), report });
        }
    }
    for (thread, samples) in threads.iter().enumerate() {
        parts.push(Part { name: format!("thread {thread}"), report: sum(samples, &[]) });
    }
    let (mops, queue_ns, disturbed) = (outcome.mops(), Some(outcome.queue_ns()), outcome.disturbed);
    Ok(Counted { mops, queue_ns, disturbed, total: sum(samples(), &changes), parts })
}

/// Adds up `samples`, and the queue's own counts over `changes`. Without samples, as in a domain
/// that has no thread, the operations are those that the queue counted.
fn sum<'a>(samples: impl IntoIterator<Item = &'a Sample>, changes: &[Change]) -> Report {
    let (mut counts, mut by_threads, mut on_slots) = (Counts::default(), None, 0);
    for sample in samples {
        counts.merge(&sample.counts);
        *by_threads.get_or_insert(0) += sample.operations as u64;
    }
    let operations = |stats: Stats| stats.local_operations + stats.remote_operations;
    for change in changes {
        let (before, after) = change.unwrap_or_default();
        on_slots += operations(after).saturating_sub(operations(before));
        for (name, count) in super::costs_between(&before, &after) {
            match change {
                Some(_) => counts.add_software(name, count),
                None => counts
                    .add_unavailable(name, "this queue keeps no such count; only numaq's own do"),
            }
        }
    }
    counts.report(by_threads.unwrap_or(on_slots))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::measure::throughput::tests::plan;

    /// A run at 500 Mops/s on a PMU with four counters, where `events` take turns of 4 ms.
    fn rotated(plan: &Plan, events: usize) -> Counted {
        let ticks = (2 * plan.pairs).div_ceil(2_000_000);
        let reading = |event: usize| {
            let turns = (0..ticks).filter(|tick| (event + events - tick % events) % events < 4);
            match turns.count() as f64 / ticks as f64 {
                0.0 => json!({"unavailable": ""}),
                share => {
                    json!({"per_op": 1, "total": 1, "fraction_counted": share, "node_wide": false})
                }
            }
        };
        let hardware = serde_json::Map::from_iter((0..events).map(|e| (e.to_string(), reading(e))));
        let total = json!({"operations": 2 * plan.pairs, "hardware": hardware, "software": {}, "caveats": []});
        serde_json::from_value(json!({"mops": 500, "total": total, "parts": []})).unwrap()
    }

    #[test]
    fn a_run_is_lengthened_until_every_event_has_had_its_turns() {
        let last_run = |workload, pairs, events| {
            long_enough(&plan(workload, pairs), |plan| Ok(rotated(plan, events))).unwrap().total
        };
        for pairs in [1000, 4_000_000] {
            let report = last_run(Workload::Hold, pairs, 14);
            let seconds = report.operations as f64 / 500e6;
            for reading in report.hardware.values() {
                let &Reading::Counted { fraction_counted, .. } = reading else {
                    panic!("{report:?}")
                };
                assert!(
                    fraction_counted * seconds >= 0.1 && seconds < 2.0,
                    "{seconds} s: {reading:?}"
                );
            }
        }
        assert_eq!(last_run(Workload::Hold, 1000, 0).operations, 2000, "without a PMU");
        assert_eq!(last_run(Workload::FillDrain, 1000, 14).operations, 128_000_000);
        assert!(last_run(Workload::Hold, 1000, 400).operations <= 1_300_000_000);
    }
}
