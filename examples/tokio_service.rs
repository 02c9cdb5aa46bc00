//! A tokio service that schedules by deadline, ages what has none, and shuts down cleanly.

use std::error::Error;
use std::time::{Duration, Instant};

use numaq::channel::{self, Receiver, Sender};
use tokio::task::JoinSet;

/// No job is put off for longer than this in favour of newer ones.
const MAX_AGE: Duration = Duration::from_millis(40);

struct Job {
    submitted: Instant,
    deadline: Option<Instant>,
}

/// Ageing needs no rescoring: a job's key is fixed, and newer jobs' keys keep rising past it.
fn key(job: &Job) -> Instant {
    let aged = job.submitted + MAX_AGE;
    job.deadline.map_or(aged, |deadline| deadline.min(aged))
}

/// Submits jobs until the service refuses them, and says how many it accepted.
async fn client(service: Sender<Instant, Job>, allowance: Option<Duration>) -> usize {
    let mut accepted = 0;
    loop {
        let submitted = Instant::now();
        let job = Job { submitted, deadline: allowance.map(|allowance| submitted + allowance) };
        // This waits while the service is full. After the shutdown, the error holds the job.
        if service.send_async(key(&job), job).await.is_err() {
            return accepted;
        }
        accepted += 1;
        tokio::task::yield_now().await;
    }
}

/// Runs jobs until the service is closed and empty. Gives each one's wait, and if it had a
/// deadline.
async fn worker(inbox: Receiver<Instant, Job>) -> Vec<(bool, Duration)> {
    let mut done = Vec::new();
    while let Ok((_, job)) = inbox.recv_async().await {
        done.push((job.deadline.is_some(), job.submitted.elapsed()));
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    done
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let (service, inbox) = channel::bounded(64);
    let workers: JoinSet<_> = (0..4).map(|_| worker(inbox.clone())).collect();
    let allowances = [Some(Duration::from_millis(5)), None];
    let clients: JoinSet<_> =
        allowances.map(|allowance| client(service.clone(), allowance)).into_iter().collect();

    tokio::time::sleep(Duration::from_millis(300)).await;
    println!("shutting down with {} jobs queued", service.stats().len);
    service.close();

    let accepted: usize = clients.join_all().await.into_iter().sum();
    let done = workers.join_all().await.concat();
    assert_eq!(done.len(), accepted, "every accepted job runs");
    for (name, has_deadline) in [("with a deadline", true), ("in the background", false)] {
        let waits = || done.iter().filter(|job| job.0 == has_deadline).map(|job| job.1);
        println!(
            "{} jobs {name}, longest wait {:.1?}",
            waits().count(),
            waits().max().unwrap_or_default()
        );
    }
    Ok(())
}
