//! One round of a service on real threads: jobs arrive on a schedule, whether or not the workers keep up.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, Builder};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam_utils::CachePadded;
use numaq::Topology;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rustix::time::{ClockId, clock_gettime};

use super::{CLASSES, Channel, Job, Load, Round, STOP, URGENT};
use crate::workload::exponential;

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
    topology: Topology,
    /// When the first job is due.
    start: OnceLock<Instant>,
    /// Senders add to the first in steps of `REPORT`.
    sent: CachePadded<AtomicU64>,
    received: CachePadded<AtomicU64>,
    /// Hogs and senders stop, and workers skip their work.
    is_over: CachePadded<AtomicBool>,
}

pub fn run(channel: &(dyn Channel + Sync), load: Load) -> Result<Round> {
    let (start, sent, received, is_over) = Default::default();
    let service =
        &Service { channel, load, topology: Topology::discover()?, start, sent, received, is_over };
    let hog = || while !service.is_over.load(Relaxed) {};
    thread::scope(|scope| {
        let (mut workers, mut senders) = (Vec::new(), Vec::new());
        let mut start_all = || {
            for _ in 0..load.hogs {
                Builder::new().spawn_scoped(scope, hog)?;
            }
            for index in 0..load.workers {
                workers.push(Builder::new().spawn_scoped(scope, move || service.serve(index))?);
            }
            for index in 0..load.senders {
                senders.push(Builder::new().spawn_scoped(scope, move || service.send(index))?);
            }
            std::io::Result::Ok(())
        };
        let (started, mut round) = (start_all(), Round::new(true));
        service.is_over.store(started.is_err(), Relaxed);
        _ = service.start.set(Instant::now() + SETTLING);
        senders
            .into_iter()
            .for_each(|sender| round += sender.join().expect("senders do not panic"));
        round.kept_up &= service.is_drained(round.lateness.len());
        service.is_over.store(true, Relaxed);
        // A relaxed channel could stop every worker before the last job.
        while service.received.load(Relaxed) < round.lateness.len() {
            thread::sleep(Duration::from_millis(1));
        }
        workers
            .iter()
            .for_each(|_| channel.send(Job { class: STOP, sent: Instant::now(), domain: None }));
        workers
            .into_iter()
            .for_each(|worker| round += worker.join().expect("workers do not panic"));
        started
            .map(|()| round)
            .context("cannot start a thread; ask for fewer --senders, --workers or --hogs")
    })
}

impl Service<'_> {
    fn grace(&self) -> Duration {
        GRACE + self.load.time / 20
    }

    fn domain(&self) -> Option<u16> {
        self.topology.domain_of(numaq_platform::current_cpu()?)?.try_into().ok()
    }

    /// Sends one sender's jobs.
    fn send(&self, index: usize) -> Round {
        let Load { rate, senders, time, seed, .. } = self.load;
        let mut rng = SmallRng::seed_from_u64(seed.wrapping_sub(index as u64));
        let gap =
            |rng: &mut SmallRng| Duration::from_secs_f64(exponential(rng) * senders as f64 / rate);
        let (mut round, start) = (Round::new(true), *self.start.wait());
        // The first job is urgent, so that no histogram stays empty.
        let (mut due, mut class) = (if index == 0 { start } else { start + gap(&mut rng) }, URGENT);
        let is_backed_up =
            || self.sent.fetch_add(REPORT, Relaxed) > self.received.load(Relaxed) + LONGEST_BACKLOG;
        while due - start < time
            && start.elapsed() < time + self.grace()
            && !self.is_over.load(Relaxed)
            && !(round.lateness.len() % REPORT == REPORT - 1 && is_backed_up())
        {
            let (sent, domain) = (wait_until(due), self.domain());
            self.channel.send(Job { class, sent, domain });
            round.lateness.saturating_record((sent - due).as_nanos() as u64);
            due += gap(&mut rng);
            class = rng.random_range(0..CLASSES);
        }
        Round { kept_up: due - start >= time, ..round }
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
        let mut rng = SmallRng::seed_from_u64(self.load.seed.wrapping_add(1 + index as u64));
        let (mut round, mut worked, start) = (Round::new(true), Duration::ZERO, cpu_time());
        let jobs = std::iter::repeat_with(|| self.channel.receive());
        for job in jobs.take_while(|job| job.class != STOP) {
            let wait = job.sent.elapsed().as_nanos() as u64;
            self.received.fetch_add(1, Relaxed);
            round.record(job, wait, self.domain());
            worked += self.work(self.load.work.mul_f64(exponential(&mut rng)));
        }
        Round { cpu: (cpu_time() - start).saturating_sub(worked), ..round }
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

fn cpu_time() -> Duration {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
