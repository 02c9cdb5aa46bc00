//! A queue's slots. They are made as threads come, and live as long as the queue.
#![allow(unsafe_code)]

use std::ops::Index;
use std::ptr::NonNull;
use std::sync::atomic::AtomicPtr;

use numaq_platform::MemoryError;

use super::roster::Member;
use super::{Guard, Purpose, Refresh, Roster, Slot};
use crate::key::Sealed;
use crate::memory::try_box;
use crate::observe::{self, Event, span};
use crate::seq::{Hint, Store};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::lock::Lock;
use crate::sync::shield::{PanicGuard, shield};
use crate::sync::{AtomicUsize, PerDomain, UnsafeCell, Wait};

/// A slot, with what a thread needs to know before it touches the slot's memory.
pub struct Entry<K, V, N> {
    /// Owns the `Box` that it came from, along with its copies in the other arrays.
    slot: NonNull<Slot<K, V, N>>,
    /// Its place in its domain's roster.
    position: u32,
    domain: u16,
}

impl<K, V, N> Entry<K, V, N> {
    #[inline(always)]
    pub fn domain(&self) -> usize {
        self.domain as usize
    }

    #[inline(always)]
    pub fn position(&self) -> usize {
        self.position as usize
    }

    #[inline(always)]
    pub fn slot(&self) -> &Slot<K, V, N> {
        // SAFETY: entries are only ever borrowed from their table, which keeps the slots alive.
        unsafe { self.slot.as_ref() }
    }
}

/// A list that only grows, and is read without a lock.
pub struct Slots<K, V, N> {
    /// The start of the newest array. Its first `count` entries are initialised and never change.
    /// loom need not model it, since `count` orders every read.
    entries: AtomicPtr<Entry<K, V, N>>,
    count: AtomicUsize,
    rosters: PerDomain<Roster>,
    domains: usize,
    refresh: Refresh,
    pub store: Store<K, V>,
    /// While this is not 0, items stay in their slots.
    moves_barred: AtomicUsize,
    /// Guards `arrays`.
    lock: Lock,
    arrays: UnsafeCell<Arrays<K, V, N>>,
}

/// What only the [`Registrar`] uses.
struct Arrays<K, V, N> {
    /// It is replaced before it could reallocate.
    newest: Vec<Entry<K, V, N>>,
    /// Earlier arrays, which readers may still be using.
    retired: Vec<Vec<Entry<K, V, N>>>,
}

// SAFETY: the pointers stand for owned slots, which are `Send` and `Sync` if their items are
// `Send` and their notes are both. The arrays are behind the lock.
unsafe impl<K: Send, V: Send, N: Send + Sync> Send for Slots<K, V, N> {}
// SAFETY: as above.
unsafe impl<K: Send, V: Send, N: Send + Sync> Sync for Slots<K, V, N> {}

impl<K: Sealed, V, N> Slots<K, V, N> {
    pub fn new(store: Store<K, V>, refresh: Refresh, domains: usize) -> Self {
        let arrays = Arrays { newest: Vec::new(), retired: Vec::new() };
        Self {
            entries: AtomicPtr::new(NonNull::dangling().as_ptr()),
            count: AtomicUsize::new(0),
            rosters: PerDomain::new(Roster::of_first_domain()),
            domains,
            refresh,
            // A custom queue's panic in the middle of a move would lose somebody else's item.
            moves_barred: AtomicUsize::new(store.structure().is_custom().into()),
            store,
            lock: Lock::default(),
            arrays: UnsafeCell::new(arrays),
        }
    }

    /// The right to add slots. No slot but the first may be held while waiting for it.
    pub fn registrar(&self, wait: Wait) -> Option<Registrar<'_, K, V, N>> {
        let tag = Purpose::Push as u8;
        let locked = self.lock.try_acquire(tag) || self.lock.acquire(tag, wait, false);
        locked.then(|| Registrar(self))
    }

    /// Unlocks a slot that has no room, and gets it some. No other slot may be held.
    #[cold]
    pub fn grow(&self, full: Guard<'_, K, V, N>) -> Result<(), MemoryError> {
        let (slot, need) = (full.slot(), full.need());
        drop(full);
        let mut parcel = self.store.fetch(need)?;
        // If a stopped thread has the slot by now, the caller had better try another.
        if let Some(mut guard) = slot.lock_within(Purpose::Push, Wait::Briefly) {
            guard.supply(&mut parcel);
        }
        Ok(())
    }

    /// Unlocks both slots of a move, to see to their memory. `target` grows if it `is_short`.
    #[cold]
    pub fn tend_after_move(
        &self,
        target: Guard<'_, K, V, N>,
        source: Guard<'_, K, V, N>,
        is_short: bool,
    ) {
        let slot = target.slot();
        drop(target);
        source.unlock_after_pops();
        if is_short && let Some(target) = slot.try_lock(Purpose::Push) {
            // A pop must work without memory, so a refusal is no error.
            let _ = self.grow(target);
        }
    }

    /// Locks and unlocks every slot. What another thread does under a slot's lock then either is
    /// visible to the caller, or sees what the caller did before.
    pub fn visit_all<'a>(&'a self, mut visit: impl FnMut(Guard<'a, K, V, N>)) {
        // A slot that is added later is ordered after this.
        drop(self.registrar(Wait::Forever));
        for slot in self.iter() {
            visit(slot.lock_to_search());
        }
    }

    /// Keeps items in their slots, from each slot's next lock on, until the result is dropped.
    pub fn bar_moves(&self) -> impl Drop {
        struct Bar<'a>(&'a AtomicUsize);
        impl Drop for Bar<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }
        self.moves_barred.fetch_add(1, Relaxed);
        // The first holder of a slot that is added later sees the bar too.
        drop(self.registrar(Wait::Forever));
        Bar(&self.moves_barred)
    }

    /// Ask with both slots locked: if the one who bars moves has been through either, this sees it.
    #[inline]
    pub fn allows_moves(&self) -> bool {
        self.moves_barred.load(Relaxed) == 0
    }

    /// A slot's length. A sign that shows no item spares the lock's line, which the holder needs.
    #[inline]
    pub fn len_of(&self, slot: &Slot<K, V, N>) -> usize {
        let has_sign = self.refresh != Refresh::Always;
        if has_sign && slot.sign.floor() == Hint::EMPTY { 0 } else { slot.len() }
    }
}

impl<K, V, N> Slots<K, V, N> {
    /// The slots that there are now.
    #[inline(always)]
    pub fn entries(&self) -> &[Entry<K, V, N>] {
        let count = self.count.load(Acquire);
        // SAFETY: the array was stored before this count, and every later one begins with the same
        // entries. All of them live as long as `self`.
        unsafe { std::slice::from_raw_parts(self.entries.load(Acquire), count) }
    }

    #[inline]
    pub fn entry_of(&self, slot: &Slot<K, V, N>) -> &Entry<K, V, N> {
        &self.entries()[slot.index as usize]
    }

    #[inline]
    pub fn domain_of(&self, slot: &Slot<K, V, N>) -> usize {
        self.entry_of(slot).domain()
    }

    /// `None` if only the first domain has slots, and this is another.
    #[inline]
    pub fn roster(&self, domain: usize) -> Option<&Roster> {
        self.rosters.get(domain)
    }

    pub fn iter(
        &self,
    ) -> impl DoubleEndedIterator<Item = &Slot<K, V, N>> + ExactSizeIterator + Clone {
        self.entries().iter().map(Entry::slot)
    }
}

impl<K, V, N> Index<usize> for Slots<K, V, N> {
    type Output = Slot<K, V, N>;

    #[inline(always)]
    fn index(&self, index: usize) -> &Slot<K, V, N> {
        self.entries()[index].slot()
    }
}

impl<K, V, N> Drop for Slots<K, V, N> {
    fn drop(&mut self) {
        let panics = PanicGuard::new();
        for entry in self.entries() {
            // SAFETY: the pointer came from a box, and this is its last use.
            drop(unsafe { Box::from_raw(entry.slot.as_ptr()) });
        }
        // As in std's collections, one item's panic does not keep the others from being dropped.
        panics.pass_on_unless(std::thread::panicking());
    }
}

/// The locked table. While it lives, nobody else adds a slot.
pub struct Registrar<'a, K, V, N>(&'a Slots<K, V, N>);

impl<K: Sealed, V, N> Registrar<'_, K, V, N> {
    fn arrays(&mut self) -> &mut Arrays<K, V, N> {
        // SAFETY: the registrar holds the lock, and is borrowed exclusively.
        self.0.arrays.with_mut(|arrays| unsafe { &mut *arrays })
    }

    /// Adds an empty slot in `domain`, and gives its index, or `None` if there is no memory for it.
    pub fn add(&mut self, domain: usize, notes: N) -> Option<usize> {
        let slots = self.0;
        let Arrays { newest: array, retired } = self.arrays();
        if array.len() == array.capacity() {
            let mut larger = Vec::new();
            larger.try_reserve_exact((2 * array.len()).max(4)).ok()?;
            for entry in &*array {
                larger.push(Entry { ..*entry });
            }
            if !array.is_empty() {
                retired.try_reserve(1).ok()?;
                retired.push(std::mem::take(array));
            }
            *array = larger;
        }
        let roster = slots.rosters.get_or_make(domain, slots.domains)?;
        let (position, small_domain) = (roster.reserve()?, domain.try_into().ok()?);
        let seq = shield(|| slots.store.create(domain)).flatten()?;
        let slot = try_box(Slot::new(seq, array.len() as u32, slots.refresh, notes))?;
        let slot = NonNull::from(Box::leak(slot));
        observe::report(Event::Placed(span(slot.as_ptr(), 1), domain));
        array.push(Entry { slot, position: position as u32, domain: small_domain });
        slots.entries.store(array.as_mut_ptr(), Release);
        slots.count.store(array.len(), Release);
        roster.add(Member { position, index: array.len() - 1 });
        Some(array.len() - 1)
    }
}

impl<K, V, N> Drop for Registrar<'_, K, V, N> {
    fn drop(&mut self) {
        // SAFETY: a registrar is made only with the lock just acquired, and this is its end.
        unsafe { self.0.lock.release() };
    }
}
