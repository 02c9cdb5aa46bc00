//! One round of a service in the model. Every sender and every worker has a CPU of its own.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use numaq::{PinOrder, Placement, Topology};
use numaq_platform::machines::Profile;

use rand::rngs::SmallRng;

use super::fiber::Fiber;
use super::kernel::{self, Kernel};
use super::time::{Time, time_of};
pub use super::traced::CHANNELS;
use super::world::{self, Machine, TIMED, World};
use super::{rates, traced};
use crate::output::Usage;
use crate::rivals::{QueueName, Tuning};
use crate::service::{Arrivals, Channel, ChannelName, Job, Jobs, Load, Round, STOP};
use crate::sweep::describe_cpus;

/// For the workers to start and fall asleep.
const SETTLING: Time = 2_000_000_000;
/// Jobs are not recorded for this long, nor before there have been so many for each worker. It outlasts
/// the windows in which the channel judges its load.
const WARMING: (Time, f64) = (2_500_000_000, 10.0);
/// A round is made long enough for this many jobs. It may not have more than the most, as each takes
/// the model a fraction of a millisecond.
const FEWEST_JOBS: f64 = 5e3;
const MOST_JOBS: f64 = 5e6;
/// The senders and the workers may each run over by this, by a twentieth of the round, and by ten jobs.
const GRACE: Time = 200_000_000;
/// Keeps every time far from overflow.
const LONGEST_ROUND: Duration = Duration::from_secs(1 << 20);

struct Service {
    channel: Box<dyn Channel<Time>>,
    load: Load,
    jobs: Jobs,
    /// When recording begins, when the last job is due, and by how much that may run over.
    start: Time,
    end: Time,
    grace: Time,
    tally: RefCell<Tally>,
}

struct Tally {
    round: Round,
    /// The jobs that have been sent and not yet received, and the senders that are still at work.
    backlog: u64,
    senders: usize,
    is_over: bool,
}

/// Refuses what the model cannot run.
pub fn check(profile: &Profile, load: Load) -> Result<()> {
    let cpus = profile.topology().cpus().len();
    if load.senders + load.workers > cpus {
        bail!(Usage(format!(
            "the model runs one thread a CPU; use at most {cpus} --senders and --workers together"
        )));
    } else if load.rate * load.time.as_secs_f64() > MOST_JOBS {
        bail!(Usage(format!(
            "the model runs at most {MOST_JOBS} jobs a round; lower --seconds or --rate"
        )));
    }
    Ok(())
}

/// The senders are dealt out to the domains in turn, and then the workers.
/// `whole` is the profile's topology, with its domains split or not.
pub fn run(
    machine: (&Profile, &Topology),
    channel: (ChannelName, Tuning),
    load: Load,
) -> Result<Round> {
    // What an earlier run has left in a real thread's own variables would bear on this one.
    std::thread::scope(|scope| {
        let run =
            std::thread::Builder::new().spawn_scoped(scope, || simulate(machine, channel, load));
        run.context("cannot start a thread")?.join().expect("the model panicked")
    })
}

fn simulate(
    (profile, whole): (&Profile, &Topology),
    (name, tuning): (ChannelName, Tuning),
    load: Load,
) -> Result<Round> {
    check(profile, load)?;
    let ids = PinOrder::Scatter.assign(whole, load.senders + load.workers)?;
    let (cpus, topology) = (describe_cpus(whole, &ids), whole.restrict_to_cpus(&ids)?);
    let machine = Machine { profile, cpus: &cpus, placement: Placement::Local, interrupts: false };
    let rates = rates(profile, QueueName::Adaptive, tuning);
    let _world = World::new(machine, &topology, rates).install();

    let time_for = |jobs: f64| time_of(1e9 * (jobs / load.rate).min(LONGEST_ROUND.as_secs_f64()));
    let start = SETTLING + WARMING.0.max(time_for(WARMING.1 * load.workers as f64));
    let mut length = time_of(load.time.as_nanos() as f64).max(time_for(FEWEST_JOBS));
    // A trace may be quiet just then, or have few urgent jobs.
    let jobs = Jobs::new(load);
    if load.schedule.is_some() {
        let alone = Jobs::new(Load { senders: 1, ..load });
        let recorded = || alone.of(0).filter(|job| due(job.due) >= start);
        let last = [recorded().nth(FEWEST_JOBS as usize), recorded().find(|job| job.is_urgent)];
        length =
            last.into_iter().flatten().map(|job| due(job.due) + 1 - start).fold(length, Time::max);
    }
    let grace = GRACE + length / 20 + time_of(10.0 * load.work.as_nanos() as f64).min(length);
    let tally =
        Tally { round: Round::new(true), backlog: 0, senders: load.senders, is_over: false }.into();
    let channel = traced::build(name, &topology, tuning)?;
    let service =
        Rc::new(Service { channel, load, jobs, start, end: start + length, grace, tally });
    let begin = |(thread, cpu): (usize, &numaq::Cpu)| {
        let (service, domain) = (Rc::clone(&service), cpu.domain);
        Fiber::new(move || {
            if thread < load.senders {
                service.send(domain, service.jobs.of(thread))
            } else {
                service.serve(domain, &mut load.rng(thread))
            }
            Ok(())
        })
    };
    let fibers = cpus.iter().enumerate().map(begin).collect::<Result<_>>()?;
    TIMED.set(true);
    kernel::run(Kernel::new(profile, ids), fibers)?;
    Ok(Round { time: Duration::from_nanos(length / 1000), ..service.tally.borrow().round.clone() })
}

/// The time of a job that is due so many `picoseconds` into the round.
fn due(picoseconds: u64) -> Time {
    SETTLING + picoseconds.min(time_of(4e9 * LONGEST_ROUND.as_secs_f64()))
}

impl Service {
    /// Sends one sender's jobs. The last to finish ends the round.
    fn send(&self, domain: usize, arrivals: Arrivals<'_>) {
        let last = self.end.min(due(u64::MAX));
        for (arrival, due) in arrivals.map(|job| (job, due(job.due))).take_while(|job| job.1 < last)
        {
            if world::clock() >= self.end + self.grace {
                self.tally.borrow_mut().round.kept_up = false;
                break;
            }
            world::rest(due.saturating_sub(world::clock()));
            let (sent, mut tally) = (world::clock(), self.tally.borrow_mut());
            tally.backlog += 1;
            if sent >= self.start {
                tally.round.lateness.saturating_record((sent - due) / 1000);
            }
            drop(tally);
            self.channel.send(Job::new(arrival, sent, Some(domain)));
        }
        let mut tally = self.tally.borrow_mut();
        tally.senders -= 1;
        if tally.senders == 0 {
            drop(tally);
            self.finish();
        }
    }

    /// Waits a little for the last jobs to be received, and stops the workers.
    fn finish(&self) {
        let end = world::clock().max(self.end) + self.grace;
        while self.tally.borrow().backlog > 0 && world::clock() < end {
            world::rest(self.grace / 100);
        }
        let mut tally = self.tally.borrow_mut();
        tally.round.kept_up &= tally.backlog == 0;
        tally.is_over = true;
        drop(tally);
        TIMED.set(false);
        (0..self.load.workers).for_each(|_| self.channel.send(Job::stop(0)));
    }

    fn serve(&self, domain: usize, rng: &mut SmallRng) {
        let on_cpu = || world::clock() - kernel::slept();
        loop {
            let (before, job) = (on_cpu(), self.channel.receive());
            if job.key == STOP {
                return;
            }
            let mut tally = self.tally.borrow_mut();
            tally.backlog -= 1;
            if job.sent >= self.start {
                let wait = world::clock().saturating_sub(job.sent) / 1000;
                tally.round.record(job, wait, Some(domain));
                tally.round.cpu += Duration::from_nanos((on_cpu() - before) / 1000);
            }
            let work_ns = if tally.is_over { 0.0 } else { job.work_ns(self.load.work, rng) };
            drop(tally);
            world::rest(time_of(work_ns));
        }
    }
}
