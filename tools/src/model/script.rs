//! What the virtual threads do, and the record of it.
//!
//! A run fills the queue, lets it settle, and then has several timed parts. As on real threads, a
//! push is recorded before it starts and a pop after it ends, so rank errors are upper bounds.

use std::cell::RefCell;

use anyhow::Result;
use numaq::Stats;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::experiment::{Experiment, Mix};
use super::prediction::Prediction;
use super::time::{Time, time_of};
use super::world::{self, Counts, TIMED};
use crate::measure::oracle::{self, History, Step};
use crate::measure::{Homes, Origins, Spread};
use crate::rivals::{Access, Port, Queue, QueueName, Seat};
use crate::workload::{Keys, exponential};

/// Untimed operations after the fill, in which the queue's front and its free lists take shape.
const SETTLING: u64 = 60_000;
/// A run has this many equal parts. The first warms the caches, and the others are reported.
const PARTS: usize = 4;
/// The pushes of each thread that are timed at the start of an adaptive queue's fill. Only timed
/// threads collide, and without that the whole fill would go to one slot.
const OPENING: usize = 256;
/// How long a producer or a consumer that is too far ahead of the others waits at least.
const REST: Time = 200_000;
/// The most that either side gets ahead. More would only lengthen the warm-up.
const MOST_AHEAD: usize = 30_000;

/// The state of a run at the end of a part.
struct Mark {
    clock: Time,
    accesses: u64,
    operations: u64,
    inside: Time,
    pops: usize,
    stats: Option<Stats>,
}

pub struct Script {
    seed: u64,
    mix: Mix,
    work_ns: f64,
    /// The keys that are yet to be pushed, last first.
    prefill: Vec<u32>,
    /// The pushes of the fill that are still to be timed.
    opening: usize,
    settling: u64,
    accesses_per_part: u64,
    /// If set, a part ends by these alone.
    operations_per_part: Option<u64>,
    /// Producers or consumers wait while they are ahead by more than this.
    most_ahead: i64,
    /// Pushes and pops since the fill.
    pushes: u64,
    pops: usize,
    /// The time of all threads in the queue's calls.
    inside: Time,
    /// The last key that was popped.
    front: u32,
    history: History,
    origins: Origins,
    marks: Vec<Mark>,
    counts: Counts,
}

/// What a thread does next.
enum Task {
    Fill(u32),
    /// Push a successor of the last key that was popped.
    Push,
    Pop,
    PopAndPush,
    Rest(Time),
    Stop,
}

impl Script {
    pub fn new(experiment: &Experiment<'_>) -> Self {
        let &Experiment { seed, mix, work, size, accesses, pairs, .. } = experiment;
        let (threads, adapts) = (experiment.cpus.len(), experiment.queue == QueueName::Adaptive);
        Self {
            seed,
            mix,
            work_ns: work.as_nanos() as f64,
            prefill: prefill(experiment),
            opening: if adapts { OPENING * threads } else { 0 },
            settling: if adapts { 0 } else { SETTLING },
            accesses_per_part: accesses * threads.div_ceil(64) as u64 / PARTS as u64,
            operations_per_part: pairs.map(|pairs| (2 * pairs).div_ceil(PARTS - 1) as u64),
            most_ahead: (size / 4).min(MOST_AHEAD) as i64,
            pushes: 0,
            pops: 0,
            inside: 0,
            front: 0,
            history: History::default(),
            origins: Origins::default(),
            marks: Vec::new(),
            counts: Counts::default(),
        }
    }

    fn next_task(&mut self, queue: &dyn Queue, thread: usize, rng: &mut SmallRng) -> Task {
        let is_consumer = matches!(self.mix, Mix::Roles { producers } if thread >= producers);
        if !self.prefill.is_empty() && is_consumer {
            return Task::Rest(100 * REST);
        } else if let Some(key) = self.prefill.pop() {
            self.opening = self.opening.saturating_sub(1);
            TIMED.set(self.opening > 0);
            return Task::Fill(key);
        }
        TIMED.set(self.operations() >= self.settling);
        if self.ends(queue) {
            return Task::Stop;
        }
        let surplus = self.pushes as i64 - self.pops as i64;
        match self.mix {
            Mix::Alternate => Task::PopAndPush,
            Mix::CoinFlip if rng.random() => Task::Push,
            Mix::CoinFlip => Task::Pop,
            Mix::Roles { .. } if is_consumer && -surplus <= self.most_ahead => Task::Pop,
            Mix::Roles { .. } if !is_consumer && surplus <= self.most_ahead => Task::Push,
            Mix::Roles { .. } => Task::Rest(REST + time_of(self.work_ns)),
        }
    }

    fn operations(&self) -> u64 {
        self.pushes + self.pops as u64
    }

    /// Ends a part if it is time, and says whether the last has ended.
    fn ends(&mut self, queue: &dyn Queue) -> bool {
        let (clock, accesses) = world::with(|world| (world.clock(), world.accesses));
        let is_due = match (self.marks.last(), self.operations_per_part) {
            (Some(last), Some(part)) => self.operations() >= last.operations + part,
            (last, _) => accesses > last.map_or(0, |last| last.accesses) + self.accesses_per_part,
        };
        // Until the faster side has had to wait, a run would show the speed of that side alone.
        let lead = self.pushes.abs_diff(self.pops as u64);
        let runs_away = lead < self.most_ahead as u64 && 10 * lead > self.operations();
        if self.marks.len() < PARTS && is_due && !(self.marks.is_empty() && runs_away) {
            // Reading the queue's counts is no part of the run.
            let timed = TIMED.replace(false);
            let (operations, pops, stats) = (self.operations(), self.pops, queue.stats());
            TIMED.set(timed);
            self.marks.push(Mark { clock, accesses, operations, inside: self.inside, pops, stats });
            match self.marks.len() {
                1 => {
                    world::with(world::World::restart_counts);
                    self.origins.homes = Homes::default();
                }
                PARTS => self.counts = world::with(|world| world.counts.clone()),
                _ => {}
            }
        }
        self.marks.len() == PARTS
    }

    /// What a run that has ended shows.
    pub fn prediction(&self) -> Result<Prediction> {
        let mops = self.marks.windows(2).map(|ends| {
            let time = ends[1].clock.saturating_sub(ends[0].clock).max(1);
            (ends[1].operations - ends[0].operations) as f64 * 1e6 / time as f64
        });
        let (first, last) = (&self.marks[0], &self.marks[PARTS - 1]);
        let rank_errors = oracle::judge(&self.history)?.rank_errors;
        let pairs = (last.operations - first.operations).max(1) as f64 / 2.0;
        Ok(Prediction {
            mops: Spread::of(mops),
            queue_ns: (last.inside - first.inside) as f64 / 1e3 / pairs,
            mean_rank_error: oracle::mean(&rank_errors[first.pops..last.pops]),
            at_home: self.origins.homes.share(),
            counts: self.counts.clone(),
            stats: first.stats.zip(last.stats),
        })
    }
}

/// One virtual thread's life. The script is never borrowed during a call of the queue, in which
/// other threads run.
pub fn play(
    script: &RefCell<Script>,
    queue: &dyn Queue,
    (thread, domain): (usize, usize),
    mut keys: Keys,
) -> Result<()> {
    let mut port = queue.port(Seat { thread, access: Access::HandleIn(domain) });
    let mut rng =
        SmallRng::seed_from_u64(script.borrow().seed.wrapping_sub(1) << 32 | thread as u64);
    let (work_ns, clock) = (script.borrow().work_ns, world::clock);
    let work = |rng: &mut SmallRng| {
        if work_ns > 0.0 {
            world::rest(time_of(work_ns * exponential(rng)));
        }
    };
    let end_operation = |start: Time, counts: bool| {
        world::end_operation(counts);
        script.borrow_mut().inside += clock() - start;
    };
    let push = |port: &mut dyn Port, key, counts: bool| {
        let start = clock();
        let item = script.borrow_mut().history.push(key);
        script.borrow_mut().origins.pushed(item, domain);
        let is_kept = port.offer(key, item)?;
        script.borrow_mut().history.steps.extend((!is_kept).then_some(Step::Discard(item)));
        script.borrow_mut().pushes += u64::from(counts);
        end_operation(start, counts);
        anyhow::Ok(())
    };
    let pop = |port: &mut dyn Port, rng: &mut SmallRng| {
        let start = clock();
        let popped = port.pop().map(|(key, item)| {
            let mut script = script.borrow_mut();
            script.history.steps.push(Step::Pop(item));
            script.origins.popped(item, domain);
            (script.pops, script.front) = (script.pops + 1, key);
            key
        });
        end_operation(start, popped.is_some());
        popped.inspect(|_| work(rng))
    };
    loop {
        let task = script.borrow_mut().next_task(queue, thread, &mut rng);
        match task {
            Task::Fill(key) => push(&mut *port, key, false)?,
            Task::Push => {
                work(&mut rng);
                let key = keys.after(script.borrow().front);
                push(&mut *port, key, true)?
            }
            Task::Pop => _ = pop(&mut *port, &mut rng),
            Task::PopAndPush => {
                if let Some(key) = pop(&mut *port, &mut rng) {
                    push(&mut *port, keys.after(key), true)?
                }
            }
            Task::Rest(time) => world::rest(time),
            Task::Stop => return Ok(()),
        }
    }
}

/// The keys to start with, last first.
fn prefill(experiment: &Experiment<'_>) -> Vec<u32> {
    /// Few enough items to stay in the host's cache, yet so many that neighbours in memory are
    /// seldom neighbours in the list.
    const BLOCK: usize = 8192;
    let Experiment { workload, size, queue, seed, .. } = *experiment;
    let mut source = Keys::alone(workload, seed.wrapping_sub(1), size);
    let mut keys: Vec<_> = (0..size).map(|item| source.aged(size, item)).collect();
    // A skip list's shape does not depend on the order, and a random one would take most of the
    // run.
    use QueueName::{Linden, Lotan, Spraylist, Spraylist2014};
    let is_list = matches!(queue, Spraylist | Spraylist2014 | Linden | Lotan);
    if is_list {
        keys.sort_unstable();
    } else if workload.trace().is_some() {
        keys.reverse();
        return keys;
    }
    let mut rng = SmallRng::seed_from_u64(0);
    keys.chunks_mut(if is_list { BLOCK } else { size.max(1) })
        .for_each(|block| block.shuffle(&mut rng));
    keys
}
