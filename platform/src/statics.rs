//! Locks for statics, which a forked child can use even if a thread of its parent held them.
//!
//! Each notes the process of its holder. A holder in another process does not exist in this one, so
//! the lock is taken over, and what it guards is made afresh.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

/// Neither is the id of a process.
const FREE: u32 = 0;
const FINAL: u32 = u32::MAX;
/// A waiter tries this often, and then sleeps between tries, so that the holder gets a CPU.
const SPINS: u32 = 32;
const NAP: Duration = Duration::from_micros(50);

/// A value that one thread at a time may use.
pub struct StaticMutex<T> {
    /// `FREE`, or the holder's process. In a [`StaticOnce`] it ends as `FINAL`.
    holder: AtomicU32,
    value: UnsafeCell<T>,
}

// SAFETY: only the one guard gives access to the value, on whichever thread holds it.
unsafe impl<T: Send> Sync for StaticMutex<T> {}

/// The lock of a [`StaticMutex`].
pub struct StaticGuard<'a, T>(&'a StaticMutex<T>, PhantomData<&'a mut T>);

impl<T: Default> StaticMutex<T> {
    /// A child gets the default in place of the `value`, if that was in use at the fork.
    pub const fn new(value: T) -> Self {
        Self { holder: AtomicU32::new(FREE), value: UnsafeCell::new(value) }
    }

    /// Waits for the lock. A panic of its last holder leaves no mark.
    pub fn lock(&self) -> StaticGuard<'_, T> {
        retry(|| self.try_lock())
    }

    /// Gives `None` if a thread of this process has the lock.
    pub fn try_lock(&self) -> Option<StaticGuard<'_, T>> {
        let own = std::process::id();
        let take = |holder| (holder != own && holder != FINAL).then_some(own);
        if self.holder.fetch_update(Acquire, Acquire, take).ok()? != FREE {
            // SAFETY: this thread has the lock. The old value may be half changed, so it is not dropped.
            unsafe { self.value.get().write(T::default()) };
        }
        Some(StaticGuard(self, PhantomData))
    }
}

impl<T> Deref for StaticGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard has the lock, and the value is whole.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for StaticGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard has the lock, and is borrowed alone.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for StaticGuard<'_, T> {
    fn drop(&mut self) {
        self.0.holder.store(FREE, Release);
    }
}

/// A value that is made at its first use.
pub struct StaticOnce<T>(StaticMutex<Option<T>>);

// SAFETY: any thread may make the value, and all then share it.
unsafe impl<T: Send + Sync> Sync for StaticOnce<T> {}

impl<T> StaticOnce<T> {
    /// One without a value.
    #[expect(clippy::new_without_default, reason = "it is only for statics")]
    pub const fn new() -> Self {
        Self(StaticMutex::new(None))
    }

    /// The value, if it has been made.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: once the lock is `FINAL`, nobody gets it again, so the value never changes.
        (self.0.holder.load(Acquire) == FINAL).then(|| unsafe { (*self.0.value.get()).as_ref() })?
    }

    /// The value, which one caller makes while the others wait.
    #[inline]
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| self.init(Some(make)))
    }

    #[cold]
    fn init(&self, mut make: Option<impl FnOnce() -> T>) -> &T {
        retry(|| {
            if let Some(mut guard) = self.0.try_lock() {
                *guard = make.take().map(|make| make());
                std::mem::forget(guard);
                self.0.holder.store(FINAL, Release);
            }
            self.get()
        })
    }
}

fn retry<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let mut spins = 0..SPINS;
    loop {
        match attempt() {
            Some(result) => return result,
            None if spins.next().is_some() => std::hint::spin_loop(),
            None => crate::parking::sleep(NAP),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_take_turns_and_one_makes_the_value() {
        let (count, once) = (StaticMutex::new(0), StaticOnce::new());
        let work = || {
            assert_eq!(*once.get_or_init(|| std::mem::replace(&mut *count.lock(), 1)), 0);
            (0..10_000).for_each(|_| *count.lock() += 1);
        };
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
        assert_eq!(*count.lock(), 40_001);
    }

    #[test]
    fn only_the_lock_of_another_process_is_taken_over() {
        let (mutex, once) = (StaticMutex::new(7), StaticOnce::new());
        std::mem::forget(mutex.lock());
        assert!(mutex.try_lock().is_none());
        for holder in [&mutex.holder, &once.0.holder] {
            holder.store(std::process::id() + 1, Release);
        }
        assert_eq!((*mutex.lock(), *once.get_or_init(|| 5)), (0, 5));
    }
}
