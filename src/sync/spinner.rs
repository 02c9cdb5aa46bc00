//! Spinning before a sleep, for as long as that has been paying.

use std::time::Duration;

use super::Ordering::Relaxed;
use super::advisory::AtomicI32;
use super::backoff::spin_for;
use crate::host;

/// How long a thread leaves the other side alone before its first look, and between later ones. Each
/// look takes cache lines from the threads that it waits for, so a longer pause moves more items for
/// the same misses, and adds as much to the latency of those that come meanwhile.
const FIRST_PAUSE: Duration = Duration::from_nanos(1500);
const PAUSE: Duration = Duration::from_nanos(500);
/// How long a spin lasts, which is about what a sleep and a wake-up take.
const SPIN: Duration = Duration::from_micros(if cfg!(loom) { 0 } else { 8 });
/// It lasts that long for each so many CPUs, up to a limit. A large machine can spare a few to save the
/// wake-ups.
const CPUS_PER_SPIN: u32 = 7;
const LONGEST_SPINS: u32 = 4;
/// What a spin that ends its wait adds to the credit, and what one that does not takes off. So
/// spinning goes on while two in five succeed. It stops if the gaps are too long, or if the thread
/// that it waits for needs this CPU.
const HIT: i32 = 3;
const MISS: i32 = 2;
const MOST_CREDIT: i32 = 16 * MISS;
/// Without credit one wait in this many spins, to find out whether that pays again.
const PROBE: i32 = 16;

/// Shared by the threads that wait for one thing.
pub struct Spinner {
    /// From 0 down, it counts the waits since the last spin.
    credit: AtomicI32,
}

impl Default for Spinner {
    fn default() -> Self {
        Self { credit: AtomicI32::new(MOST_CREDIT) }
    }
}

impl Spinner {
    /// Whether this wait should begin with a [`Self::spin`].
    pub fn is_worth_it(&self) -> bool {
        let credit = self.credit.load(Relaxed);
        if credit <= 0 {
            self.credit.store((credit - 1) % PROBE, Relaxed);
        }
        credit > 0 || credit == 1 - PROBE
    }

    /// Repeats a failed `attempt` for a few microseconds, and says whether it succeeded. It is told
    /// the time. So many `cpus` can serve the wait.
    pub fn spin(&self, cpus: u32, mut attempt: impl FnMut(Duration) -> bool) -> bool {
        let length = SPIN * (cpus / CPUS_PER_SPIN).clamp(1, LONGEST_SPINS);
        let (start, mut pause) = (host::now(), FIRST_PAUSE);
        let (found, is_hit) = loop {
            spin_for(std::mem::replace(&mut pause, PAUSE), || false);
            // What a thread finds after it has lost its CPU is no gain.
            let now = host::now();
            let (is_in_time, found) = (now - start < length, attempt(now));
            if found || !is_in_time {
                break (found, found && is_in_time);
            }
        };
        let before = self.credit.load(Relaxed);
        let credit = (before.max(0) + if is_hit { HIT } else { -MISS }).clamp(0, MOST_CREDIT);
        if credit != before {
            self.credit.store(credit, Relaxed);
        }
        found
    }
}
