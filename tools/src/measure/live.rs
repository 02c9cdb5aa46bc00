//! Logs a real parallel run, and puts its operations in order by their time stamps.
//!
//! A push is stamped before it starts and a pop after it ends. An item thus counts as queued for a
//! little longer than it was, and the rank errors are upper bounds.

use std::time::Duration;

use anyhow::Result;
use numaq::Topology;
use parking_lot::Mutex;

use super::Origins;
use super::clock::Clock;
use super::disturbance::calmly;
use super::oracle::{self, History, Step};
use super::replay::{Recording, remote_share};
use super::throughput::{self, Outcome, Plan};
use crate::rivals::{Port, Queue, QueueName, Seat, Setup};
use crate::workload::Workload;

/// The pairs of a run that only finds a mean rank error: so many in all, or else for each thread.
/// More would give a steadier mean, and take longer than the run that is timed.
const JUDGED_PAIRS: (usize, usize) = (200_000, 5_000);
/// It has fewer if its threads would work for longer than this.
const JUDGED_WORK: Duration = Duration::from_millis(500);
/// The most items that such a run starts with. The oracle needs some 50 bytes for each.
const JUDGED_ITEMS: usize = 10_000_000;

#[derive(Clone, Copy)]
struct Entry {
    time: u64,
    key: u32,
    step: Step,
    thread: u32,
}

struct Logged<'a> {
    queue: &'a dyn Queue,
    plan: &'a Plan,
    clock: Clock,
    entries: Mutex<Vec<Entry>>,
}

/// What the log of a run shows.
#[derive(Clone, Copy)]
pub struct Judged {
    pub mean_rank_error: f64,
    pub at_home: Option<f64>,
    pub disturbed: bool,
}

/// Runs `plan` again with time stamps, which would slow the run that is timed.
pub fn judge(queue: QueueName, setup: &Setup, plan: &Plan) -> Result<Judged> {
    let pairs = match plan.workload {
        Workload::FillDrain => plan.pairs.min(JUDGED_ITEMS),
        _ => plan.pairs.min(JUDGED_PAIRS.0.max(JUDGED_PAIRS.1 * plan.cpus.len())),
    };
    let pairs = pairs.min(plan.pairs_worked_in(JUDGED_WORK));
    let plan = Plan { pairs, prefill: plan.prefill.min(JUDGED_ITEMS), time: None, ..plan.clone() };
    let Recording { history, at_home, disturbed, .. } = record(queue, setup, &plan, Clock::best())?;
    let mean_rank_error = oracle::mean(&oracle::judge(&history)?.rank_errors);
    Ok(Judged { mean_rank_error, at_home, disturbed })
}

pub fn record(queue: QueueName, setup: &Setup, plan: &Plan, clock: Clock) -> Result<Recording> {
    let round = || record_once(&*queue.build(setup)?, plan, &setup.topology, clock);
    calmly(round, |recording| recording.disturbed)
}

fn record_once(
    queue: &dyn Queue,
    plan: &Plan,
    topology: &Topology,
    clock: Clock,
) -> Result<Recording> {
    let logged = Logged { queue, plan, clock, entries: Mutex::default() };
    let Outcome { stretches, disturbed, .. } = throughput::run(&logged, plan, |_| ())?;
    let mut entries = logged.entries.into_inner();
    entries.sort_by_key(|entry| (entry.time, !matches!(entry.step, Step::Push(_))));
    let (mut history, mut origins) = (History::default(), Origins::default());
    let domains = Vec::from_iter(plan.cpus.iter().map(|&cpu| topology.domain_of(cpu).unwrap_or(0)));
    for Entry { key, step, thread, .. } in entries {
        match step {
            Step::Push(item) => {
                history.keys.resize(history.keys.len().max(item as usize + 1), 0);
                history.keys[item as usize] = key;
                origins.pushed(item, domains[thread as usize]);
            }
            Step::Pop(item) => origins.popped(item, domains[thread as usize]),
            Step::Discard(_) => {}
        }
        history.steps.push(step);
    }
    let stats = stretches.last().and_then(|stretch| stretch.stats);
    Ok(Recording {
        history,
        at_home: origins.homes.share(),
        overtaken: Vec::new(),
        disturbed,
        remote_share: stats.map(|(before, after)| remote_share(before, after)),
    })
}

impl Queue for Logged<'_> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        // Filled once, so that the run itself takes no page faults for it.
        let room = (self.plan.prefill + 2 * self.plan.pairs) / self.plan.cpus.len() + 3;
        let mut log = vec![Entry { time: 1, key: 1, step: Step::Pop(1), thread: 1 }; room];
        std::hint::black_box(&mut log).clear();
        Box::new(Logging {
            run: self,
            port: self.queue.port(seat),
            thread: seat.thread as u32,
            next_item: seat.thread as u32,
            log,
        })
    }

    fn stats(&self) -> Option<numaq::Stats> {
        self.queue.stats()
    }
}

struct Logging<'a> {
    run: &'a Logged<'a>,
    port: Box<dyn Port + 'a>,
    thread: u32,
    /// Threads number their items in interleaved series.
    next_item: u32,
    log: Vec<Entry>,
}

impl Logging<'_> {
    fn note(&mut self, key: u32, step: Step) {
        self.log.push(Entry { time: self.run.clock.now(), key, step, thread: self.thread });
    }
}

impl Port for Logging<'_> {
    fn push(&mut self, key: u32, _: u32) -> Result<()> {
        let item = self.next_item;
        self.next_item += self.run.plan.cpus.len() as u32;
        self.note(key, Step::Push(item));
        if !self.port.offer(key, item)? {
            self.note(key, Step::Discard(item));
        }
        Ok(())
    }

    fn pop(&mut self) -> Option<(u32, u32)> {
        let (key, item) = self.port.pop()?;
        self.note(key, Step::Pop(item));
        Some((key, item))
    }
}

impl Drop for Logging<'_> {
    fn drop(&mut self) {
        self.run.entries.lock().append(&mut self.log);
    }
}
