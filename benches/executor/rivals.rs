//! The pools that are compared, behind one trait. rayon and tokio have no priorities.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::{Condvar, Mutex};

use switchyard::threads::ThreadAllocationOutput;

pub trait Pool: Sync + 'static {
    /// It lasts as long as the program.
    fn start(workers: usize) -> &'static Self;
    /// The job is detached, and a smaller key is more urgent.
    fn spawn(&self, key: u32, job: impl FnOnce() + Send + 'static);
}

fn leak<P>(pool: P) -> &'static P {
    Box::leak(Box::new(pool))
}

pub struct Numaq {
    pool: numaq::Executor<u32>,
}

impl Pool for Numaq {
    fn start(workers: usize) -> &'static Self {
        leak(Self { pool: numaq::Executor::builder().workers(workers).build().unwrap() })
    }
    fn spawn(&self, key: u32, job: impl FnOnce() + Send + 'static) {
        self.pool.spawn(key, job).unwrap();
    }
}

/// What a service has before it looks for a crate: boxed closures, std's `Mutex` and its `Condvar`.
#[derive(Default)]
pub struct CondvarHeap {
    heap: Mutex<BinaryHeap<Entry>>,
    has_jobs: Condvar,
}

struct Entry(u32, Box<dyn FnOnce() + Send>);

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.cmp(&self.0)
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Entry {}

impl Pool for CondvarHeap {
    fn start(workers: usize) -> &'static Self {
        let pool = leak(Self::default());
        let next = || {
            pool.has_jobs
                .wait_while(pool.heap.lock().unwrap(), |heap| heap.is_empty())
                .unwrap()
                .pop()
        };
        for _ in 0..workers {
            std::thread::spawn(move || std::iter::from_fn(next).for_each(|Entry(_, job)| job()));
        }
        pool
    }
    fn spawn(&self, key: u32, job: impl FnOnce() + Send + 'static) {
        let entry = Entry(key, Box::new(job));
        self.heap.lock().unwrap().push(entry);
        self.has_jobs.notify_one();
    }
}

pub struct Switchyard {
    pool: switchyard::Switchyard<()>,
}

impl Pool for Switchyard {
    fn start(workers: usize) -> &'static Self {
        let thread =
            |ident| ThreadAllocationOutput { name: None, ident, stack_size: None, affinity: None };
        leak(Self { pool: switchyard::Switchyard::new((0..workers).map(thread), || ()).unwrap() })
    }
    fn spawn(&self, key: u32, job: impl FnOnce() + Send + 'static) {
        drop(self.pool.spawn(!key, async { job() }));
    }
}

pub struct Rayon {
    pool: rayon::ThreadPool,
}

impl Pool for Rayon {
    fn start(workers: usize) -> &'static Self {
        leak(Self { pool: rayon::ThreadPoolBuilder::new().num_threads(workers).build().unwrap() })
    }
    fn spawn(&self, _: u32, job: impl FnOnce() + Send + 'static) {
        self.pool.spawn(job);
    }
}

pub struct Tokio {
    pool: tokio::runtime::Runtime,
}

impl Pool for Tokio {
    fn start(workers: usize) -> &'static Self {
        leak(Self {
            pool: tokio::runtime::Builder::new_multi_thread()
                .worker_threads(workers)
                .build()
                .unwrap(),
        })
    }
    fn spawn(&self, _: u32, job: impl FnOnce() + Send + 'static) {
        self.pool.spawn(async { job() });
    }
}
