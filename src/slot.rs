//! A slot: a sequential queue behind a try-lock, with its smallest key cached in the lock's line.
#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};

use crossbeam_utils::CachePadded;

use crate::key::Sealed;
use crate::observe::{Event, read, write};
use crate::seq::Seq;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Backoff, UnsafeCell, pause};

/// What a slot advertises of a key: its summary, or [`Hint::EMPTY`] for no key.
///
/// The two largest summaries share a hint, which keeps every key legal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hint(u64);

impl Hint {
    pub const EMPTY: Self = Self(u64::MAX);

    #[inline(always)]
    pub fn of<K: Sealed>(key: &K) -> Self {
        Self(key.summarized().min(u64::MAX - 1))
    }
}

/// Everything up to `seq` is written only by the lock's holder, and may be read by anyone.
#[repr(C, align(128))]
pub struct Slot<K, V> {
    locked: AtomicBool,
    /// The rank of the key in `horizon`.
    horizon_rank: u8,
    /// The cursor that last claimed the slot as its home.
    tenant: AtomicU32,
    /// The smallest key's hint, as of the last unlock.
    min: AtomicU64,
    /// The hint of a key a few ranks further on: a thread whose own minimum lies beyond it knows
    /// that several better items wait here.
    horizon: AtomicU64,
    len: AtomicUsize,
    operations: AtomicU64,
    seq: UnsafeCell<Seq<K, V>>,
    pub counts: CachePadded<RareCounts>,
    pub domain: usize,
}

/// Events off the fast path, kept off its lines too.
#[derive(Default)]
pub struct RareCounts {
    pub failed_locks: AtomicU64,
    pub empty_probes: AtomicU64,
    pub remote_locks: AtomicU64,
    /// How often items have moved here from another slot.
    arrivals: AtomicU64,
}

// SAFETY: the lock lets one thread at a time at the items, so they need only be `Send`.
unsafe impl<K: Send, V: Send> Sync for Slot<K, V> {}

impl<K, V> Slot<K, V> {
    pub fn into_seq(self) -> Seq<K, V> {
        self.seq.into_inner()
    }
}

impl<K: Sealed, V> Slot<K, V> {
    /// `seq` is empty.
    pub fn new(seq: Seq<K, V>, domain: usize, horizon_rank: u8) -> Self {
        Self {
            locked: AtomicBool::new(false),
            horizon_rank,
            tenant: AtomicU32::new(0),
            min: AtomicU64::new(Hint::EMPTY.0),
            horizon: AtomicU64::new(Hint::EMPTY.0),
            len: AtomicUsize::new(0),
            operations: AtomicU64::new(0),
            seq: UnsafeCell::new(seq),
            counts: CachePadded::default(),
            domain,
        }
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[inline(always)]
    pub fn try_lock(&self) -> Option<Guard<'_, K, V>> {
        K::observe(Event::Update(self.address()));
        if self.locked.swap(true, Acquire) {
            self.count(&self.counts.failed_locks);
            return None;
        }
        K::observe(Event::Locked(self.address()));
        Some(Guard(self))
    }

    /// Tries the lock until it is free or `spins` pauses have passed. It never gives up the CPU, so
    /// it may be called with another slot locked.
    #[inline]
    pub fn lock_within(&self, spins: u32) -> Option<Guard<'_, K, V>> {
        let mut spins = 0..spins;
        loop {
            if let Some(guard) = self.try_lock() {
                return Some(guard);
            }
            spins.find(|_| {
                pause::<K>();
                !self.is_locked()
            })?;
        }
    }

    /// Waits for the lock. No other slot may be locked meanwhile.
    pub fn lock(&self) -> Guard<'_, K, V> {
        let backoff = Backoff::default();
        loop {
            match self.try_lock() {
                Some(guard) => return guard,
                None => backoff.wait::<K>(),
            }
        }
    }

    #[cold]
    pub fn count(&self, counter: &AtomicU64) {
        K::observe(Event::Update(std::ptr::from_ref(counter).addr()));
        counter.fetch_add(1, Relaxed);
    }

    #[inline]
    pub fn is_locked(&self) -> bool {
        read::<K>(&self.locked, 1);
        self.locked.load(Relaxed)
    }

    #[inline]
    pub fn min(&self) -> Hint {
        read::<K>(&self.min, 1);
        Hint(self.min.load(Acquire))
    }

    #[inline]
    pub fn horizon(&self) -> Hint {
        read::<K>(&self.horizon, 1);
        Hint(self.horizon.load(Relaxed))
    }

    #[inline]
    pub fn len(&self) -> usize {
        read::<K>(&self.len, 1);
        self.len.load(Relaxed)
    }

    pub fn operations(&self) -> u64 {
        self.operations.load(Relaxed)
    }

    pub fn arrivals(&self) -> u64 {
        read::<K>(&self.counts.arrivals, 1);
        self.counts.arrivals.load(Acquire)
    }
}

/// A locked slot. Dropping it publishes the slot's state and unlocks it.
pub struct Guard<'a, K: Sealed, V>(&'a Slot<K, V>);

impl<'a, K: Sealed, V> Guard<'a, K, V> {
    #[inline(always)]
    pub fn slot(&self) -> &'a Slot<K, V> {
        self.0
    }

    /// Counts pushes or pops done under this lock.
    #[inline(always)]
    pub fn tally(&self, operations: usize) {
        let total = self.0.operations.load(Relaxed).wrapping_add(operations as u64);
        self.0.operations.store(total, Relaxed);
    }

    /// Claims the slot as the home of `cursor`, and says who had claimed it before.
    #[inline]
    pub fn replace_tenant(&self, cursor: u32) -> u32 {
        let before = self.0.tenant.load(Relaxed);
        self.0.tenant.store(cursor, Relaxed);
        before
    }

    /// The hint for the key of this `rank`, as [`Seq::peek`] finds it.
    #[inline(always)]
    pub fn hint(&self, rank: usize) -> Hint {
        match self.peek(rank) {
            Some(key) => Hint::of(key),
            // A custom queue's `peek` has panicked. Its items must stay visible.
            None if self.len() > 0 => Hint(0),
            None => Hint::EMPTY,
        }
    }

    #[inline(always)]
    fn publish(&self) {
        let (len, min, horizon) = (self.len(), self.hint(0), self.hint(self.0.horizon_rank.into()));
        // The structure's own header follows in the next line.
        write::<K>(std::ptr::from_ref(self.0).cast::<u8>(), 128);
        self.0.len.store(len, Relaxed);
        self.0.horizon.store(horizon.0, Relaxed);
        self.0.min.store(min.0, Release);
    }

    /// Unlocks `source`, from which items have moved here. They are shown here before they vanish
    /// there, and counted in between, which is what `Slots::is_empty` relies on.
    pub fn finish_move_from(&self, source: Self) {
        self.publish();
        let arrivals = &self.0.counts.arrivals;
        write::<K>(arrivals, 1);
        arrivals.store(arrivals.load(Relaxed).wrapping_add(1), Release);
        drop(source);
    }
}

impl<K: Sealed, V> Deref for Guard<'_, K, V> {
    type Target = Seq<K, V>;

    #[inline(always)]
    fn deref(&self) -> &Seq<K, V> {
        // SAFETY: the guard holds the lock, whose acquire follows the last holder's release.
        self.0.seq.with_mut(|seq| unsafe { &*seq })
    }
}

impl<K: Sealed, V> DerefMut for Guard<'_, K, V> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Seq<K, V> {
        // SAFETY: as for `deref`, and the guard is borrowed exclusively.
        self.0.seq.with_mut(|seq| unsafe { &mut *seq })
    }
}

impl<K: Sealed, V> Drop for Guard<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        self.publish();
        self.0.locked.store(false, Release);
        K::observe(Event::Unlocked(self.0.address()));
    }
}
