//! The channel beside its rivals: throughput, wake-up latency, and waits in a job simulation.

#[path = "../common/mod.rs"]
mod common;
mod rivals;
#[path = "../common/rounds.rs"]
mod rounds;

use std::thread;
use std::time::{Duration, Instant};

use common::{increment, on_two_threads, two_cpus};
use numaq::pin_current_thread;
use rivals::*;
use rounds::{compare, percentile};

fn prefilled<C: Channel>() -> C {
    let channel = C::bounded(200_000);
    (0..100_000).for_each(|index| channel.send(increment(index), index));
    channel
}

/// Millions of operations a second, with both threads receiving and sending.
fn alternating<C: Channel>() -> f64 {
    const PAIRS: u64 = 1_000_000;
    let channel = prefilled::<C>();
    let step = |step| {
        let (key, value) = channel.recv();
        channel.send(key + increment(key + step), value);
    };
    2e-6 * PAIRS as f64 / on_two_threads(PAIRS, |_| step).as_secs_f64()
}

/// The same with one thread sending and the other receiving.
fn one_way<C: Channel>() -> f64 {
    const OPERATIONS: u64 = 2_000_000;
    let channel = &prefilled::<C>();
    let start = |thread| {
        move |step| match thread {
            0 => channel.send(5 * step + increment(step), step),
            _ => _ = channel.recv(),
        }
    };
    1e-6 * OPERATIONS as f64 / on_two_threads(OPERATIONS, start).as_secs_f64()
}

/// Millions of messages a second from `senders` threads to one receiver, through a channel that
/// starts empty. No thread is pinned.
fn funnel<C: Channel>(senders: u64, bound: usize, key: fn(u64) -> u64) -> f64 {
    const MESSAGES: u64 = 400_000;
    let (channel, began) = (&C::bounded(bound), Instant::now());
    thread::scope(|scope| {
        for sender in 0..senders {
            let serials = (sender..MESSAGES).step_by(senders as usize);
            scope.spawn(move || serials.for_each(|serial| channel.send(key(serial), serial)));
        }
        let sum: u64 = (0..MESSAGES).map(|_| channel.recv().1).sum();
        assert_eq!(sum, MESSAGES * (MESSAGES - 1) / 2);
    });
    1e-6 * MESSAGES as f64 / began.elapsed().as_secs_f64()
}

/// Nanoseconds to make a channel, pass one message through it, and drop it.
fn short_lived<C: Channel>() -> f64 {
    const CHANNELS: u64 = 20_000;
    let began = Instant::now();
    for serial in 0..CHANNELS {
        let channel = std::hint::black_box(C::bounded(32));
        channel.send(1, serial);
        assert_eq!(channel.recv(), (1, serial));
    }
    began.elapsed().as_nanos() as f64 / CHANNELS as f64
}

/// The 99th percentile, in microseconds, of the time from a send until a sleeping receiver has it.
fn wake_up<C: Channel>() -> f64 {
    const SENDS: usize = 1000;
    let (channel, cpus, epoch) = (C::bounded(1024), two_cpus(), Instant::now());
    let now = || epoch.elapsed().as_nanos() as u64;
    thread::scope(|scope| {
        scope.spawn(|| {
            pin_current_thread(cpus[0]).unwrap();
            for _ in 0..SENDS {
                thread::sleep(Duration::from_micros(200));
                channel.send(0, now());
            }
        });
        let receiver = scope.spawn(|| {
            pin_current_thread(cpus[1]).unwrap();
            (0..SENDS).map(|_| channel.recv().1).map(|sent| (now() - sent) as f64 / 1e3).collect()
        });
        percentile(receiver.join().unwrap(), 0.99)
    })
}

/// The 95th percentile, in microseconds, of urgent jobs' wait. Eight workers sleep through jobs of
/// 0.5 to 1.5 ms, and a sender keeps 128 queued, one in five of them urgent.
fn urgent_wait<C: Channel>() -> f64 {
    const JOBS: u64 = 4000;
    const WORKERS: usize = 8;
    const STOP: u64 = u64::MAX;
    let (channel, epoch) = (C::bounded(128), Instant::now());
    let now = || epoch.elapsed().as_nanos() as u64;
    let work = || {
        let jobs =
            std::iter::repeat_with(|| channel.recv()).take_while(|&(class, _)| class != STOP);
        let waits = jobs.filter_map(|(class, sent)| {
            let waited = (now() - sent) as f64 / 1e3;
            thread::sleep(Duration::from_nanos(500_000 + increment(sent)));
            (class == 0).then_some(waited)
        });
        waits.collect::<Vec<_>>()
    };
    thread::scope(|scope| {
        let workers = [(); WORKERS].map(|()| scope.spawn(work));
        (0..JOBS).for_each(|job| channel.send((increment(job * job) % 5).min(1), now()));
        (0..WORKERS).for_each(|_| channel.send(STOP, 0));
        percentile(workers.map(|worker| worker.join().unwrap()).concat(), 0.95)
    })
}

fn main() {
    macro_rules! of {
        ($measure:ident $arguments:tt: $($channel:ident),*) => {
            &[$((stringify!($channel), &|| $measure::<$channel> $arguments)),*]
        };
    }
    let (three, random): (fn(u64) -> u64, _) = (|serial| increment(serial) % 3, increment);
    for (keys, key) in [("three priorities", three), ("random keys", random)] {
        for (bounds, bound) in [("unbounded", UNBOUNDED), ("bound 1024", 1024), ("bound 16", 16)] {
            for senders in [1, 4] {
                let title = format!("{senders} to 1, {bounds}, {keys}, million messages/s");
                compare(
                    &title,
                    of!(funnel(senders, bound, key): Numaq, LockedHeap, StdLockedHeap, Crossbeam),
                );
            }
        }
    }
    compare("alternating, Mops/s", of!(alternating(): Numaq, AsyncPriority, LockedHeap));
    compare("one way, Mops/s", of!(one_way(): Numaq, AsyncPriority, LockedHeap));
    compare("short-lived, ns", of!(short_lived(): Numaq, Crossbeam));
    compare("wake-up, p99 in µs", of!(wake_up(): Numaq, Crossbeam));
    compare("urgent wait, p95 in µs", of!(urgent_wait(): Numaq, LockedHeap));
}
