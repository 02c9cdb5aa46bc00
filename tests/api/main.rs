//! The public API, as a user's program sees it.
//!
//! It is a package of its own so that it can be built without optimisation, which is five times as quick.
//! Tests that push millions of items belong in `tests/load`.
#![cfg(not(loom))]

mod builder;
mod channel;
mod collect;
#[path = "../common/mod.rs"]
mod common;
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

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

#[cfg(feature = "hwloc")]
use self::common::machine;
use self::common::{PRESETS, queue, scramble, sorted};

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
