//! Timing on two threads.

use std::sync::Barrier;
use std::time::{Duration, Instant};

use numaq::{CpuId, PinOrder, Topology, pin_current_thread};

pub fn two_cpus() -> Vec<CpuId> {
    PinOrder::Compact.assign(&Topology::discover().unwrap(), 2).unwrap()
}

/// The time that two pinned threads take for `steps` steps together. `start` makes each one's step
/// from its index.
pub fn on_two_threads<S: FnMut(u64)>(steps: u64, start: impl Fn(usize) -> S + Sync) -> Duration {
    let (cpus, barrier) = (two_cpus(), Barrier::new(2));
    let run = |thread: usize| {
        pin_current_thread(cpus[thread]).unwrap();
        let step = start(thread);
        barrier.wait();
        let began = Instant::now();
        (0..steps.div_ceil(2)).for_each(step);
        began.elapsed()
    };
    std::thread::scope(|scope| {
        let [a, b] = [0, 1].map(|thread| scope.spawn(move || run(thread)));
        a.join().unwrap().max(b.join().unwrap())
    })
}

/// A well-mixed number below 2^20, for the distance from one key to the next.
pub fn increment(index: u64) -> u64 {
    (index ^ index >> 7).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 44
}
