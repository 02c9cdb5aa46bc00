//! The lock of a slot: one compare-and-swap to take, one store to release, and a real sleep for a
//! waiter whose holder has been stopped.
#![allow(unsafe_code)]

use std::sync::PoisonError;
use std::time::Duration;

use super::Ordering::{Acquire, Relaxed, Release};
use super::backoff::{NAP, spin_for};
use super::{AtomicU8, Backoff, advisory};
use crate::host::{self, Bucket};
use crate::observe::{self, Part};

/// The longest sleep between two tries. An unlock has no fence, so it can miss a thread that is
/// just going to sleep, which then loses this much time.
const LONGEST_SLEEP: Duration = Duration::from_millis(1);
/// A holder that keeps its lock for longer is taken to have been stopped, and not just interrupted.
/// Sleeping and waking cost about as much.
pub const LONGEST_HOLD: Duration = Duration::from_micros(30);
/// Pauses in a [`Wait::Spin`]: enough to outlast a usual hold, and far less than a time slice.
const SPINS: u32 = if cfg!(loom) { 1 } else { 64 };

/// How long a holder that has unlocked waits for another thread to lock. It covers two cache misses.
const COURTESY: Duration = Duration::from_nanos(400);

/// How often a waiter asks for that before it sleeps. They outlast the longest operation.
const REQUESTS: u32 = 12;

const NOBODY: u8 = 0;
const SPINNERS: u8 = 1;
const SLEEPERS: u8 = 2;

/// What a holder shows to others: any number but [`FREE`]. The lock itself knows only [`SLOW`].
pub type Tag = u8;
pub const FREE: Tag = 0;
/// A holder that may take long, or that has outlasted somebody's patience. Only threads that have no
/// other choice wait for it.
pub const SLOW: Tag = 1;

/// How long to wait for a holder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    Never,
    /// For as long as a running holder needs. It keeps the CPU, so other locks may be held.
    Spin,
    /// Backs off and sleeps once, for a caller that has other slots to try again.
    Briefly,
    /// Sleeps for at most this long, and not at all for a holder that has been given up on.
    AtMost(Duration),
    Forever,
}

#[derive(Default)]
pub struct Lock {
    /// [`FREE`], or the holder's [`Tag`].
    state: AtomicU8,
    /// `NOBODY`, or who waits for it.
    waiters: advisory::AtomicU8,
}

impl Lock {
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[inline(always)]
    pub fn try_acquire(&self, tag: Tag) -> bool {
        observe::update(Part::Lock, self);
        self.state.compare_exchange(FREE, tag, Acquire, Relaxed).is_ok()
    }

    /// Keeps trying after a failed [`Self::try_acquire`], and says whether it got the lock. One that
    /// `is_hurried` has the holder make way at once, and any other only after it has backed off.
    #[cold]
    pub fn acquire(&self, tag: Tag, wait: Wait, is_hurried: bool) -> bool {
        let attempt = || {
            let is_free = self.tag() == FREE;
            if !is_free && is_hurried {
                self.ask_for_turn();
            }
            is_free && self.try_acquire(tag)
        };
        match wait {
            Wait::Never => false,
            Wait::Spin => self.spin(attempt),
            Wait::Briefly => self.back_off(attempt),
            Wait::AtMost(limit) => self.spin(attempt) || self.outwait(limit, attempt),
            Wait::Forever => {
                while !self.back_off(attempt) {}
                true
            }
        }
    }

    /// Has the holder make way at its next unlock.
    fn ask_for_turn(&self) {
        if self.waiters.load(Relaxed) == NOBODY {
            observe::update(Part::Lock, self);
            self.waiters.fetch_or(SPINNERS, Relaxed);
        }
    }

    /// Waits ever longer between tries, so that one thread at a time gets a run out of its own
    /// cache. It then asks for a turn, and ends with one sleep.
    fn back_off(&self, attempt: impl Fn() -> bool) -> bool {
        let backoff = Backoff::default();
        while !backoff.is_long() {
            backoff.wait();
            if attempt() {
                return true;
            }
        }
        (0..REQUESTS).any(|_| {
            self.ask_for_turn();
            spin_for(COURTESY, &attempt)
        }) || {
            self.sleep(LONGEST_SLEEP);
            attempt()
        }
    }

    /// Sleeps until it has the lock, or until `limit` has passed.
    fn outwait(&self, limit: Duration, attempt: impl Fn() -> bool) -> bool {
        let start = host::now();
        while self.tag() != SLOW {
            let waited = host::now() - start;
            if waited >= limit || cfg!(loom) {
                break;
            }
            if waited >= LONGEST_HOLD || self.waiters.load(Relaxed) >= SLEEPERS {
                self.sleep(LONGEST_SLEEP.min(limit - waited));
            }
            if self.spin(&attempt) {
                return true;
            }
        }
        false
    }

    /// Marks the holder as [`SLOW`].
    pub fn give_up_on_holder(&self) {
        let mark = |tag| (tag != FREE && tag != SLOW).then_some(SLOW);
        let _ = self.state.fetch_update(Relaxed, Relaxed, mark);
    }

    fn spin(&self, attempt: impl Fn() -> bool) -> bool {
        let worth_it = |_: &u32| self.tag() != SLOW;
        (0..SPINS).take_while(worth_it).any(|_| {
            host::spin_loop();
            attempt()
        })
    }

    fn sleep(&self, most: Duration) {
        if !host::has_wake_ups() {
            return host::sleep(NAP.min(most));
        }
        let Bucket { sleepers, lock, released } = host::bucket(self.address());
        // In a forked child, a thread that is gone may have left the bucket locked for good.
        let mut count = None;
        spin_for(COURTESY, || (count = sleepers.try_lock().ok(), count.is_some()).1);
        let Some(mut count) = count else { return host::sleep(NAP.min(most)) };
        let is_shared = *count > 0 && lock.load(Relaxed) != self.address();
        lock.store(if is_shared { 0 } else { self.address() }, Relaxed);
        self.waiters.fetch_or(SLEEPERS, advisory::Ordering::SeqCst);
        if self.state.load(Relaxed) != FREE {
            *count += 1;
            (count, _) = released.wait_timeout(count, most).unwrap_or_else(PoisonError::into_inner);
            *count -= 1;
            if *count > 0 {
                // The next unlock wakes the next.
                self.waiters.fetch_or(SLEEPERS, advisory::Ordering::SeqCst);
            }
        }
    }

    /// # Safety
    /// The caller holds the lock, and has done with what it guards.
    #[inline(always)]
    pub unsafe fn release(&self) {
        // loom may order a store before an update that preceded it, but never another update.
        #[cfg(loom)]
        self.state.swap(FREE, Release);
        #[cfg(not(loom))]
        self.state.store(FREE, Release);
        if self.waiters.load(Relaxed) != NOBODY {
            self.make_way();
        }
    }

    /// Wakes a sleeper, or gives a spinner the time to lock. A busy holder has the lock's line, and
    /// would otherwise lock again before the other has even seen it free.
    #[cold]
    fn make_way(&self) {
        if self.waiters.swap(NOBODY, Relaxed) >= SLEEPERS {
            let Bucket { sleepers, lock, released } = host::bucket(self.address());
            // A thread that has marked itself a sleeper holds this until it sleeps, or is preempted.
            spin_for(COURTESY, || sleepers.try_lock().is_ok());
            // Each wake-up costs the caller microseconds, and only one thread can have the lock.
            let is_own = lock.load(Relaxed) == self.address();
            return if is_own { released.notify_one() } else { released.notify_all() };
        }
        spin_for(COURTESY, || self.tag() != FREE);
    }

    #[inline]
    pub fn tag(&self) -> Tag {
        observe::read(Part::Lock, &self.state, 1);
        self.state.load(Relaxed)
    }
}
