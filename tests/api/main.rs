//! The public API, as a user's program sees it.
//!
//! Each pair of key and value types takes seconds to compile, so a test that any would do for uses one
//! that others do: `(u64, u64)` or `(u32, ())`.
#![cfg(not(loom))]

mod at_home;
#[cfg(feature = "observe")]
mod bounded_work;
mod builder;
mod channel;
mod collect;
mod executor;
mod locality;
mod maintenance;
mod metrics;
mod order;
mod panics;
mod peeking;
mod pool;
mod queue;
mod removing;
mod stopped;
mod stress;
mod structures;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use numaq::{Key, MultiQueue, Preset};

const PRESETS: [Preset; 5] =
    [Preset::Paper, Preset::Balanced, Preset::Throughput, Preset::Exact, Preset::Adaptive];

fn queue<K: Key, V: Send>(preset: Preset, threads: usize) -> MultiQueue<K, V> {
    MultiQueue::builder().preset(preset).threads(threads).build().unwrap()
}

/// A machine with so many `cpus` in each domain.
#[cfg(feature = "hwloc")]
fn machine(domains: usize, cpus: usize) -> numaq::Topology {
    numaq::Topology::from_synthetic(&format!("pack:{domains} node:1 core:{cpus} pu:1")).unwrap()
}

/// A fixed, well-mixed function of `index`.
fn scramble(index: u64) -> u64 {
    let mixed = (index + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort();
    items
}

/// Calls `is_done` until it is true, and says whether that came before the test would count as hung.
#[must_use]
fn eventually(mut is_done: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + Duration::from_secs(30);
    while Instant::now() < deadline {
        if is_done() {
            return true;
        }
    }
    false
}

/// A barrier that gives up. It says whether `all` threads have `arrived`.
#[must_use]
fn meet(arrived: &AtomicUsize, all: usize) -> bool {
    arrived.fetch_add(1, SeqCst);
    eventually(|| (std::thread::sleep(Duration::from_millis(1)), arrived.load(SeqCst) >= all).1)
}
