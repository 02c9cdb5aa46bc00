//! A service that reports what its own queue operations cost. It needs the `perf` feature.

use std::error::Error;
use std::thread;

use numaq::counters::{Counters, Counts, Reading};
use numaq::{MultiQueue, PushError};

const WORKERS: u64 = 2;
const JOBS: u64 = 200_000;

fn serve(queue: &MultiQueue<u64, u64>) -> Result<Counts, PushError<u64, u64>> {
    // Counters belong to the thread that opens them. Opening never fails.
    let (mut counters, mut handle) = (Counters::open(&[]), queue.handle());
    counters.start();
    for job in 0..JOBS {
        handle.push(job.reverse_bits(), job)?;
        handle.push(!job.reverse_bits(), job)?;
        handle.pop();
    }
    counters.stop();
    Ok(counters.take())
}

fn main() -> Result<(), Box<dyn Error>> {
    let queue = MultiQueue::builder().threads(WORKERS as usize).build()?;
    let (mut total, before) = (Counts::default(), queue.stats());
    thread::scope(|scope| {
        let workers: Vec<_> = (0..WORKERS).map(|_| scope.spawn(|| serve(&queue))).collect();
        workers
            .into_iter()
            .try_for_each(|worker| worker.join().unwrap().map(|counts| total.merge(&counts)))
    })?;
    for (name, count) in queue.stats().counts_since(&before) {
        total.add_software(name, count);
    }

    // The report implements serde's `Serialize`, for a metrics endpoint.
    let report = total.report(3 * WORKERS * JOBS);
    for (name, reading) in report.iter() {
        match reading {
            Reading::Counted { per_op, .. } => println!("{name:18} {per_op:.5}"),
            Reading::Unavailable { reason } => println!("{name:18} unavailable: {reason}"),
            _ => {}
        }
    }
    let share = |name: &str| report.software[name].per_op().unwrap_or(f64::NAN);
    assert!((share("local_operations") + share("remote_operations") - 1.0).abs() < 1e-9);
    Ok(())
}
