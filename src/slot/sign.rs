//! What a slot shows to threads that do not hold it.

use crate::observe::{self, Part};
use crate::seq::Hint;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, advisory};

/// A cache line of its own, so that reading it does not slow the slot's pushes and pops. Only the slot's
/// holder posts it. The rest of the line is for the `notes` of whoever uses the slots.
#[repr(C)]
pub struct Sign<N> {
    /// No key in the slot has a smaller hint, and it is `EMPTY` only if there is no key. Counts and exact
    /// pops rely on this. The other fields only steer.
    floor: AtomicU64,
    key: advisory::AtomicU64,
    is_later_key: advisory::AtomicBool,
    pub notes: N,
}

/// What was last posted on a [`Sign`].
#[derive(Clone, Copy)]
pub struct Posted {
    /// No key in the slot has a smaller hint.
    pub floor: Hint,
    /// One of the slot's keys at that time: the best, unless it `is_later_key`.
    pub key: Hint,
    pub is_later_key: bool,
}

impl<N> Sign<N> {
    pub(super) fn new(notes: N) -> Self {
        let (floor, key) = (AtomicU64::new(Hint::EMPTY.0), Hint::EMPTY.0.into());
        Self { floor, key, is_later_key: false.into(), notes }
    }

    #[inline]
    pub(super) fn post(&self, Posted { floor, key, is_later_key }: Posted) {
        observe::write(Part::Sign, &self.floor, 2);
        self.floor.store(floor.0, Release);
        self.key.store(key.0, Relaxed);
        self.is_later_key.store(is_later_key, Relaxed);
    }

    #[inline(always)]
    pub fn floor(&self) -> Hint {
        observe::read(Part::Sign, &self.floor, 1);
        Hint(self.floor.load(Acquire))
    }

    #[inline]
    pub(super) fn key(&self) -> Hint {
        Hint(self.key.load(Relaxed))
    }

    /// `None` if the slot is empty.
    #[inline]
    pub fn read(&self) -> Option<Posted> {
        let floor = self.floor();
        (floor != Hint::EMPTY).then(|| {
            observe::read(Part::Sign, &self.floor, 2);
            Posted { floor, key: self.key(), is_later_key: self.is_later_key.load(Relaxed) }
        })
    }
}
