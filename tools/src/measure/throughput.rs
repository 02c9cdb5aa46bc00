//! Runs a workload on real threads, and times it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU32, AtomicUsize};
use std::sync::{Barrier, RwLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam_utils::CachePadded;
use numaq::{CpuId, Stats, pin_current_thread};

use super::disturbance::{CpuTime, Watch, Window};
use super::share;
use super::shift::Shift;
use crate::rivals::{Access, Port, Queue, QueueName, Seat};
use crate::scenario::Pattern;
use crate::workload::{Keys, Workload};

/// Operations between two looks at the clock, or at what separate producers and consumers share.
/// Fewer would time the looks; more would let producers' keys lag behind.
const STRIDE: usize = 256;

/// What the threads do.
#[derive(Clone, Debug)]
pub struct Plan {
    pub workload: Workload,
    /// Each thread's CPU.
    pub cpus: Vec<CpuId>,
    /// Items pushed before the clock starts. `fill-drain` has none.
    pub prefill: usize,
    /// Timed pushes, and as many pops, by all threads together.
    pub pairs: usize,
    /// If set, threads that pop and push in turn do so for this long, whatever the `pairs`.
    pub time: Option<Duration>,
    /// Whether the prefill has the keys that a long run leaves behind.
    pub is_aged: bool,
    pub pattern: Pattern,
    /// The mean time that a thread works after each pop, and a producer before each push.
    pub work: Duration,
    /// Every other thread has this many times the work.
    pub skew: u32,
    pub access: Access,
    pub seed: u64,
}

impl Plan {
    /// Every thread pops and pushes through a handle, with no work.
    pub fn new(workload: Workload, cpus: Vec<CpuId>, prefill: usize, pairs: usize) -> Self {
        Self {
            workload,
            cpus,
            prefill,
            pairs,
            time: None,
            is_aged: false,
            pattern: Pattern::Even,
            work: Duration::ZERO,
            skew: 1,
            access: Access::Handle,
            seed: 1,
        }
    }

    /// Paced producers would wait for ever for consumers that cannot reach their items.
    pub fn can_time(&self, queue: QueueName) -> bool {
        let paced = matches!(self.pattern, Pattern::Roles { paced: true, .. });
        self.pattern.is_timed() && (queue.shares_all_items() || !paced)
    }

    /// The most items that are queued at once, unless producers outrun consumers.
    pub fn capacity(&self) -> usize {
        if self.workload == Workload::FillDrain { self.pairs } else { self.prefill }
    }

    /// The pairs whose work alone would keep the slower threads busy for this `time`.
    pub fn pairs_worked_in(&self, time: Duration) -> usize {
        (time.div_duration_f64(self.work * self.skew) * self.cpus.len() as f64).ceil() as usize
    }
}

/// What a thread does in a timed stretch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Alternate,
    Push,
    Pop,
}

/// Watches one thread's timed stretches. It is made on that thread, after pinning.
pub trait Meter {
    type Output: Send;

    /// Runs `work`, which returns the number of its operations, on `port` or on a wrapper of it.
    fn measure(&mut self, phase: Phase, port: &mut dyn Port, work: &mut Work<'_>) -> Result<usize>;
    fn finish(self) -> Self::Output;
}

pub type Work<'a> = dyn FnMut(&mut dyn Port) -> Result<usize> + 'a;

impl Meter for () {
    type Output = ();

    fn measure(&mut self, _: Phase, port: &mut dyn Port, work: &mut Work<'_>) -> Result<usize> {
        work(port)
    }

    fn finish(self) {}
}

/// One timed stretch of all threads: the whole run, or the fill or the drain.
pub struct Stretch {
    pub operations: usize,
    /// From the first thread's start to the last one's end.
    pub elapsed: Duration,
    /// The time of all threads, less their work and their waits for each other.
    pub inside: Duration,
    /// The queue's counts before and after, if it keeps any.
    pub stats: Option<(Stats, Stats)>,
}

pub struct Outcome<M> {
    pub stretches: Vec<Stretch>,
    /// What each thread's meter found.
    pub meters: Vec<M>,
    pub disturbed: bool,
}

impl<M> Outcome<M> {
    /// Millions of pushes and pops a second.
    pub fn mops(&self) -> f64 {
        let elapsed: Duration = self.stretches.iter().map(|stretch| stretch.elapsed).sum();
        self.operations() / elapsed.as_secs_f64().max(1e-9) / 1e6
    }

    /// The mean nanoseconds that a pop and a push spend inside the queue.
    pub fn queue_ns(&self) -> f64 {
        let inside: Duration = self.stretches.iter().map(|stretch| stretch.inside).sum();
        2.0 * inside.as_nanos() as f64 / self.operations().max(1.0)
    }

    fn operations(&self) -> f64 {
        self.stretches.iter().map(|stretch| stretch.operations as f64).sum()
    }
}

/// One thread's part in a [`Stretch`].
struct Lap {
    operations: usize,
    start: Instant,
    end: Instant,
    inside: Duration,
    cpu: CpuTime,
    /// Only the first thread has these.
    stats: Option<(Stats, Stats)>,
    window: Option<Window>,
}

struct Run<'a> {
    queue: &'a dyn Queue,
    plan: &'a Plan,
    barrier: Barrier,
    producing: AtomicUsize,
    /// A key that a consumer popped lately, for the producers to follow.
    front: CachePadded<AtomicU32>,
    /// The producers' pushes less the consumers' pops.
    surplus: CachePadded<AtomicIsize>,
    /// A side waits while it is ahead by more than this.
    most_ahead: isize,
}

/// Runs `plan` on an empty `queue`. `meter` makes each thread's meter from its index.
pub fn run<M: Meter>(
    queue: &dyn Queue,
    plan: &Plan,
    meter: impl Fn(usize) -> M + Sync,
) -> Result<Outcome<M::Output>> {
    let threads = plan.cpus.len();
    let (producers, most_ahead) = match plan.pattern {
        Pattern::Roles { producers, paced: true } => (producers, plan.prefill as isize / 4),
        Pattern::Roles { producers, paced: false } => (producers, isize::MAX),
        _ => (0, 0),
    };
    let run = Run {
        queue,
        plan,
        barrier: Barrier::new(threads),
        producing: AtomicUsize::new(producers),
        front: Default::default(),
        surplus: Default::default(),
        most_ahead,
    };
    // Threads start only once all exist, or a refused one would leave the rest at the barrier.
    let (gate, all_exist) = (RwLock::new(()), AtomicBool::new(false));
    let work = |thread, keys| {
        drop(gate.read());
        // The thread that opened the gate may share this CPU. It must go to sleep before the
        // clock starts, or it takes its turn in the middle of a short run.
        std::thread::yield_now();
        all_exist.load(Relaxed).then(|| run.thread(thread, keys, &meter))
    };
    let keys = Keys::deal(plan.workload, plan.seed, (threads, plan.prefill), false);
    let (laps, meters): (Vec<Vec<Lap>>, Vec<_>) = std::thread::scope(|scope| {
        let closed = gate.write();
        let spawn = |(thread, keys)| {
            std::thread::Builder::new().spawn_scoped(scope, move || work(thread, keys))
        };
        let spawned: Result<Vec<_>, _> = keys.into_iter().enumerate().map(spawn).collect();
        all_exist.store(spawned.is_ok(), Relaxed);
        drop(closed);
        let spawned = spawned.context("cannot start a thread; use fewer --threads")?;
        let ended =
            spawned.into_iter().filter_map(|thread| thread.join().expect("a thread panicked"));
        ended.collect::<Result<_>>()
    })?;
    let stretch = |index: usize| {
        let laps = || laps.iter().map(|laps| &laps[index]);
        let elapsed = laps().map(|lap| lap.end).max()? - laps().map(|lap| lap.start).min()?;
        let operations = laps().map(|lap| lap.operations).sum();
        let inside = laps().map(|lap| lap.inside).sum();
        Some(Stretch { operations, elapsed, inside, stats: laps().next()?.stats })
    };
    let disturbed = laps[0].iter().enumerate().any(|(index, first)| {
        let threads = plan.cpus.iter().zip(&laps).map(|(&cpu, laps)| (cpu, laps[index].cpu));
        first.window.as_ref().is_some_and(|window| window.disturbed_pinned(threads))
    });
    Ok(Outcome { stretches: (0..laps[0].len()).filter_map(stretch).collect(), meters, disturbed })
}

impl Run<'_> {
    /// Passes every barrier whatever fails, so that no other thread is left waiting.
    fn thread<M: Meter>(
        &self,
        thread: usize,
        mut keys: Keys,
        meter: impl Fn(usize) -> M,
    ) -> Result<(Vec<Lap>, M::Output)> {
        let (plan, threads) = (self.plan, self.plan.cpus.len());
        let pinned = pin_current_thread(plan.cpus[thread]);
        let mut meter = meter(thread);
        let mut port = self.queue.port(Seat { thread, access: plan.access });
        let phased = plan.workload == Workload::FillDrain;
        let prefill = if phased { 0 } else { share(plan.prefill, thread, threads) };
        let prefilled = if plan.is_aged {
            let mut items = (thread..).step_by(threads).take(prefill);
            items.try_for_each(|item| port.push(keys.aged(plan.prefill, item), item as u32))
        } else {
            port.fill(&mut keys, prefill)
        };
        let slowness = if thread % 2 == 1 { plan.skew } else { 1 };
        let shift = &Shift::new(plan.work * slowness, plan.seed ^ thread as u64);
        let mut lap = |phase, work: &mut Work<'_>| {
            let stats = || if thread == 0 { self.queue.stats() } else { None };
            self.barrier.wait();
            let (before, watch, cpu) = (stats(), (thread == 0).then(Watch::start), CpuTime::now());
            self.barrier.wait();
            // The clock leaves out what the meter does before and after the work.
            let (mut start, mut end) = (Instant::now(), Instant::now());
            let operations = meter.measure(phase, &mut *port, &mut |port| {
                start = Instant::now();
                let operations = shift.with_work(port, phase == Phase::Push, &mut *work);
                end = Instant::now();
                operations
            });
            let cpu = cpu.elapsed();
            self.barrier.wait();
            let (window, after) = (watch.map(Watch::stop), stats());
            self.barrier.wait();
            let inside = (end - start).saturating_sub(shift.take());
            anyhow::Ok(Lap {
                operations: operations?,
                start,
                end,
                inside,
                cpu,
                stats: before.zip(after),
                window,
            })
        };
        let pairs = share(plan.pairs, thread, threads);
        let alternate =
            |port: &mut dyn Port, keys: &mut Keys, pairs| Ok(2 * port.alternate(keys, pairs)?);
        let laps = match plan.pattern {
            _ if phased => vec![
                lap(Phase::Push, &mut |port| port.fill(&mut keys, pairs).map(|()| pairs)),
                lap(Phase::Pop, &mut |port| Ok(port.consume(usize::MAX).0)),
            ],
            Pattern::Even | Pattern::Churn { .. } | Pattern::Urgent { .. } => {
                vec![lap(Phase::Alternate, &mut |port| match plan.time {
                    Some(time) => repeat_for(time, || alternate(port, &mut keys, STRIDE)),
                    None => alternate(port, &mut keys, pairs),
                })]
            }
            Pattern::Idle { active } => {
                let pairs = if thread < active { share(plan.pairs, thread, active) } else { 0 };
                vec![lap(Phase::Alternate, &mut |port| alternate(port, &mut keys, pairs))]
            }
            Pattern::Bursts { pairs: burst } => vec![lap(Phase::Alternate, &mut |port| {
                pieces(pairs, burst)
                    .map(|n| then_rest(shift, || alternate(port, &mut keys, n)))
                    .sum()
            })],
            Pattern::Roles { producers, .. } if thread < producers => {
                let count = share(plan.pairs, thread, producers);
                vec![lap(Phase::Push, &mut |port| self.produce(shift, port, &mut keys, count))]
            }
            Pattern::Roles { producers, .. } => {
                let count = share(plan.pairs, thread - producers, threads - producers);
                vec![lap(Phase::Pop, &mut |port| Ok(self.consume(shift, port, count)))]
            }
        };
        pinned?;
        prefilled?;
        Ok((laps.into_iter().collect::<Result<_>>()?, meter.finish()))
    }

    fn produce(
        &self,
        shift: &Shift,
        port: &mut dyn Port,
        keys: &mut Keys,
        count: usize,
    ) -> Result<usize> {
        let result = pieces(count, STRIDE).try_for_each(|stride| {
            shift.wait_while(|| self.surplus.load(Relaxed) > self.most_ahead);
            port.produce(keys, self.front.load(Relaxed), stride)?;
            self.surplus.fetch_add(stride as isize, Relaxed);
            Ok(())
        });
        self.producing.fetch_sub(1, Release);
        result.map(|()| count)
    }

    fn consume(&self, shift: &Shift, port: &mut dyn Port, count: usize) -> usize {
        let mut done = 0;
        while done < count {
            let is_producing = || self.producing.load(Acquire) > 0;
            shift.wait_while(|| is_producing() && -self.surplus.load(Relaxed) > self.most_ahead);
            let more_to_come = is_producing();
            match port.consume(STRIDE.min(count - done)) {
                (0, _) if more_to_come => shift.outside(std::thread::yield_now),
                (0, _) => break,
                (popped, key) => {
                    done += popped;
                    self.surplus.fetch_sub(popped as isize, Relaxed);
                    self.front.store(key, Relaxed);
                }
            }
        }
        done
    }
}

/// `total` in pieces of at most `size`.
fn pieces(total: usize, size: usize) -> impl Iterator<Item = usize> {
    (0..total).step_by(size).map(move |done| size.min(total - done))
}

/// Repeats `work` until `time` has passed, and adds up its operations.
fn repeat_for(time: Duration, mut work: impl FnMut() -> Result<usize>) -> Result<usize> {
    let (start, mut operations) = (Instant::now(), work()?);
    while start.elapsed() < time {
        operations += work()?;
    }
    Ok(operations)
}

/// Does `work`, and then keeps away from the queue for as long as that took.
fn then_rest<T>(shift: &Shift, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    let end = 2 * start.elapsed();
    shift.wait_while(|| start.elapsed() < end);
    result
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::rivals::Setup;

    /// One thread does `pairs`.
    pub fn plan(workload: Workload, pairs: usize) -> Plan {
        Plan::new(workload, vec![numaq::Topology::discover().unwrap().cpus()[0].id], 10, pairs)
    }

    /// Takes its time to start and to stop, and notes the time in between.
    struct Slow(Duration);

    impl Meter for Slow {
        type Output = Duration;

        fn measure(&mut self, _: Phase, port: &mut dyn Port, work: &mut Work<'_>) -> Result<usize> {
            std::thread::sleep(Duration::from_millis(1));
            let (start, operations) = (Instant::now(), work(port));
            self.0 = start.elapsed();
            std::thread::sleep(Duration::from_millis(1));
            operations
        }

        fn finish(self) -> Duration {
            self.0
        }
    }

    #[test]
    fn the_clock_leaves_out_the_starting_and_stopping_of_a_meter() {
        let setup = Setup::new(1, numaq::Topology::discover().unwrap());
        let queue = QueueName::LockedHeap.build(&setup).unwrap();
        let outcome = run(&*queue, &plan(Workload::Hold, 1000), |_| Slow(Duration::ZERO)).unwrap();
        assert!(
            (Duration::from_nanos(1)..=outcome.meters[0]).contains(&outcome.stretches[0].elapsed)
        );
    }
}
