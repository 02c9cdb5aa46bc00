//! Executors of random shapes, whose jobs are spawned, woken, cancelled and joined at random, and which
//! shut down at any time. Every job is dropped once, and its task tells what became of it.

use std::panic::resume_unwind;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::thread;

use futures_lite::future::{block_on, poll_once, yield_now};
use numaq::Executor;
use numaq::channel::{self, Receiver};
use numaq::executor::{JoinError, SpawnError, Task};
use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::{Token, for_each_seed, machine, roll};

const SPAWNS: usize = 200;

/// What has been seen of one job.
#[derive(Default)]
struct Record {
    drops: Arc<AtomicUsize>,
    starts: AtomicUsize,
    /// It has come to its end, where it returns or panics.
    has_ended: AtomicBool,
    panics: bool,
    is_refused: AtomicBool,
    is_cancelled: AtomicBool,
    /// A cancellation has said that it had not started.
    is_withdrawn: AtomicBool,
}

/// One thread's or one job's part in a run.
struct Player {
    dice: SmallRng,
    executor: Executor<u8>,
    records: Arc<Mutex<Vec<Arc<Record>>>>,
    /// Futures wait here, until a ring or the close.
    bell: Receiver<u8, ()>,
}

/// A job that was admitted.
struct Spawned(Task<()>, Arc<Record>);

impl Player {
    fn roll(&mut self, sides: u64) -> u64 {
        roll(&mut self.dice, sides)
    }

    fn another(&mut self) -> Self {
        let domain = self.roll(6) as usize;
        Self {
            dice: SmallRng::from_rng(&mut self.dice),
            executor: self.executor.in_domain(domain).unwrap_or_else(|| self.executor.clone()),
            records: self.records.clone(),
            bell: self.bell.clone(),
        }
    }

    fn spawn(&mut self) -> Option<Spawned> {
        let record = Arc::new(Record { panics: self.roll(8) == 0, ..Record::default() });
        self.records.lock().unwrap().push(record.clone());
        let (key, mut player) = (self.roll(4) as u8, self.another());
        let job = (record.clone(), Token(record.drops.clone()));
        let task = if self.roll(2) == 0 {
            let closure = move || {
                let (record, _token) = { job };
                record.starts.fetch_add(1, SeqCst);
                (player.roll(4) == 0).then(|| player.spawn().map(|child| player.meddle(child)));
                record.end();
            };
            self.executor.spawn(key, closure).map_err(|error| record.refuse(&error))
        } else {
            let future = async move {
                let (record, _token) = { job };
                record.starts.fetch_add(1, SeqCst);
                player.wait_now_and_then().await;
                record.end();
            };
            self.executor.spawn_future(key, future).map_err(|error| record.refuse(&error))
        };
        task.ok().map(|task| Spawned(task, record))
    }

    async fn wait_now_and_then(&mut self) {
        loop {
            match self.roll(8) {
                0 | 1 => yield_now().await,
                2 | 3 => _ = self.bell.recv_async().await,
                4 => {
                    if let Some(Spawned(task, record)) =
                        self.spawn().map(|child| self.meddle(child))
                    {
                        record.check(task.await);
                    }
                }
                _ => break,
            }
        }
    }

    fn meddle(&mut self, job: Spawned) -> Spawned {
        let Spawned(task, record) = &job;
        if self.roll(4) == 0 {
            let had_started = record.starts.load(SeqCst) > 0;
            record.is_cancelled.store(true, SeqCst);
            if task.cancel() {
                assert!(!had_started && record.drops.load(SeqCst) == 1);
                record.is_withdrawn.store(true, SeqCst);
            }
        }
        job
    }

    /// Gives the jobs that it has neither joined nor detached.
    fn play(&mut self, shuts_down: bool) -> Vec<Spawned> {
        let mut jobs = Vec::new();
        for _ in 0..SPAWNS {
            jobs.extend(self.spawn());
            (shuts_down && self.roll(SPAWNS as u64) == 0).then(|| self.executor.shutdown());
            if jobs.is_empty() || self.roll(3) == 0 {
                continue;
            }
            let job = jobs.swap_remove(self.roll(jobs.len() as u64) as usize);
            let Spawned(mut task, record) = self.meddle(job);
            match self.roll(8) {
                0 => record.check(task.join()),
                1 => record.check(block_on(task)),
                2 | 3 => drop(task),
                _ => match block_on(poll_once(&mut task)) {
                    Some(result) => record.check(result),
                    None => jobs.push(Spawned(task, record)),
                },
            }
        }
        jobs
    }
}

impl Record {
    fn end(&self) {
        self.has_ended.store(true, SeqCst);
        self.panics.then(|| resume_unwind(Box::new("a job")));
    }

    fn refuse<F>(&self, error: &SpawnError<F>) {
        assert!(matches!(error, SpawnError::Full(_) | SpawnError::ShutDown(_)));
        assert_eq!(self.drops.load(SeqCst), 0, "the error holds the job");
        self.is_refused.store(true, SeqCst);
    }

    fn check(&self, result: Result<(), JoinError>) {
        let has_ended = self.has_ended.load(SeqCst);
        match result {
            Ok(()) => assert!(has_ended && !self.panics),
            Err(error) if error.is_panic() => assert!(has_ended && self.panics, "{error}"),
            Err(_) => assert!(!has_ended && self.is_cancelled.load(SeqCst)),
        }
        assert_eq!(self.drops.load(SeqCst), 1);
    }
}

fn run(seed: u64) {
    let mut dice = SmallRng::seed_from_u64(seed);
    let builder =
        Executor::builder().topology(machine(&mut dice)).workers(1 + roll(&mut dice, 5) as usize);
    let executor = match [1, 8, 600, 0][roll(&mut dice, 4) as usize] {
        0 => builder.build().unwrap(),
        bound => builder.bound(bound).build().unwrap(),
    };
    let (ringer, bell) = channel::bounded(1);
    let mut first = Player { dice, executor: executor.clone(), records: Arc::default(), bell };
    let (players, shuts_down) = (1 + first.roll(3), first.roll(3) == 0);

    thread::scope(|scope| {
        scope.spawn(|| while ringer.send(0, ()).is_ok() {});
        let _close = scopeguard::guard((), |()| _ = ringer.close());
        let players = (0..players).map(|_| first.another());
        let players =
            Vec::from_iter(players.map(|mut player| scope.spawn(move || player.play(shuts_down))));
        let jobs = Vec::from_iter(players.into_iter().flat_map(|player| player.join().unwrap()));
        executor.shutdown();
        for Spawned(task, record) in jobs {
            assert!(task.is_finished());
            record.check(task.join());
        }
    });

    let (mut panicked, mut cancelled) = (0, 0);
    for record in first.records.lock().unwrap().iter() {
        let [is_refused, is_withdrawn, is_cancelled, has_ended] =
            [&record.is_refused, &record.is_withdrawn, &record.is_cancelled, &record.has_ended]
                .map(|flag| flag.load(SeqCst));
        assert_eq!(record.drops.load(SeqCst), 1);
        assert_eq!(record.starts.load(SeqCst), usize::from(!is_refused && !is_withdrawn));
        assert!(has_ended || is_refused || is_cancelled);
        panicked += u64::from(has_ended && record.panics);
        cancelled += u64::from(!has_ended && !is_refused);
    }
    let stats = executor.stats();
    assert_eq!([stats.panicked, stats.cancelled], [panicked, cancelled]);
    assert_eq!((stats.busy_workers, stats.channel.len), (0, 0));
}

#[test]
fn any_mix_of_operations_accounts_for_every_job() {
    for_each_seed(run);
}
