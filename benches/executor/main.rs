//! The executor beside other pools, and its jobs' wait beside the bare channel's.

#[path = "../common/mod.rs"]
#[expect(dead_code, reason = "a pool has threads of its own")]
mod common;
mod rivals;
#[path = "../common/rounds.rs"]
mod rounds;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use common::{increment, two_cpus};
use crossbeam_utils::CachePadded;
use numaq::{Executor, PinOrder, pin_current_thread};
use rivals::*;
use rounds::{compare, percentile};

const WORKERS: usize = 2;
const JOBS: u64 = 300_000;
/// The jobs that are queued while workers spawn them.
const CHAINS: u64 = 1000;

/// The jobs that have ended. Each worker has a count of its own.
static ENDED: [CachePadded<AtomicU64>; 64] = [const { CachePadded::new(AtomicU64::new(0)) }; 64];

fn work(time: Duration) {
    static THREADS: AtomicU64 = AtomicU64::new(0);
    thread_local!(static INDEX: usize = THREADS.fetch_add(1, Relaxed) as usize % ENDED.len());
    if !time.is_zero() {
        spin_until(Instant::now() + time);
    }
    INDEX.with(|&index| ENDED[index].fetch_add(1, Relaxed));
}

fn spin_until(end: Instant) {
    while Instant::now() < end {}
}

/// Millions of jobs a second, from `start` until all have ended.
fn throughput(start: impl FnOnce()) -> f64 {
    let ended = || ENDED.iter().map(|count| count.load(Relaxed)).sum::<u64>();
    let (goal, began) = (ended() + JOBS, Instant::now());
    start();
    while ended() < goal {
        thread::sleep(Duration::from_micros(200));
    }
    1e-6 * JOBS as f64 / began.elapsed().as_secs_f64()
}

/// A deadline: the time of the spawn, and some more.
fn key(serial: u64) -> u32 {
    (serial + increment(serial) % 1000) as u32
}

/// Another thread spawns the jobs as fast as it can.
fn from_outside(pool: &'static impl Pool, time: Duration) -> f64 {
    throughput(|| (0..JOBS).for_each(|serial| pool.spawn(key(serial), move || work(time))))
}

/// Each job spawns the next of its chain.
fn from_workers(pool: &'static impl Pool, time: Duration) -> f64 {
    fn link(pool: &'static impl Pool, time: Duration, serial: u64) {
        if serial < JOBS {
            pool.spawn(key(serial), move || (work(time), link(pool, time, serial + CHAINS)).0);
        }
    }
    throughput(|| (0..CHAINS).for_each(|chain| link(pool, time, chain)))
}

/// The median time in µs from a send on one CPU until the other has the job, with a `gap` between sends.
/// `send` is given the time, and what to store the wait in.
fn median_wait(gap: Duration, send: impl Fn(Instant, &'static AtomicU64) + Sync) -> f64 {
    let waits: &'static [AtomicU64] = Vec::from_iter((0..2000).map(|_| AtomicU64::new(0))).leak();
    let send_all = || {
        pin_current_thread(two_cpus()[0]).unwrap();
        for wait in waits {
            spin_until(Instant::now() + gap);
            send(Instant::now(), wait);
        }
        while waits.iter().any(|wait| wait.load(Relaxed) == 0) {}
    };
    thread::scope(|scope| drop(scope.spawn(send_all)));
    percentile(waits.iter().map(|wait| wait.load(Relaxed) as f64 / 1e3).collect(), 0.5)
}

fn note_wait(sent: Instant, wait: &AtomicU64) {
    wait.store(1 + sent.elapsed().as_nanos() as u64, Relaxed);
}

fn wait_in_executor(gap: Duration) -> f64 {
    let builder = Executor::builder().workers(1).pin(PinOrder::Explicit(vec![two_cpus()[1]]));
    let executor = builder.build().unwrap();
    median_wait(gap, |sent, wait| {
        drop(executor.spawn(0u32, move || note_wait(sent, wait)).unwrap())
    })
}

fn wait_in_channel(gap: Duration) -> f64 {
    let (tx, rx) = numaq::channel::unbounded();
    thread::spawn(move || {
        pin_current_thread(two_cpus()[1]).unwrap();
        rx.iter().for_each(|(_, (sent, wait))| note_wait(sent, wait));
    });
    median_wait(gap, |sent, wait| tx.send(0u32, (sent, wait)).unwrap())
}

fn main() {
    macro_rules! compare_pools {
        ($($pool:ident),*) => {
            $(#[expect(non_snake_case, reason = "each is named as its type")]
            let $pool = $pool::start(WORKERS);)*
            for time in [0, 1].map(Duration::from_micros) {
                let title = |source| format!("jobs of {time:?} from {source}, million a second");
                compare(&title("outside"), &[$((stringify!($pool), &|| from_outside($pool, time))),*]);
                compare(&title("workers"), &[$((stringify!($pool), &|| from_workers($pool, time))),*]);
            }
        };
    }
    compare_pools!(Numaq, CondvarHeap, Switchyard, Rayon, Tokio);
    for gap in [5, 200].map(Duration::from_micros) {
        compare(
            &format!("a job every {gap:?}, median wait in µs"),
            &[("Executor", &|| wait_in_executor(gap)), ("Channel", &|| wait_in_channel(gap))],
        );
    }
}
