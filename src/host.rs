//! All that the library asks of the machine: atomics, locks, threads and the time.
//!
//! Under `--cfg loom` they are loom's, so that it checks the code that ships. `tools/traced` compiles
//! the library for the machine model, with a module of its own in place of this one.

use std::time::{Duration, Instant};

pub use std::hint::spin_loop;
/// Atomics for statistics and heuristics, on which no guarantee rests. loom leaves them alone, as
/// each stale value that it tried would multiply its schedules.
pub use std::sync::atomic as advisory;
#[cfg(not(loom))]
pub use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, atomic};
pub use std::thread::yield_now;
#[cfg(not(loom))]
pub use std::thread_local;

#[cfg(loom)]
pub use loom::sync::{Condvar, Mutex, MutexGuard, atomic};
#[cfg(loom)]
pub use loom::thread_local;
pub use numaq_platform::parking::sleep;
#[cfg(not(loom))]
pub use numaq_platform::parking::{Thread, current, park, park_timeout};
use numaq_platform::statics::StaticOnce;
use numaq_platform::{CpuId, Topology};

#[cfg(loom)]
pub use self::once::OnceLock;
#[cfg(loom)]
pub use self::parking::{Thread, current, park, park_timeout};

/// The time since the first call.
pub fn now() -> Duration {
    static START: StaticOnce<Instant> = StaticOnce::new();
    START.get_or_init(Instant::now).elapsed()
}

/// The calling thread's CPU, if the system can tell and the `topology` is this machine's.
pub fn current_cpu(topology: &Topology) -> Option<CpuId> {
    topology.is_this_system().then(numaq_platform::current_cpu)?
}

/// Whether one thread can end another's sleep. Only the model of a bare queue says no.
#[inline]
pub fn has_wake_ups() -> bool {
    true
}

/// Where threads sleep that wait for a slot's lock.
pub struct Bucket {
    /// How many do. It guards the writes to `lock`.
    pub sleepers: std::sync::Mutex<usize>,
    /// The address of the lock that they all wait for, or 0 if they may differ.
    pub lock: advisory::AtomicUsize,
    pub released: std::sync::Condvar,
}

/// That of the lock at this `address`. Locks share a few buckets, which keeps each one at two bytes.
pub fn bucket(address: usize) -> &'static Bucket {
    use std::sync::{Condvar, Mutex};
    static BUCKETS: [Bucket; 61] = [const {
        Bucket {
            sleepers: Mutex::new(0),
            lock: advisory::AtomicUsize::new(0),
            released: Condvar::new(),
        }
    }; 61];
    &BUCKETS[address / 128 % BUCKETS.len()]
}

/// loom has no `OnceLock`, and cannot see what orders std's.
#[cfg(loom)]
mod once {
    use loom::sync::Mutex;
    use loom::sync::atomic::AtomicBool;
    use loom::sync::atomic::Ordering::{Acquire, Release};

    pub struct OnceLock<T> {
        value: std::sync::OnceLock<T>,
        is_set: AtomicBool,
        setter: Mutex<()>,
    }

    impl<T> Default for OnceLock<T> {
        fn default() -> Self {
            Self { value: Default::default(), is_set: false.into(), setter: Mutex::new(()) }
        }
    }

    impl<T> OnceLock<T> {
        pub fn get(&self) -> Option<&T> {
            self.is_set.load(Acquire).then(|| self.value.get())?
        }

        pub fn set(&self, value: T) -> Result<(), T> {
            let _setter = self.setter.lock();
            self.value.set(value).map(|()| self.is_set.store(true, Release))
        }
    }
}

/// loom's own `park` forgets a wake-up if the thread then meets a held lock.
#[cfg(loom)]
mod parking {
    use std::sync::Arc;

    use loom::sync::Notify;

    loom::thread_local!(static CURRENT: Arc<Notify> = Arc::new(Notify::new()));

    pub struct Thread(Arc<Notify>);

    impl Thread {
        pub fn unpark(&self) {
            self.0.notify();
        }
    }

    pub fn current() -> Thread {
        Thread(CURRENT.with(Arc::clone))
    }

    pub fn park() {
        current().0.wait();
    }

    /// No time passes in a model.
    pub fn park_timeout(_: std::time::Duration) {
        park();
    }
}
