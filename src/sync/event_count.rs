//! Threads that sleep until something changes.

use std::sync::PoisonError;

use super::Ordering::Relaxed;
use super::{AtomicUsize, Condvar, Mutex};

/// A place to sleep. A waker must be ordered after a sleeper's check by other means, such as a
/// slot's lock, so that waking nobody costs one load.
#[derive(Default)]
pub struct EventCount {
    /// Threads inside [`Self::sleep_if`].
    count: AtomicUsize,
    /// Counts wake-ups, so that one between a check and the sleep is not lost.
    wakes: Mutex<u64>,
    woken: Condvar,
}

impl EventCount {
    /// Sleeps, if `check` says so, until a wake-up that comes after the check began.
    pub fn sleep_if(&self, check: impl FnOnce() -> bool) {
        let lock = || self.wakes.lock().unwrap_or_else(PoisonError::into_inner);
        self.count.fetch_add(1, Relaxed);
        let seen = *lock();
        if check() {
            let mut wakes = lock();
            while *wakes == seen {
                wakes = self.woken.wait(wakes).unwrap_or_else(PoisonError::into_inner);
            }
        }
        self.count.fetch_sub(1, Relaxed);
    }

    #[inline]
    pub fn wake_one(&self) {
        if self.count.load(Relaxed) > 0 {
            self.count_wake();
            self.woken.notify_one();
        }
    }

    /// Unlike `wake_one`, this needs no other ordering: a later check sees the caller's stores.
    pub fn wake_all(&self) {
        self.count_wake();
        self.woken.notify_all();
    }

    #[cold]
    fn count_wake(&self) {
        *self.wakes.lock().unwrap_or_else(PoisonError::into_inner) += 1;
    }
}
