//! Small timed loops, each of which isolates one property of the hardware.
#![allow(unsafe_code)]

use std::hint::{black_box, select_unpredictable};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{OnceLock, mpsc};
use std::thread::Thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam_utils::CachePadded;
use numaq::{CpuId, pin_current_thread};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use super::caches::LINE_BYTES;
use crate::measure::Spread;
use crate::measure::disturbance::{CpuTime, Watch, calmly};

/// Each figure is the median of this many batches, which hides a few preempted ones.
const BATCHES: usize = 15;
const WORDS_PER_LINE: usize = LINE_BYTES / size_of::<u32>();

/// The host stayed too busy for a probe.
#[derive(Debug, thiserror::Error)]
#[error(
    "other work kept taking CPU time from the measurements, so they are disturbed and no profile is \
     made; stop that work, or raise the CPU quota, and run it again"
)]
pub struct Busy;

/// Runs `job` on a thread that is pinned to `cpu`, and does not time it.
pub fn on<T: Send>(cpu: CpuId, job: impl Fn() -> T + Sync) -> Result<T> {
    Ok(together(&[cpu], |_| job())?.0.remove(0))
}

/// The same for a `job` that times something.
pub fn timed_on<T: Send>(cpu: CpuId, job: impl Fn() -> T + Sync) -> Result<T> {
    Ok(undisturbed(|| together(&[cpu], |_| job()))?.remove(0))
}

/// Runs `job` with its index on each of `cpus`, or on none. It also says whether they were disturbed.
fn together<T: Send>(cpus: &[CpuId], job: impl Fn(usize) -> T + Sync) -> Result<(Vec<T>, bool)> {
    let (watch, may_start) = (Watch::start(), OnceLock::<bool>::new());
    let (pinned, pins) = mpsc::channel();
    let run = |index: usize| {
        let before = CpuTime::now();
        _ = pinned.send(pin_current_thread(cpus[index]));
        may_start.wait().then(|| (job(index), before.elapsed()))
    };
    let (results, times): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
        let start = |index| {
            let thread = std::thread::Builder::new().spawn_scoped(scope, move || run(index));
            let thread = thread.context("cannot start a thread")?;
            pins.recv()??;
            Ok(thread)
        };
        let threads: Result<Vec<_>> = (0..cpus.len()).map(start).collect();
        _ = may_start.set(threads.is_ok());
        anyhow::Ok(
            threads?.into_iter().filter_map(|one| one.join().expect("a probe panicked")).unzip(),
        )
    })?;
    Ok((results, watch.stop().disturbed_pinned(cpus.iter().copied().zip(times))))
}

fn undisturbed<T>(round: impl FnMut() -> Result<(T, bool)>) -> Result<T> {
    let (result, disturbed) = calmly(round, |&(_, disturbed)| disturbed)?;
    if disturbed { Err(Busy.into()) } else { Ok(result) }
}

/// The time of one call of `step`, which is told its batch.
fn nanoseconds(steps: u32, mut step: impl FnMut(usize)) -> f64 {
    let batch = |batch| {
        let start = Instant::now();
        (0..steps).for_each(|_| step(batch));
        start.elapsed().as_secs_f64() * 1e9 / f64::from(steps)
    };
    Spread::of((0..BATCHES).map(batch)).median
}

pub fn clock_ghz() -> f64 {
    let (mut value, addend) = black_box((1u64, 3));
    let two_cycles = nanoseconds(2_000_000, |_| value = value.rotate_left(7).wrapping_add(addend));
    black_box(value);
    2.0 / two_cycles
}

/// The time of an instruction that needs no execution unit. It is the least of many short runs, as
/// it doubles while the core's other thread is busy.
pub fn instruction_ns() -> f64 {
    const IN_A_ROW: usize = 240;
    // SAFETY: they do nothing.
    let step = |_| unsafe {
        std::arch::asm!(".rept {}", "nop", ".endr", const IN_A_ROW, options(nomem, nostack));
    };
    (0..500).map(|_| nanoseconds(200, step)).fold(f64::MAX, f64::min) / IN_A_ROW as f64
}

pub fn pause_ns() -> f64 {
    nanoseconds(20_000, |_| std::hint::spin_loop())
}

pub fn atomic_ns() -> f64 {
    let word = AtomicU64::new(0);
    let word = black_box(&word);
    nanoseconds(200_000, |_| _ = black_box(word.swap(1, AcqRel)))
}

/// The time to find the least of eight words by a tournament, whose winner picks the next eight.
pub fn tournament_ns() -> f64 {
    let mut groups = [[0, 1, 2, 3, 4, 5, 6, 7u64]; 8];
    groups.iter_mut().enumerate().for_each(|(index, group)| group.rotate_right((index + 3) % 8));
    let (groups, mut winner) = (black_box(&groups), 0);
    let nanoseconds = nanoseconds(200_000, |_| {
        let group = &groups[winner % 8];
        let best = |a: usize, b: usize| select_unpredictable(group[b] < group[a], b, a);
        winner = best(best(best(0, 1), best(2, 3)), best(best(4, 5), best(6, 7)));
    });
    black_box(winner);
    nanoseconds
}

/// The time for the first of `cpus` to load a line that the second has modified.
///
/// One thread writes a chain and the other follows it, in turns. Threads that both spin on one line
/// would time how the hardware arbitrates between them.
pub fn transfer_ns(cpus: [CpuId; 2]) -> Result<f64> {
    /// They fit in any L1, and take far longer to follow than the clock takes to read.
    const LINES: usize = 128;
    const TURNS: usize = 4000;
    // A page apart, which no prefetcher crosses, and each in another set of the cache.
    let stride = (4096 + LINE_BYTES) / size_of::<AtomicUsize>();
    let words: Vec<_> = (0..LINES * stride).map(|_| AtomicUsize::new(0)).collect();
    let mut order: Vec<_> = (0..LINES).map(|line| line * stride).collect();
    order.shuffle(&mut SmallRng::seed_from_u64(1));
    let write = || {
        let links = order.iter().zip(order.iter().cycle().skip(1));
        links.for_each(|(&word, &next)| words[word].store(next, Relaxed));
    };
    let follow = || _ = black_box((0..LINES).fold(0, |word, _| words[word].load(Relaxed)));
    let medians = undisturbed(|| {
        let turn = CachePadded::new(AtomicUsize::new(0));
        together(&cpus, |index| {
            let take_turn = |own| {
                while turn.load(Acquire) != own {
                    std::hint::spin_loop();
                }
                let start = Instant::now();
                if index == 0 {
                    follow()
                } else {
                    write()
                }
                let time = start.elapsed();
                turn.store(own + 1, Release);
                time.as_secs_f64() * 1e9 / LINES as f64
            };
            Spread::of((1 - index..TURNS).step_by(2).map(take_turn)).median
        })
    })?;
    Ok(medians[0])
}

/// How long it takes the first of `cpus` to wake a thread that has just gone to sleep on the other, and
/// how long it is from the start of that until the thread runs.
pub fn wake_ns(cpus: [CpuId; 2]) -> Result<[f64; 2]> {
    const WAKES: usize = 300;
    const ASLEEP: Duration = Duration::from_micros(100);
    /// In place of the time at which the sleeper woke.
    const DONE: u64 = u64::MAX;
    let start = Instant::now();
    let now = || start.elapsed().as_nanos() as u64;
    let wake = |sleeper: &Thread, woke: &AtomicU64| {
        let end = Instant::now() + ASLEEP;
        while Instant::now() < end {}
        let before = now();
        sleeper.unpark();
        let after = now();
        while woke.load(Relaxed) < before {
            std::thread::yield_now();
        }
        [after, woke.load(Relaxed)].map(|time| time.saturating_sub(before).max(1) as f64)
    };
    let times = undisturbed(|| {
        let (sleeper, woke) = (OnceLock::new(), AtomicU64::new(0));
        together(&cpus, |index| {
            if index == 1 {
                _ = sleeper.set(std::thread::current());
                while (std::thread::park(), woke.fetch_max(now(), Relaxed)).1 != DONE {}
                return Vec::new();
            }
            let times = (0..WAKES).map(|_| wake(sleeper.wait(), &woke)).collect();
            woke.store(DONE, Relaxed);
            sleeper.wait().unpark();
            times
        })
    })?;
    Ok([0, 1].map(|figure| Spread::of(times[0].iter().map(|time| time[figure])).median))
}

/// Lines in one random cycle, in the memory of the thread that made it.
pub struct Chain(Vec<u32>);

impl Chain {
    pub fn new(kib: u64) -> Result<Self> {
        let lines = (kib as usize * 1024 / LINE_BYTES).max(2);
        let mut words = Vec::new();
        words.try_reserve_exact(lines * WORDS_PER_LINE).with_context(|| {
            format!("cannot get {} MiB to time memory with; raise the memory limit", kib >> 10)
        })?;
        words.resize(lines * WORDS_PER_LINE, 0);
        let mut order: Vec<u32> = (0..lines).map(|line| (line * WORDS_PER_LINE) as u32).collect();
        order.shuffle(&mut SmallRng::seed_from_u64(1));
        for (&word, &next) in order.iter().zip(order.iter().cycle().skip(1)) {
            words[word as usize] = next;
        }
        Ok(Self(words))
    }

    /// The time of a load that needs the result of the one before.
    pub fn load_ns(&self) -> f64 {
        let mut word = 0;
        let nanoseconds = nanoseconds(50_000, |_| word = self.0[word as usize]);
        black_box(word);
        nanoseconds
    }

    /// How fast `cpus` together read it from end to end.
    pub fn read_gb_s(&self, cpus: &[CpuId]) -> Result<f64> {
        let parts = Vec::from_iter(self.0.chunks(self.0.len().div_ceil(cpus.len())));
        let read = |index: usize| {
            let sum =
                || black_box(parts[index]).iter().step_by(WORDS_PER_LINE).fold(0, |a, b| a ^ b);
            size_of_val(parts[index]) as f64 / nanoseconds(1, |_| _ = black_box(sum()))
        };
        Ok(undisturbed(|| together(&cpus[..parts.len()], read))?.iter().sum())
    }
}
