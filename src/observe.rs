//! Lets the `numaq` tool and the tests watch the real queue's memory traffic.
//!
//! The hooks hang on the key type, so they compile to nothing for any key but [`Observed`].
//! This module is not part of the stable API.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::panic::UnwindSafe;
use std::time::Duration;

use crate::key::{Digest, Keys, Sealed};
use crate::sync::hook::Hook;
pub use crate::sync::hook::{Event, Part};

/// Receives the [`Event`]s of every queue whose key is `Observed<_, Self>`.
pub trait Observer {
    /// Whether threads are simulated, so that a wait must not sleep.
    const SIMULATED: bool = false;

    /// Called on the thread that causes `event`. A panic here aborts the process.
    fn observe(event: Event);

    /// Says which part of the queue the next event is an access to. A panic here aborts too.
    fn enter(_: Part) {}

    /// The calling thread's time, from any start. A panic here aborts too.
    fn now() -> Duration {
        crate::host::now()
    }
}

/// The key `K`, in a queue that reports to `O`.
#[repr(transparent)]
pub struct Observed<K, O>(pub K, PhantomData<fn(O)>);

impl<K, O> Observed<K, O> {
    /// Wraps `key`.
    pub fn new(key: K) -> Self {
        Self(key, PhantomData)
    }
}

impl<K: Sealed, O: Observer> Sealed for Observed<K, O> {
    const SUMMARY_BITS: u32 = K::SUMMARY_BITS;
    const EXACT_SUMMARY: bool = K::EXACT_SUMMARY;
    const FOREIGN: bool = K::FOREIGN;
    const PLAIN: bool = K::PLAIN;

    fn summarized(&self) -> u64 {
        self.0.summarized()
    }

    fn full_order(&self, other: &Self) -> Ordering {
        self.0.full_order(&other.0)
    }

    fn tell_apart<'a>(keys: impl Keys<'a, Self>, digest: &mut Digest) -> bool
    where
        Self: 'a,
    {
        K::tell_apart(keys.map(|key| &key.0), digest)
    }
}

impl<K, O: Observer> Hook for Observed<K, O> {
    const LISTENS: bool = true;
    const SIMULATED: bool = O::SIMULATED;

    fn observe(event: Event) {
        never_unwinding(|| O::observe(event));
    }

    fn enter(part: Part) {
        never_unwinding(|| O::enter(part));
    }

    fn now() -> Duration {
        never_unwinding(O::now)
    }
}

/// Events fire in the middle of moves, which must not be unwound.
fn never_unwinding<T>(call: impl FnOnce() -> T + UnwindSafe) -> T {
    std::panic::catch_unwind(call).unwrap_or_else(|_payload| std::process::abort())
}
