//! Locks and sleeps on the simulated futexes. They make the accesses and the system calls that std's
//! make on Linux.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::sync::{LockResult, TryLockError, TryLockResult};
use std::time::Duration;

use super::atomic::Ordering::Relaxed;
use super::atomic::{AtomicU32, AtomicUsize};
use super::{Access, address_of, machine, spin_loop, thread_local};

const LINE_BYTES: usize = 64;
/// How often a thread reads a held mutex before it sleeps.
const SPINS: usize = 100;

const FREE: u32 = 0;
const HELD: u32 = 1;
const AWAITED: u32 = 2;

/// Sleeps while the `word` has this `value`.
fn wait(word: &AtomicU32, value: u32, timeout: Option<Duration>) {
    machine().wait(address_of(word), &|| word.peek() != value, timeout);
}

/// The accesses to the value cannot be seen. Each holder is taken to write all of it, and as many lines
/// on the heap if it is large enough to point to any.
#[derive(Default)]
#[repr(C, align(64))]
pub struct Mutex<T> {
    state: AtomicU32,
    /// Nobody ever waits for this one.
    value: std::sync::Mutex<T>,
    heap: Heap,
}

#[derive(Default)]
#[repr(align(64))]
struct Heap(#[expect(dead_code, reason = "only its lines matter")] [[u64; 8]; 2]);

pub struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    value: Option<std::sync::MutexGuard<'a, T>>,
}

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self { state: FREE.into(), value: value.into(), heap: Heap::default() }
    }

    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        let is_locked = self.state.compare_exchange(FREE, HELD, Relaxed, Relaxed).is_ok();
        is_locked.then(|| self.guard()).ok_or(TryLockError::WouldBlock)
    }

    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        let spin = || {
            _ = (0..SPINS)
                .take_while(|_| self.state.load(Relaxed) == HELD)
                .inspect(|_| spin_loop())
                .count();
            self.state.peek()
        };
        if let Ok(guard) = self.try_lock() {
            return Ok(guard);
        } else if spin() == FREE
            && let Ok(guard) = self.try_lock()
        {
            return Ok(guard);
        }
        while self.state.peek() == AWAITED || self.state.swap(AWAITED, Relaxed) != FREE {
            wait(&self.state, AWAITED, None);
            spin();
        }
        Ok(self.guard())
    }

    fn guard(&self) -> MutexGuard<'_, T> {
        let bytes = size_of::<T>();
        if bytes > size_of::<usize>() {
            super::report(Access::Store, address_of(&self.value), bytes);
            super::report(Access::Store, address_of(&self.heap), bytes.min(2 * LINE_BYTES));
        }
        MutexGuard { mutex: self, value: self.value.try_lock().ok() }
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        self.value = None;
        if self.mutex.state.swap(FREE, Relaxed) == AWAITED {
            machine().wake(address_of(&self.mutex.state), 1);
        }
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("no holder has panicked")
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.as_mut().expect("no holder has panicked")
    }
}

#[derive(Default)]
pub struct Condvar {
    notifications: AtomicU32,
}

impl Condvar {
    pub fn notify_one(&self) {
        self.notify(1);
    }

    pub fn notify_all(&self) {
        self.notify(usize::MAX);
    }

    fn notify(&self, threads: usize) {
        self.notifications.fetch_add(1, Relaxed);
        machine().wake(address_of(&self.notifications), threads);
    }

    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        self.wait_at_most(guard, None)
    }

    pub fn wait_timeout<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        time: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, ())> {
        Ok((self.wait_at_most(guard, Some(time)).expect("it is never poisoned"), ()))
    }

    fn wait_at_most<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        time: Option<Duration>,
    ) -> LockResult<MutexGuard<'a, T>> {
        let (seen, mutex) = (self.notifications.load(Relaxed), guard.mutex);
        drop(guard);
        wait(&self.notifications, seen, time);
        mutex.lock()
    }
}

#[derive(Default)]
pub struct Bucket {
    pub sleepers: Mutex<usize>,
    pub lock: AtomicUsize,
    pub released: Condvar,
}

/// Each lock has its own, so that a run does not depend on addresses.
pub fn bucket(address: usize) -> &'static Bucket {
    std::thread_local!(static BUCKETS: RefCell<BTreeMap<usize, &'static Bucket>> = RefCell::default());
    BUCKETS.with_borrow_mut(|buckets| {
        *buckets.entry(address).or_insert_with(|| super::local::alone(Bucket::default()))
    })
}

const AWAKE: u32 = 0;
const UNPARKED: u32 = 1;
const PARKED: u32 = u32::MAX;

#[derive(Default)]
#[repr(align(64))]
struct Parker(AtomicU32);

thread_local! {
    static PARKER: Parker = Parker::default();
}

pub struct Thread(&'static Parker);

impl Thread {
    pub fn unpark(&self) {
        let Parker(state) = self.0;
        if state.swap(UNPARKED, Relaxed) == PARKED {
            machine().wake(address_of(state), 1);
        }
    }
}

pub fn current() -> Thread {
    Thread(PARKER.get())
}

pub fn park() {
    park_at_most(None);
}

pub fn park_timeout(time: Duration) {
    park_at_most(Some(time));
}

fn park_at_most(time: Option<Duration>) {
    let Parker(state) = PARKER.get();
    if state.fetch_sub(1, Relaxed) != UNPARKED {
        wait(state, PARKED, time);
        state.swap(AWAKE, Relaxed);
    }
}
