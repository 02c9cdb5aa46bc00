//! Runs the virtual threads in the order of their clocks, and lets them sleep and wake each other.
//!
//! Each thread has a CPU of its own, so one that is woken never waits for one.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use anyhow::{Result, ensure};
use numaq::CpuId;
use numaq_platform::machines::{Marked, Profile};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rustc_hash::FxHashMap;

use super::fiber::{self, Fiber};
use super::parameters::{Parameter, SYSTEM_CALL_NS, WAKE_CALL_NS, WAKE_NS, WAKE_SPREAD};
use super::time::{Time, time_of};
use super::world;
use crate::workload::exponential;

thread_local!(static KERNEL: RefCell<Option<Kernel>> = const { RefCell::new(None) });

pub struct Kernel {
    cpus: Vec<CpuId>,
    /// The threads by when they go on. An entry is void unless it has the thread's `due`.
    ready: BinaryHeap<Reverse<(Time, usize)>>,
    due: Vec<Option<Time>>,
    /// The sleepers on each futex, in order of arrival.
    sleepers: FxHashMap<usize, VecDeque<usize>>,
    /// Whether the running thread has just gone to sleep.
    is_asleep: bool,
    /// Each thread's time in sleeps, and the end of its last call to begin one.
    slept: Vec<Time>,
    fell_asleep: Vec<Time>,
    call: Time,
    wake_ns: f64,
    rng: SmallRng,
}

fn with<T>(act: impl FnOnce(&mut Kernel) -> T) -> T {
    KERNEL.with_borrow_mut(|kernel| act(kernel.as_mut().expect("threads are running")))
}

impl Kernel {
    pub fn new(profile: &Profile, cpus: Vec<CpuId>) -> Self {
        let or = |own: &Option<Marked<f64>>, usual: Parameter| {
            own.as_ref().map_or(usual.value, |own| own.value)
        };
        Self {
            ready: (0..cpus.len()).map(|thread| Reverse((0, thread))).collect(),
            due: vec![Some(0); cpus.len()],
            sleepers: FxHashMap::default(),
            is_asleep: false,
            slept: vec![0; cpus.len()],
            fell_asleep: vec![0; cpus.len()],
            call: time_of(or(&profile.wake_call_ns, WAKE_CALL_NS)),
            wake_ns: or(&profile.wake_ns, WAKE_NS),
            rng: SmallRng::seed_from_u64(0),
            cpus,
        }
    }

    fn plan(&mut self, thread: usize, time: Time) {
        self.due[thread] = Some(time);
        self.ready.push(Reverse((time, thread)));
    }

    /// The thread to run and from when, and when the one after it is due.
    fn next(&mut self) -> Option<(usize, Time, Time)> {
        loop {
            let Reverse((time, thread)) = self.ready.pop()?;
            if self.due[thread].take_if(|due| *due == time).is_some() {
                return Some((thread, time, self.ready.peek().map_or(Time::MAX, |next| next.0.0)));
            }
        }
    }
}

/// Runs a fiber on each of the `kernel`'s CPUs until all have ended, and gives the first error.
pub fn run(kernel: Kernel, mut fibers: Vec<Fiber<Result<()>>>) -> Result<()> {
    KERNEL.set(Some(kernel));
    let (mut result, mut left) = (Ok(()), fibers.len());
    while let Some((thread, time, horizon)) = with(Kernel::next) {
        world::with(|world| {
            world.schedule(thread, horizon);
            world.skip_to(time);
        });
        match fibers[thread].resume() {
            Some(ended) => (result, left) = (result.and(ended), left - 1),
            None if with(|kernel| std::mem::take(&mut kernel.is_asleep)) => {}
            None => with(|kernel| kernel.plan(thread, world::clock())),
        }
    }
    KERNEL.set(None);
    ensure!(left == 0, "{left} of the model's threads sleep for ever");
    result
}

/// The running thread's, or `None` outside [`run`].
pub fn cpu() -> Option<CpuId> {
    KERNEL.with_borrow(|kernel| Some(kernel.as_ref()?.cpus[world::running()]))
}

/// The time that the running thread has been without its CPU.
pub fn slept() -> Time {
    with(|kernel| kernel.slept[world::running()])
}

pub fn system_call() {
    world::rest(time_of(SYSTEM_CALL_NS.value));
}

/// Sleeps on the futex at `address` unless it `has_changed`, until it is woken or for the `timeout`.
pub fn wait(address: usize, has_changed: &dyn Fn() -> bool, timeout: Option<Time>) {
    system_call();
    if has_changed() {
        return;
    }
    let (thread, now) = (world::running(), world::clock());
    with(|kernel| {
        kernel.sleepers.entry(address).or_default().push_back(thread);
        (kernel.is_asleep, kernel.fell_asleep[thread]) = (true, now + kernel.call);
        timeout.inspect(|&timeout| kernel.plan(thread, now + timeout.max(kernel.call)));
    });
    fiber::suspend();
    with(|kernel| {
        if timeout.is_some() {
            kernel.sleepers.entry(address).or_default().retain(|&other| other != thread);
        }
        kernel.slept[thread] += world::clock().saturating_sub(kernel.fell_asleep[thread]);
    });
}

/// Wakes at most so many `threads` of those that sleep on the futex at `address`.
pub fn wake(address: usize, threads: usize) {
    system_call();
    let wake_first = |kernel: &mut Kernel| {
        let thread = kernel.sleepers.get_mut(&address)?.pop_front()?;
        let share = 1.0 - WAKE_SPREAD.value + WAKE_SPREAD.value * exponential(&mut kernel.rng);
        let time =
            (world::clock() + time_of(share * kernel.wake_ns)).max(kernel.fell_asleep[thread]);
        kernel.plan(thread, time);
        world::with(|world| world.expect(time));
        Some(kernel.call)
    };
    // Those that go to sleep during the call are not woken.
    let asleep = with(|kernel| kernel.sleepers.get(&address).map_or(0, VecDeque::len));
    (0..threads.min(asleep)).map_while(|_| with(wake_first)).for_each(world::rest);
}
