//! A slot: a sequential queue behind a lock, with a sign that others read in place of locking it.
//!
//! Nothing here chooses a slot. Whoever does may keep notes of type `N` on each sign.
#![allow(unsafe_code)]

mod counts;
mod purpose;
mod roster;
mod scan;
mod sign;
mod table;

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use self::counts::{RareCounts, Tally};
pub use self::purpose::Purpose;
pub use self::roster::{Member, Roster};
pub use self::sign::{Posted, Sign};
pub use self::table::Slots;
use crate::key::Sealed;
use crate::observe::{self, Event, Part};
use crate::seq::{Hint, Seq};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::lock::{FREE, Lock};
use crate::sync::{AtomicU64, AtomicUsize, UnsafeCell, Wait, advisory, spin_for};

/// When an unlock brings the slot's floor up to date.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Refresh {
    /// Only if the holder posts a sign, which leaves an operation next to nothing to do.
    OnRequest,
    /// At the next unlock, along with the sign.
    Once,
    /// At every unlock, as in the paper. The sign is not used.
    Always,
}

/// Which key a sign shows.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Posting {
    Best,
    Later,
    /// A later one, and the floor holds whatever is pushed. A floor of 0 does not say so of keys whose
    /// summary is 0.
    Floorless,
}

/// The fields up to `seq` are written only by the lock's holder. They share its cache line.
#[repr(C, align(128))]
pub struct Slot<K, V, N> {
    lock: Lock,
    /// A [`Refresh`].
    refresh: advisory::AtomicU8,
    /// The holder's copy of what the sign is: a [`Posting`].
    posting: advisory::AtomicU8,
    /// Its place in the table.
    index: u32,
    /// No key here has a smaller hint. It is a copy of the sign's floor, in the lock's line.
    floor: AtomicU64,
    /// The number of items, as of the last unlock.
    len: AtomicUsize,
    pushed: Tally,
    popped: Tally,
    /// Locks by threads of other domains that have brought or taken items.
    crossings: Tally,
    seq: UnsafeCell<Seq<K, V>>,
    pub sign: CachePadded<Sign<N>>,
    pub counts: RareCounts,
}

// SAFETY: the lock lets one thread at a time at the items, so they need only be `Send`.
unsafe impl<K: Send, V: Send, N: Sync> Sync for Slot<K, V, N> {}

impl<K: Sealed, V, N> Slot<K, V, N> {
    /// `seq` is empty.
    fn new(seq: Seq<K, V>, index: u32, refresh: Refresh, notes: N) -> Self {
        Self {
            lock: Lock::default(),
            refresh: advisory::AtomicU8::new(refresh as u8),
            posting: advisory::AtomicU8::new(Posting::Best as u8),
            index,
            floor: AtomicU64::new(Hint::EMPTY.0),
            len: AtomicUsize::new(0),
            pushed: Tally::default(),
            popped: Tally::default(),
            crossings: Tally::default(),
            seq: UnsafeCell::new(seq),
            sign: Sign::new(notes).into(),
            counts: RareCounts::default(),
        }
    }

    #[inline(always)]
    pub fn index(&self) -> usize {
        self.index as usize
    }

    #[inline(always)]
    pub fn try_lock(&self, purpose: Purpose) -> Option<Guard<'_, K, V, N>> {
        let guard = self.try_lock_uncounted(purpose);
        if guard.is_none() {
            self.counts.failed_locks.add_one();
        }
        guard
    }

    /// For a caller that goes on to [`Self::try_lock`] if this fails.
    #[inline(always)]
    pub fn try_lock_uncounted(&self, purpose: Purpose) -> Option<Guard<'_, K, V, N>> {
        // SAFETY: the lock has just been acquired.
        self.lock.try_acquire(purpose as u8).then(|| unsafe { self.guard() })
    }

    /// A thread that holds another slot may only spin, unless that other slot is the first.
    #[inline(always)]
    pub fn lock_within(&self, purpose: Purpose, wait: Wait) -> Option<Guard<'_, K, V, N>> {
        self.try_lock(purpose).or_else(|| self.wait_for_lock(purpose, wait))
    }

    /// The rest of [`Self::lock_within`], after a failed [`Self::try_lock`].
    #[cold]
    pub fn wait_for_lock(&self, purpose: Purpose, wait: Wait) -> Option<Guard<'_, K, V, N>> {
        let before = self.operations();
        // A busy holder would otherwise keep the items from ever moving.
        let is_locked = self.lock.acquire(purpose as u8, wait, purpose == Purpose::Move);
        // If the slot has been used meanwhile, it was the waiter that had no CPU.
        if !is_locked && matches!(wait, Wait::AtMost(_)) && self.operations() == before {
            self.lock.give_up_on_holder();
        }
        // SAFETY: the lock has just been acquired.
        is_locked.then(|| unsafe { self.guard() })
    }

    /// Watches for so much `time`, and says whether the slot stayed locked and unused. A holder that
    /// nobody should wait for is not watched.
    #[cold]
    pub fn stays_stuck_for(&self, time: Duration) -> bool {
        let before = self.operations();
        let has_moved = || !self.is_held() || self.operations() != before;
        !self.is_held_for(Purpose::Upkeep) && !spin_for(time, has_moved)
    }

    /// # Safety
    /// The caller has acquired the lock, and made no guard for it yet.
    #[inline(always)]
    unsafe fn guard(&self) -> Guard<'_, K, V, N> {
        observe::report(Event::Locked(self.lock.address()));
        Guard(self, PhantomData)
    }

    /// Waits for the lock, for work that may take long. Pops pass the slot by meanwhile.
    pub fn lock(&self) -> Guard<'_, K, V, N> {
        self.lock_within(Purpose::Upkeep, Wait::Forever).expect("it waited for ever")
    }

    /// The caller is about to wait for this slot. If that may take long, it marks the slots that it has
    /// `held` as slow too, so that pops pass them by.
    pub fn warn_of_wait<'a>(&self, held: impl IntoIterator<Item = &'a Guard<'a, K, V, N>>)
    where
        Self: 'a,
    {
        if self.is_held_for(Purpose::Upkeep) {
            held.into_iter().for_each(|held| held.0.lock.give_up_on_holder());
        }
    }

    /// Waits for the lock, to look for one key. Pops wait for it too, so the order outlasts a preemption.
    pub fn lock_to_search(&self) -> Guard<'_, K, V, N> {
        self.lock_within(Purpose::Search, Wait::Forever).expect("it waited for ever")
    }

    /// Why it is locked, if it is.
    #[inline]
    pub fn holder(&self) -> Option<Purpose> {
        Purpose::of(self.lock.tag())
    }

    #[inline]
    pub fn is_held(&self) -> bool {
        self.lock.tag() != FREE
    }

    #[inline]
    pub fn is_held_for(&self, purpose: Purpose) -> bool {
        self.lock.tag() == purpose as u8
    }

    /// The floor, from the lock's line. Reading it costs a busy holder a cache miss.
    #[inline]
    pub fn floor(&self) -> Hint {
        observe::read(Part::Lock, &self.floor, 1);
        Hint(self.floor.load(Relaxed))
    }

    /// The same goes for the length.
    #[inline]
    pub fn len(&self) -> usize {
        observe::read(Part::Lock, &self.len, 1);
        self.len.load(Acquire)
    }

    #[inline]
    pub fn pushed(&self) -> u64 {
        self.pushed.get()
    }

    #[inline]
    pub fn popped(&self) -> u64 {
        self.popped.get()
    }

    /// Pushes and pops so far.
    #[inline]
    pub fn operations(&self) -> u64 {
        self.pushed().wrapping_add(self.popped())
    }

    /// Pushes and pops since the last call.
    pub fn recent_operations(&self) -> u64 {
        let (now, reported) = (self.operations(), &self.counts.reported);
        let before = reported.load(Relaxed);
        if now != before {
            reported.store(now, Relaxed);
        }
        now.saturating_sub(before)
    }

    /// Locks by threads of other domains.
    pub fn remote_locks(&self) -> u64 {
        self.crossings.get() + self.counts.remote_looks.get()
    }

    /// Items that threads of other domains have brought or taken.
    pub fn remote_items(&self) -> u64 {
        self.crossings.get() + self.counts.further_crossed.get()
    }

    fn arrivals(&self) -> u64 {
        observe::read(Part::Counts, &self.counts.arrivals, 1);
        self.counts.arrivals.load(Acquire)
    }
}

/// A locked slot. Dropping it publishes the slot's length and unlocks it.
///
/// It lends out the items, so unlike the slot it is not `Sync`.
pub struct Guard<'a, K: Sealed, V, N>(&'a Slot<K, V, N>, PhantomData<Cell<()>>);

impl<'a, K: Sealed, V, N> Guard<'a, K, V, N> {
    #[inline(always)]
    pub fn slot(&self) -> &'a Slot<K, V, N> {
        self.0
    }

    #[inline(always)]
    pub fn count_push(&self) {
        self.0.pushed.add(1);
    }

    #[inline(always)]
    pub fn count_pops(&self, items: usize) {
        self.0.popped.add(items);
    }

    #[inline]
    pub fn count_removals(&self, items: usize) {
        self.0.counts.removed.add(items);
    }

    /// Counts this lock as one by a thread of another domain, which brings or takes so many `items`.
    #[inline]
    pub fn count_remote(&self, items: usize) {
        let Slot { crossings, counts, .. } = self.0;
        if items == 0 {
            return counts.remote_looks.add(1);
        }
        crossings.add(1);
        self.count_more_remote(items - 1);
    }

    #[inline]
    pub fn count_more_remote(&self, items: usize) {
        if items > 0 {
            self.0.counts.further_crossed.add(items);
        }
    }

    /// Whether this slot's best key comes before that of `other`. An empty slot comes last.
    #[inline]
    pub fn precedes(&self, other: &Self) -> bool {
        // A custom queue whose `peek` panics has no key to show, and must still be drained.
        let mut keys = self.peek(0).zip(other.peek(0)).into_iter();
        self.len() > 0 && keys.all(|(key, other)| key.sorts_before(other))
    }

    /// Whether pushing `key` would make the sign untrue. If so, a new one must be posted.
    #[inline(always)]
    pub fn is_below_floor(&self, key: &K, summary: u64) -> bool {
        let floor = self.0.floor.load(Relaxed);
        if K::EXACT_SUMMARY {
            return summary < floor || floor == Hint::EMPTY.0;
        }
        let is_first = || self.peek(0).is_none_or(|first| key.sorts_before(first));
        summary < floor
            || summary == floor
                && self.0.posting.load(Relaxed) != Posting::Floorless as u8
                && is_first()
    }

    /// Whether the sign shows a later key than the best.
    #[inline(always)]
    pub fn shows_later_key(&self) -> bool {
        self.0.posting.load(Relaxed) != Posting::Best as u8
    }

    /// Shows the best key on the sign.
    pub fn post_best(&self) {
        let best = self.hint(0);
        self.post(best, best, Posting::Best);
    }

    /// Shows the key of `rank`, or the last.
    #[inline]
    pub fn post_later_key(&mut self, rank: usize) {
        self.expose(rank);
        self.post(self.hint(0), self.hint(rank.min(self.len().saturating_sub(1))), Posting::Later);
    }

    /// Makes a sign that shows a later key true whatever is pushed, until the next posting.
    pub fn remove_floor(&self) {
        let key = Some(self.0.sign.key()).filter(|&key| key != Hint::EMPTY);
        self.post(Hint(0), key.unwrap_or(self.hint(0)), Posting::Floorless);
    }

    #[inline]
    fn post(&self, floor: Hint, key: Hint, posting: Posting) {
        if self.0.refresh.load(Relaxed) != Refresh::Always as u8 {
            self.0.floor.store(floor.0, Relaxed);
            self.0.posting.store(posting as u8, Relaxed);
            self.0.sign.post(Posted { floor, key, is_later_key: posting != Posting::Best });
        }
    }

    /// Shows the best key at the unlock, when the holder has done with the slot.
    pub fn post_at_unlock(&self) {
        if self.0.refresh.load(Relaxed) == Refresh::OnRequest as u8 {
            self.0.refresh.store(Refresh::Once as u8, Relaxed);
        }
    }

    /// Moves up to `count` of the best items of `source` here, and says how many it had room for.
    ///
    /// They are shown here and counted before they vanish there, as [`Slots::try_count`] needs.
    /// This slot must be listed.
    pub fn take_from(&mut self, source: &mut Self, count: usize) -> usize {
        let moved = if count > 0 { Seq::take_from(self, source, count) } else { 0 };
        if moved > 0 {
            if self.hint(0) < self.0.floor() {
                self.post_best();
            }
            self.0.len.store(self.len(), Release);
            let arrivals = &self.0.counts.arrivals;
            observe::write(Part::Counts, arrivals, 1);
            arrivals.store(arrivals.load(Relaxed).wrapping_add(1), Release);
        }
        moved
    }

    /// The same as a drop, but sure to be inlined.
    #[inline(always)]
    pub fn unlock(self) {
        // SAFETY: the guard is neither used again nor dropped.
        unsafe { ManuallyDrop::new(self).release() };
    }

    /// The same where nothing can be left to post: the slot's [`Refresh`] is `OnRequest`, and the holder has not
    /// called [`Self::post_at_unlock`].
    #[inline(always)]
    pub fn unlock_unposted(self) {
        debug_assert_eq!(self.0.refresh.load(Relaxed), Refresh::OnRequest as u8);
        // SAFETY: the guard is neither used again nor dropped.
        unsafe { ManuallyDrop::new(self).publish(Refresh::OnRequest as u8) };
    }

    /// Unlocks a slot that items have left, and gives back the memory that it can spare. No other
    /// slot may be held.
    #[inline(always)]
    pub fn unlock_after_pops(self) {
        if self.has_surplus() { self.unlock_with_surplus() } else { self.unlock() }
    }

    #[cold]
    fn unlock_with_surplus(mut self) {
        let surplus = self.take_surplus();
        drop(self);
        drop(surplus);
    }

    /// # Safety
    /// The guard is not used again, and is not dropped afterwards.
    #[inline(always)]
    unsafe fn release(&self) {
        let refresh = self.0.refresh.load(Relaxed);
        // SAFETY: the guard holds the slot until `publish`, which is its last use.
        unsafe {
            if refresh != Refresh::OnRequest as u8 {
                Self::refresh(self.0);
            }
            self.publish(refresh);
        }
    }

    /// # Safety
    /// As for [`Self::release`].
    #[inline(always)]
    unsafe fn publish(&self, refresh: u8) {
        // A tree's own fields run on into a second line. The paper's heap is charged for one.
        let bytes = if refresh == Refresh::Always as u8 { 64 } else { 128 };
        observe::write(Part::Lock, std::ptr::from_ref(self.0).cast::<u8>(), bytes);
        self.0.len.store(self.len(), Release);
        observe::report(Event::Unlocked(self.0.lock.address()));
        // SAFETY: the guard holds the lock, and is not used again.
        unsafe { self.0.lock.release() };
    }

    /// The slot is not passed as a guard, which would have to be in memory.
    ///
    /// # Safety
    /// The caller holds the slot.
    #[inline(never)]
    unsafe fn refresh(slot: &Slot<K, V, N>) {
        if slot.refresh.load(Relaxed) == Refresh::Always as u8 {
            slot.floor.store(ManuallyDrop::new(Guard(slot, PhantomData)).hint(0).0, Relaxed);
        } else {
            // SAFETY: the slot is held.
            unsafe { Self::post_once(slot) };
        }
    }

    /// It is a function of its own, as the other case of [`Self::refresh`] would pay for its registers.
    ///
    /// # Safety
    /// The caller holds the slot.
    #[inline(never)]
    unsafe fn post_once(slot: &Slot<K, V, N>) {
        slot.refresh.store(Refresh::OnRequest as u8, Relaxed);
        ManuallyDrop::new(Guard(slot, PhantomData)).post_best();
    }
}

impl<K: Sealed, V, N> Deref for Guard<'_, K, V, N> {
    type Target = Seq<K, V>;

    #[inline(always)]
    fn deref(&self) -> &Seq<K, V> {
        // SAFETY: the guard holds the lock, whose acquire follows the last holder's release.
        self.0.seq.with_mut(|seq| unsafe { &*seq })
    }
}

impl<K: Sealed, V, N> DerefMut for Guard<'_, K, V, N> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Seq<K, V> {
        // SAFETY: as for `deref`, and the guard is borrowed exclusively.
        self.0.seq.with_mut(|seq| unsafe { &mut *seq })
    }
}

impl<K: Sealed, V, N> Drop for Guard<'_, K, V, N> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the guard's end.
        unsafe { self.release() };
    }
}
