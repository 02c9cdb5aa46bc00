//! One round of a service in the model. Every sender and every worker has a CPU of its own.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, bail};
use numaq::{PinOrder, Placement};
use numaq_platform::machines::Profile;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::fiber::Fiber;
use super::kernel::{self, Kernel};
pub use super::traced::CHANNELS;
use super::world::{self, Machine, TIMED, World};
use super::{Time, rates, time_of, traced};
use crate::output::Usage;
use crate::rivals::{QueueName, Tuning};
use crate::service::{CLASSES, Channel, ChannelName, Job, Load, Round, STOP, URGENT};
use crate::sweep::describe_cpus;
use crate::workload::exponential;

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
pub fn run(profile: &Profile, name: ChannelName, load: Load) -> Result<Round> {
    check(profile, load)?;
    let whole = profile.topology();
    let ids = PinOrder::Scatter.assign(&whole, load.senders + load.workers)?;
    let (cpus, topology) = (describe_cpus(&whole, &ids), whole.restrict_to_cpus(&ids)?);
    let machine = Machine { profile, cpus: &cpus, placement: Placement::Local, interrupts: false };
    let rates = rates(profile, QueueName::Adaptive, Tuning::default());
    let _world = World::new(machine, &topology, rates).install();

    let time_for = |jobs: f64| time_of(1e9 * (jobs / load.rate).min(LONGEST_ROUND.as_secs_f64()));
    let start = SETTLING + WARMING.0.max(time_for(WARMING.1 * load.workers as f64));
    let length = time_of(load.time.as_nanos() as f64).max(time_for(FEWEST_JOBS));
    let grace = GRACE + length / 20 + time_of(10.0 * load.work.as_nanos() as f64).min(length);
    let tally =
        Tally { round: Round::new(true), backlog: 0, senders: load.senders, is_over: false }.into();
    let channel = traced::build(name, &topology)?;
    let service = Rc::new(Service { channel, load, start, end: start + length, grace, tally });
    let begin = |(thread, cpu): (usize, &numaq::Cpu)| {
        let (service, domain) = (Rc::clone(&service), cpu.domain as u16);
        let mut rng = SmallRng::seed_from_u64(load.seed.wrapping_add(thread as u64));
        Fiber::new(move || {
            if thread < load.senders {
                service.send(domain, &mut rng)
            } else {
                service.serve(domain, &mut rng)
            }
            Ok(())
        })
    };
    let fibers = cpus.iter().enumerate().map(begin).collect::<Result<_>>()?;
    TIMED.set(true);
    kernel::run(Kernel::new(profile, ids), fibers)?;
    Ok(service.tally.borrow().round.clone())
}

impl Service {
    /// Sends one sender's jobs. The last to finish ends the round.
    fn send(&self, domain: u16, rng: &mut SmallRng) {
        let gap_ns = 1e9 * self.load.senders as f64 / self.load.rate;
        let mut due = SETTLING;
        loop {
            due = due.saturating_add(time_of(gap_ns * exponential(rng)));
            if due >= self.end || world::clock() >= self.end + self.grace {
                break;
            }
            world::rest(due.saturating_sub(world::clock()));
            let (sent, mut tally) = (world::clock(), self.tally.borrow_mut());
            tally.backlog += 1;
            if sent >= self.start {
                tally.round.lateness.saturating_record((sent - due) / 1000);
            }
            drop(tally);
            self.channel.send(Job {
                class: rng.random_range(URGENT..CLASSES),
                sent,
                domain: Some(domain),
            });
        }
        let mut tally = self.tally.borrow_mut();
        tally.round.kept_up &= due >= self.end;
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
        (0..self.load.workers)
            .for_each(|_| self.channel.send(Job { class: STOP, sent: 0, domain: None }));
    }

    fn serve(&self, domain: u16, rng: &mut SmallRng) {
        let on_cpu = || world::clock() - kernel::slept();
        loop {
            let (before, job) = (on_cpu(), self.channel.receive());
            if job.class == STOP {
                return;
            }
            let mut tally = self.tally.borrow_mut();
            tally.backlog -= 1;
            if job.sent >= self.start {
                let wait = world::clock().saturating_sub(job.sent) / 1000;
                tally.round.record(job, wait, Some(domain));
                tally.round.cpu += Duration::from_nanos((on_cpu() - before) / 1000);
            }
            let work_ns = if tally.is_over { 0.0 } else { self.load.work.as_nanos() as f64 };
            drop(tally);
            world::rest(time_of(work_ns * exponential(rng)));
        }
    }
}
