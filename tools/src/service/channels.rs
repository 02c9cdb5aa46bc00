//! The channels that carry a service's jobs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Condvar, Mutex};
use std::time::Instant;

use anyhow::Result;
use numaq::{MultiQueue, Topology};
use serde::Serialize;

use super::job::Job;
use crate::rivals::Tuning;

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
    pub fn build(self, topology: &Topology, tuning: Tuning) -> Result<Box<dyn Channel + Sync>> {
        Ok(match self {
            Self::Numaq => {
                let queue = tuning.apply(MultiQueue::builder().topology(topology.clone()));
                Box::new(numaq::channel::builder().queue(queue).build()?)
            }
            Self::CondvarHeap => Box::<CondvarHeap>::default(),
            Self::CrossbeamFifo => Box::new(crossbeam_channel::unbounded()),
        })
    }
}

const OPEN: &str = "both ends are here";

impl Channel for (numaq::channel::Sender<u32, Job>, numaq::channel::Receiver<u32, Job>) {
    fn send(&self, job: Job) {
        self.0.send(job.key, job).expect("both ends are here, and the backlog is small");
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
