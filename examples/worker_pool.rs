//! A synchronous worker pool with priority classes, and room kept for the urgent one.

use std::error::Error;
use std::thread;
use std::time::{Duration, Instant};

use numaq::{Summarize, channel};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Urgent,
    Bulk,
}

impl Summarize for Class {
    fn summary(&self) -> u64 {
        *self as u64
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let (jobs, inbox) = channel::builder::<Class, Instant>()
        .bound(128)
        .headroom(16, |&class| class == Class::Urgent)
        .build()?;

    let work = || {
        let wait_and_run = |(class, sent): (Class, Instant)| {
            let waited = sent.elapsed();
            thread::sleep(Duration::from_micros(500));
            (class, waited)
        };
        // The loop ends when the channel is closed and empty.
        inbox.iter().map(wait_and_run).collect::<Vec<_>>()
    };
    let waits: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..4).map(|_| scope.spawn(work)).collect();
        let class = |job| if job % 10 == 0 { Class::Urgent } else { Class::Bulk };
        // This blocks whenever the workers fall behind.
        let sent = (0..1000).try_for_each(|job| jobs.send(class(job), Instant::now()));
        jobs.close();
        sent.map(|()| workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect())
    })?;

    for (class, expected) in [(Class::Urgent, 100), (Class::Bulk, 900)] {
        let own: Vec<Duration> =
            waits.iter().filter(|job| job.0 == class).map(|job| job.1).collect();
        assert_eq!(own.len(), expected);
        println!(
            "{class:?}: {expected} jobs, mean wait {:.1?}",
            own.iter().sum::<Duration>() / expected as u32
        );
    }
    Ok(())
}
