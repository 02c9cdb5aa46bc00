//! The channels that carry a service's jobs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Condvar, Mutex};
use std::time::Instant;

use serde::Serialize;

/// Jobs are of this many classes, at equal odds.
pub const CLASSES: u8 = 3;
pub const URGENT: u8 = 0;
/// The class that ends a worker. It is sent once no job waits.
pub const STOP: u8 = u8::MAX;

/// It is ordered by its class, of which the lowest is the most urgent, and then by the `T`ime.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Job<T = Instant> {
    pub class: u8,
    pub sent: T,
    /// The sender's, if that is known.
    pub domain: Option<u16>,
}

pub trait Channel<T = Instant> {
    fn send(&self, job: Job<T>);
    fn receive(&self) -> Job<T>;
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum ChannelName {
    Numaq,
    CondvarHeap,
    CrossbeamFifo,
}

impl ChannelName {
    /// An unbounded channel.
    pub fn build(self) -> Box<dyn Channel + Sync> {
        match self {
            Self::Numaq => Box::new(numaq::channel::unbounded()),
            Self::CondvarHeap => Box::<CondvarHeap>::default(),
            Self::CrossbeamFifo => Box::new(crossbeam_channel::unbounded()),
        }
    }
}

const OPEN: &str = "both ends are here";

impl Channel for (numaq::channel::Sender<u8, Job>, numaq::channel::Receiver<u8, Job>) {
    fn send(&self, job: Job) {
        self.0.send(job.class, job).expect("both ends are here, and the backlog is small");
    }

    fn receive(&self) -> Job {
        self.1.recv().expect(OPEN).1
    }
}

impl Channel for (crossbeam_channel::Sender<Job>, crossbeam_channel::Receiver<Job>) {
    fn send(&self, job: Job) {
        self.0.send(job).expect(OPEN);
    }

    fn receive(&self) -> Job {
        self.1.recv().expect(OPEN)
    }
}

#[derive(Default)]
struct CondvarHeap {
    jobs: Mutex<BinaryHeap<Reverse<Job>>>,
    has_jobs: Condvar,
}

impl Channel for CondvarHeap {
    fn send(&self, job: Job) {
        self.jobs.lock().expect("no holder panics").push(Reverse(job));
        self.has_jobs.notify_one();
    }

    fn receive(&self) -> Job {
        let jobs = self
            .jobs
            .lock()
            .and_then(|jobs| self.has_jobs.wait_while(jobs, |jobs| jobs.is_empty()));
        jobs.expect("no holder panics").pop().expect("it has a job").0
    }
}
