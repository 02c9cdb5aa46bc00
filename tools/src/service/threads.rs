//! One round of a service on real threads: jobs arrive on a schedule, whether or not the workers keep up.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, Builder, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam_utils::CachePadded;
use numaq::Topology;

use super::job::Arrival;
use super::{Channel, Job, Jobs, Load, Round, STOP};
use crate::measure::disturbance::{CpuTime, Watch};

/// A sender sleeps through longer gaps, and spins through the others.
const LONGEST_SPIN: Duration = Duration::from_micros(100);
/// Arrivals stop once this many jobs wait, which bounds the memory.
const LONGEST_BACKLOG: u64 = 1 << 20;
/// A sender checks that once in this many jobs.
const REPORT: u64 = 1024;
/// For the workers to start and fall asleep.
const SETTLING: Duration = Duration::from_millis(20);
/// The senders and the workers may each run over by this, and by a twentieth of the round. It outlasts
/// a few time slices of other threads.
const GRACE: Duration = Duration::from_millis(30);
/// Work that sees a longer gap between two readings of the clock has been without a CPU.
const LONGEST_STEP: Duration = Duration::from_micros(2);

struct Service<'a> {
    channel: &'a (dyn Channel + Sync),
    load: Load,
    jobs: Jobs,
    topology: &'a Topology,
    /// When the first job is due.
    start: OnceLock<Instant>,
    /// Senders add to the first in steps of `REPORT`.
    sent: CachePadded<AtomicU64>,
    received: CachePadded<AtomicU64>,
    /// Hogs and senders stop, and workers skip their work.
    is_over: CachePadded<AtomicBool>,
}

pub fn run(channel: &(dyn Channel + Sync), topology: &Topology, load: Load) -> Result<Round> {
    let (jobs, (start, sent, received, is_over)) = (Jobs::new(load), Default::default());
    let service = &Service { channel, load, jobs, topology, start, sent, received, is_over };
    let (watch, mut round, mut times) = (Watch::start(), Round::new(true), Vec::new());
    let mut join = |threads: Vec<ScopedJoinHandle<'_, (Round, CpuTime)>>, round: &mut Round| {
        for (part, time) in threads.into_iter().map(|one| one.join().expect("none panics")) {
            *round += part;
            times.push(time);
        }
    };
    let started = thread::scope(|scope| {
        let [mut hogs, mut workers, mut senders] = Default::default();
        let start = |threads: &mut Vec<_>, count, part: fn(&Service<'_>, usize) -> Round| {
            (0..count).try_for_each(|index| {
                let watched = move || {
                    let before = CpuTime::now();
                    (part(service, index), before.elapsed())
                };
                Builder::new().spawn_scoped(scope, watched).map(|thread| threads.push(thread))
            })
        };
        let started = start(&mut hogs, load.hogs, |service, _| service.hog())
            .and_then(|()| start(&mut workers, load.workers, |service, index| service.serve(index)))
            .and_then(|()| start(&mut senders, load.senders, |service, index| service.send(index)));
        service.is_over.store(started.is_err(), Relaxed);
        _ = service.start.set(Instant::now() + SETTLING);
        join(senders, &mut round);
        round.kept_up &= service.is_drained(round.lateness.len());
        service.is_over.store(true, Relaxed);
        // A relaxed channel could stop every worker before the last job.
        while service.received.load(Relaxed) < round.lateness.len() {
            thread::sleep(Duration::from_millis(1));
        }
        workers.iter().for_each(|_| channel.send(Job::stop(Instant::now())));
        join(workers, &mut round);
        join(hogs, &mut round);
        started
    });
    started.context("cannot start a thread; ask for fewer --senders, --workers or --hogs")?;
    let cpus = Vec::from_iter(topology.cpus().iter().map(|cpu| cpu.id));
    Ok(Round { disturbed: watch.stop().disturbed(&cpus, &times), time: load.time, ..round })
}

impl Service<'_> {
    fn grace(&self) -> Duration {
        GRACE + self.load.time / 20
    }

    fn domain(&self) -> Option<usize> {
        self.topology.domain_of(numaq_platform::current_cpu()?)
    }

    fn hog(&self) -> Round {
        while !self.is_over.load(Relaxed) {}
        Round::new(true)
    }

    /// Sends one sender's jobs.
    fn send(&self, index: usize) -> Round {
        let (mut round, time) = (Round::new(true), self.load.time);
        // No histogram may stay empty, however short the round.
        let first = (index == 0 && self.load.schedule.is_none()).then_some(Arrival::FIRST);
        let (arrivals, start) = (first.into_iter().chain(self.jobs.of(index)), *self.start.wait());
        let is_backed_up =
            || self.sent.fetch_add(REPORT, Relaxed) > self.received.load(Relaxed) + LONGEST_BACKLOG;
        for arrival in
            arrivals.take_while(|arrival| u128::from(arrival.due / 1000) < time.as_nanos())
        {
            if start.elapsed() >= time + self.grace()
                || self.is_over.load(Relaxed)
                || round.lateness.len() % REPORT == REPORT - 1 && is_backed_up()
            {
                return Round { kept_up: false, ..round };
            }
            let due = start + Duration::from_nanos(arrival.due / 1000);
            let (sent, domain) = (wait_until(due), self.domain());
            self.channel.send(Job::new(arrival, sent, domain));
            round.lateness.saturating_record((sent - due).as_nanos() as u64);
        }
        round
    }

    /// Waits a little for the last of so many `jobs` to be received, and says whether it has been.
    fn is_drained(&self, jobs: u64) -> bool {
        let end = Instant::now().max(*self.start.wait() + self.load.time) + self.grace();
        while self.received.load(Relaxed) < jobs && Instant::now() < end {
            thread::sleep(Duration::from_millis(1));
        }
        self.received.load(Relaxed) == jobs
    }

    fn serve(&self, index: usize) -> Round {
        let mut rng = self.load.rng(self.load.senders + index);
        let (mut round, mut worked, start) = (Round::new(true), Duration::ZERO, CpuTime::now());
        let jobs = std::iter::repeat_with(|| self.channel.receive());
        for job in jobs.take_while(|job| job.key != STOP) {
            let wait = job.sent.elapsed().as_nanos() as u64;
            self.received.fetch_add(1, Relaxed);
            round.record(job, wait, self.domain());
            worked += self.work(Duration::from_nanos(job.work_ns(self.load.work, &mut rng) as u64));
        }
        Round { cpu: start.elapsed().ran.saturating_sub(worked), ..round }
    }

    /// Uses the CPU for this `time`, or until the round is over, and says for how long.
    fn work(&self, time: Duration) -> Duration {
        let (mut worked, mut last) = (Duration::ZERO, Instant::now());
        while worked < time && !self.is_over.load(Relaxed) {
            let before = std::mem::replace(&mut last, Instant::now());
            worked += (last - before).min(LONGEST_STEP);
        }
        worked
    }
}

/// Gives the time at which it ended.
fn wait_until(due: Instant) -> Instant {
    loop {
        let now = Instant::now();
        match due.checked_duration_since(now) {
            None => return now,
            Some(gap) if gap > LONGEST_SPIN => thread::sleep(gap),
            Some(_) => std::hint::spin_loop(),
        }
    }
}
