//! Lets the `numaq` tool and the tests watch the real queue's memory traffic.
//!
//! The hooks hang on the key type, so they compile to nothing for any key but [`Observed`].
//! This module is not part of the stable API.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::ops::Range;

use crate::key::Sealed;

/// Something that the calling thread does to the queue's shared memory, by address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// It is about to load these bytes.
    Read(Range<usize>),
    /// It is about to store to these bytes.
    Write(Range<usize>),
    /// It asks for these bytes without waiting for them.
    Prefetch(Range<usize>),
    /// It is about to do an atomic read-modify-write here.
    Update(usize),
    /// It has locked the slot at this address.
    Locked(usize),
    /// It has unlocked the slot at this address.
    Unlocked(usize),
    /// It is waiting for another thread.
    Pause,
    /// These bytes now belong to a slot of this domain.
    Placed(Range<usize>, usize),
}

/// Receives the [`Event`]s of every queue whose key is `Observed<_, Self>`.
pub trait Observer {
    /// Called on the thread that causes `event`. A panic here aborts the process.
    fn observe(event: Event);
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

    fn summarized(&self) -> u64 {
        self.0.summarized()
    }

    fn full_order(&self, other: &Self) -> Ordering {
        self.0.full_order(&other.0)
    }

    fn observe(event: Event) {
        // Events fire in the middle of moves, which must not be unwound.
        if let Err(_payload) = std::panic::catch_unwind(|| O::observe(event)) {
            std::process::abort();
        }
    }
}

/// The addresses of `count` values from `first` on.
#[inline(always)]
pub(crate) fn span<T>(first: *const T, count: usize) -> Range<usize> {
    first.addr()..first.addr().wrapping_add(count.wrapping_mul(size_of::<T>()))
}

#[inline(always)]
pub(crate) fn read<K: Sealed>(first: *const impl Sized, count: usize) {
    K::observe(Event::Read(span(first, count)));
}

#[inline(always)]
pub(crate) fn write<K: Sealed>(first: *const impl Sized, count: usize) {
    K::observe(Event::Write(span(first, count)));
}
