//! What the library asks of the machine, passed on to a simulated one. All its threads are coroutines
//! of one real thread, and change only inside a call of the [`Machine`].
#![allow(missing_docs, reason = "each item stands in for std's of the same name")]

pub mod atomic;
mod local;
mod sync;

use std::cell::Cell;
pub use std::sync::OnceLock;
use std::time::Duration;

use numaq_platform::{CpuId, Topology};

pub use self::atomic as advisory;
pub use self::local::LocalKey;
pub(crate) use self::local::per_thread as thread_local;
pub use self::sync::{
    Bucket, Condvar, Mutex, MutexGuard, Thread, bucket, current, park, park_timeout,
};

/// What the running thread is about to do to some bytes.
#[derive(Clone, Copy)]
pub enum Access {
    Load,
    Store,
    /// An atomic read-modify-write.
    Update,
}

pub type Listener = fn(Access, usize, usize);

/// Each method is about the running thread.
pub trait Machine {
    /// What is told the address and the size of each access to an atomic, if anything is.
    fn accesses(&self) -> Option<Listener>;
    fn pause(&self);
    fn now(&self) -> Duration;
    /// Its number, from 0.
    fn thread(&self) -> usize;
    fn cpu(&self) -> Option<CpuId>;
    fn yield_now(&self);
    fn has_wake_ups(&self) -> bool;
    /// Sleeps on the futex at `address`, unless the kernel finds that it `has_changed`.
    fn wait(&self, address: usize, has_changed: &dyn Fn() -> bool, timeout: Option<Duration>);
    /// Wakes at most so many `threads` that sleep there.
    fn wake(&self, address: usize, threads: usize);
}

std::thread_local! {
    static MACHINE: Cell<Option<&'static dyn Machine>> = const { Cell::new(None) };
    static LISTENER: Cell<Option<Listener>> = const { Cell::new(None) };
}

/// Has the calling real thread run the library on this `machine` from now on.
pub fn install(machine: &'static dyn Machine) {
    MACHINE.set(Some(machine));
    LISTENER.set(machine.accesses());
}

fn report(access: Access, address: usize, bytes: usize) {
    LISTENER.get().inspect(|listener| listener(access, address, bytes));
}

#[inline]
fn machine() -> &'static dyn Machine {
    MACHINE.get().expect("a machine is installed")
}

fn address_of<T: ?Sized>(place: &T) -> usize {
    std::ptr::from_ref(place).addr()
}

pub fn spin_loop() {
    machine().pause();
}

pub fn now() -> Duration {
    machine().now()
}

pub fn current_cpu(_: &Topology) -> Option<CpuId> {
    machine().cpu()
}

pub fn has_wake_ups() -> bool {
    machine().has_wake_ups()
}

pub fn yield_now() {
    machine().yield_now();
}

pub fn sleep(time: Duration) {
    machine().wait(address_of(&time), &|| false, Some(time));
}
