//! The real channel, and a heap with a condition variable, on the model's machine.
//!
//! They are built on [`numaq_traced`], which reports every atomic, lock and system call. The slots' own
//! memory is reported as for a bare queue.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use anyhow::{Result, bail};
use numaq::{CpuId, Topology};
use numaq_traced::MultiQueue;
use numaq_traced::channel::{self, Receiver, Sender};
use numaq_traced::host::{self, Access, Condvar, Machine, Mutex};
use numaq_traced::observe::{self, Part};

use super::event::{Cause, Event, translate};
use super::parameters::CLOCK_NS;
use super::time::{Time, time_of};
use super::{kernel, world};
use crate::output::name_of;
use crate::rivals::{Tuning, tuned};
use crate::service::{self, Channel, ChannelName};

type Job = service::Job<Time>;

/// The channels that can be modelled.
pub const CHANNELS: [ChannelName; 2] = [ChannelName::Numaq, ChannelName::CondvarHeap];

/// An unbounded channel, on this `topology`. Every kernel makes the same accesses.
pub fn build(
    name: ChannelName,
    topology: &Topology,
    tuning: Tuning,
) -> Result<Box<dyn Channel<Time>>> {
    host::install(&Model);
    observe::watch(hear);
    Ok(match name {
        ChannelName::Numaq => {
            let queue = tuned!(MultiQueue::builder().topology(topology.clone()), tuning);
            Box::new(channel::builder().queue(queue).build()?)
        }
        ChannelName::CondvarHeap => Box::<CondvarHeap>::default(),
        ChannelName::CrossbeamFifo => bail!("{} cannot be modelled", name_of(&name)),
    })
}

struct Model;

impl Machine for Model {
    fn accesses(&self) -> Option<host::Listener> {
        Some(|access, address, bytes| {
            let event = match access {
                Access::Load => Event::Read(address..address + bytes),
                Access::Store => Event::Write(address..address + bytes),
                Access::Update => Event::Update(address),
            };
            world::observe(event, Cause::Traced);
        })
    }

    fn pause(&self) {
        world::observe(Event::Pause, Cause::Traced);
    }

    fn now(&self) -> Duration {
        world::rest(time_of(CLOCK_NS.value));
        Duration::from_nanos(world::clock() / 1000)
    }

    fn thread(&self) -> usize {
        world::running()
    }

    fn cpu(&self) -> Option<CpuId> {
        kernel::cpu()
    }

    fn yield_now(&self) {
        kernel::system_call();
    }

    fn has_wake_ups(&self) -> bool {
        true
    }

    fn wait(&self, address: usize, has_changed: &dyn Fn() -> bool, timeout: Option<Duration>) {
        kernel::wait(address, has_changed, timeout.map(|time| time_of(time.as_nanos() as f64)));
    }

    fn wake(&self, address: usize, threads: usize) {
        kernel::wake(address, threads);
    }
}

/// Only the parts that have prices of their own are told apart.
fn hear(event: observe::Event) {
    match translate(event) {
        // The machine hears of these itself.
        (Event::Update(_), _) => {}
        (event, cause @ Cause::Part(Part::Lock | Part::Sign | Part::Sorting)) => {
            world::observe(event, cause)
        }
        (event, _) => world::observe(event, Cause::Part(Part::Front)),
    }
}

impl Channel<Time> for (Sender<u32, Job>, Receiver<u32, Job>) {
    fn send(&self, job: Job) {
        self.0.send(job.key, job).expect("both ends are here, and the backlog is small");
        world::end_operation(true);
    }

    fn receive(&self) -> Job {
        let (_, job) = self.1.recv().expect("both ends are here");
        world::end_operation(true);
        job
    }
}

/// Its heap is charged one line and no instructions, however deep it is.
#[derive(Default)]
#[repr(C)]
struct CondvarHeap {
    jobs: Mutex<BinaryHeap<Reverse<Job>>>,
    has_jobs: Condvar,
}

impl Channel<Time> for CondvarHeap {
    fn send(&self, job: Job) {
        self.jobs.lock().expect("no holder panics").push(Reverse(job));
        self.has_jobs.notify_one();
    }

    fn receive(&self) -> Job {
        let mut jobs = self.jobs.lock().expect("no holder panics");
        loop {
            match jobs.pop() {
                Some(Reverse(job)) => return job,
                None => jobs = self.has_jobs.wait(jobs).expect("no holder panics"),
            }
        }
    }
}
