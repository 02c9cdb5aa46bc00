//! The lazy B-tree: a stable priority queue whose every operation does bounded work.
//!
//! Pops take from a short sorted *front*, which is all there is while the queue is shallow. Pushes
//! that belong behind it gather in a *buffer*, and go to unsorted leaves a batch at a time. A leaf
//! is sorted when it is full or joins the front.
//!
//! It has three layers, and each keeps its fields to itself. [`Tree`] joins the [`Front`] and the buffer
//! to the [`Leaves`], which are the B-tree. Those get their memory from [`Blocks`].
#![allow(unsafe_code)]

mod blocks;
mod buffer;
#[cfg(all(test, not(loom)))]
mod check;
mod front;
mod items;
mod leaves;
mod picking;
mod upkeep;

use std::ptr::{self, NonNull};

use self::blocks::Blocks;
use self::front::Front;
use self::leaves::{End, Leaves};
use super::kernel::Supported;
use crate::key::Sealed;
use crate::memory::SPARE_CHUNKS;
use crate::observe::{self, Part};

/// It does not drop its items; see [`Tree::drop_items`]. Without memory it is empty and full.
#[repr(C)]
pub struct Tree<K, V> {
    /// No other item precedes these, and they run out last.
    front: Front<K, V>,
    /// The summary of the smallest key in the leaves, or `u64::MAX` if there are none.
    limit: u64,
    /// Items in the buffer, which lies behind the front's room, oldest first. None precedes the
    /// first leaf. They are 0 if there are no leaves, and would always fit in the front's room.
    buffered: u16,
    /// At so many, the buffer needs work before it takes another. It is at most its room.
    due: u8,
    /// The buffer's first items whose leaves are known. Any change to those, or to the leaves, must
    /// set it to 0.
    routed: u8,
    /// Pops until the slot should look for memory to give back.
    pub until_upkeep: i32,
    /// At the start of the base, if that has room for more than a front.
    leaves: Option<NonNull<Leaves<K, V>>>,
    /// The smallest key in the leaves, if there is one. It decides where summaries tie with the limit.
    /// For exact summaries it is never dereferenced, and may dangle.
    first_in_leaves: Option<NonNull<K>>,
    kernel: Supported,
    /// Whether the front or the buffer has been full since the last upkeep.
    was_deep: bool,
    /// The places before the front that another tree has taken items from since [`Self::reclaim`].
    vacated: u8,
}

// SAFETY: the tree owns its blocks and the items in them.
unsafe impl<K: Send, V: Send> Send for Tree<K, V> {}

impl<K, V> Tree<K, V> {
    const LEAF: usize = Blocks::<K, V>::LEAF;
    const BUFFER: usize = Blocks::<K, V>::BUFFER;
    const FRONT: usize = Blocks::<K, V>::FRONT;
    /// Items that a full front spills. Their leaf has a little room for those in the buffer.
    const SPILL: usize = Self::LEAF - Self::LEAF / 8;
    const FRONT_ROOM: usize = Blocks::<K, V>::FRONT_ROOM;

    pub fn new(kernel: Supported) -> Self {
        let front = Front::NONE;
        Self {
            front,
            limit: u64::MAX,
            buffered: 0,
            due: Leaves::<K, V>::BATCH as u8,
            routed: 0,
            until_upkeep: 0,
            leaves: None,
            first_in_leaves: None,
            kernel,
            was_deep: false,
            vacated: 0,
        }
    }

    #[inline]
    fn leaves(&self) -> Option<&Leaves<K, V>> {
        // SAFETY: `relocate` has initialised them, and they are the tree's alone.
        self.leaves.map(|leaves| unsafe { leaves.as_ref() })
    }

    #[inline]
    fn leaves_mut(&mut self) -> Option<&mut Leaves<K, V>> {
        // SAFETY: as above.
        self.leaves.map(|mut leaves| unsafe { leaves.as_mut() })
    }

    /// The items of the leaf at one end, or none.
    #[inline]
    fn leaf_at(&self, end: End) -> &[(K, V)] {
        self.leaves().map_or(&[], |leaves| leaves.items_at(end))
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.front.is_empty()
    }

    /// The best items, in order.
    #[inline(always)]
    pub fn exposed(&self) -> &[(K, V)] {
        self.front.items()
    }

    /// The key of this `rank`, or the front's last if the front is shorter.
    #[inline(always)]
    pub fn peek(&self, rank: usize) -> Option<&K> {
        let items = self.front.items();
        items.get(rank).or(items.last()).map(|(key, _)| key)
    }

    /// Whether it will take any key.
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        !self.front.is_full() && self.buffered < self.due.into()
    }
}

impl<K: Sealed, V> Tree<K, V> {
    /// The length at which the front spills while there are no leaves. From about this depth on, two
    /// leaves are quicker, if no user's code has to sort them. [`Self::note_taken`] may lower it.
    const FLAT: usize = if Self::LEAF == 64 && !K::FOREIGN { 96 } else { Self::FRONT };

    /// It is true of every key if there are no leaves.
    #[inline(always)]
    fn belongs_in_front(&self, key: &K, summary: u64) -> bool {
        let precedes = |first: NonNull<K>| {
            // SAFETY: whatever moves or removes that key is followed by `update_limit`.
            !K::EXACT_SUMMARY && key.sorts_before(unsafe { first.as_ref() })
        };
        let is_undecided = if K::EXACT_SUMMARY { u64::MAX } else { summary } == self.limit;
        summary < self.limit || is_undecided && self.first_in_leaves.is_none_or(precedes)
    }

    /// Works off a full buffer and shortens a full front, and says whether the memory was enough.
    #[inline(never)]
    pub fn make_room(&mut self) -> bool {
        self.was_deep = true;
        let Some(mut leaves) = self.leaves else { return self.has_room() };
        // SAFETY: the leaves are the tree's alone. A buffer with items implies that there are
        // some. A full front is longer than `SPILL`, and forgets the items that move.
        unsafe {
            if self.front.is_full() && leaves.as_ref().has_room() {
                let staying = self.front.len() - Self::SPILL;
                leaves.as_mut().push_leaf(End::First, &self.front.items()[staying..]);
                self.front.truncate(staying);
                self.update_limit();
            }
            // A flush that follows routes leaves the later items, whose leaves may have room.
            while self.buffered >= self.due.into() {
                let was_routed = self.routed > 0;
                self.flush(leaves);
                if !was_routed {
                    break;
                }
            }
        }
        self.has_room()
    }

    /// Opens the place for an item, unless that takes a search of the front. `summary` is the key's.
    ///
    /// # Safety
    /// [`Self::has_room`], and the caller fills the place.
    #[inline(always)]
    pub unsafe fn open_place(&mut self, key: &K, summary: u64) -> Option<*mut (K, V)> {
        debug_assert!(self.has_room());
        // SAFETY: the front and the buffer each have room, and the place is filled. Some key does not
        // belong in the front only if there are leaves.
        unsafe {
            if self.belongs_in_front(key, summary) {
                self.front.open_first(key, summary)
            } else {
                Some(self.open_buffer(1))
            }
        }
    }

    /// Moves an item for which [`Self::open_place`] has no place to the front, behind all equal keys.
    /// Out of line, it leaves the registers to that.
    ///
    /// # Safety
    /// The front is not full, or is taking the buffer's items. The item is initialised, lies
    /// elsewhere, and is forgotten there.
    #[inline(never)]
    pub unsafe fn insert(&mut self, item: *const (K, V), summary: u64) {
        // SAFETY: the front has a free place, and the item lies elsewhere and moves once.
        unsafe { self.front.insert(item, summary) };
    }

    /// Catches up with any change of the leaves.
    #[inline(never)]
    fn update_limit(&mut self) {
        self.routed = 0;
        let first = self.leaf_at(End::First).first().map(|(key, _)| key);
        (self.limit, self.first_in_leaves) =
            (first.map_or(u64::MAX, K::summarized), first.map(NonNull::from));
        if self.leaves.is_some() {
            let (least, most) =
                if self.first_in_leaves.is_some() { (1, Self::FRONT) } else { (0, Self::FLAT) };
            // SAFETY: a base with room for leaves has the front's whole room.
            unsafe { self.front.set_bounds(least, most) };
        }
    }

    /// Whether a pop would find nothing, or have to refill the front.
    #[inline(always)]
    pub fn is_low(&self) -> bool {
        self.front.is_low()
    }

    /// # Safety
    /// The tree is not empty. Unless it [`is_low`](Self::is_low), `REFILLS` makes no difference.
    #[inline(always)]
    pub unsafe fn pop<const REFILLS: bool>(&mut self) -> (K, V) {
        let first = self.front.first();
        observe::read(Part::Front, first, 1);
        // SAFETY: the front has a first item, which it then forgets.
        unsafe {
            let item = ((&raw const (*first).0).read(), (&raw const (*first).1).read());
            if REFILLS {
                self.forget_first(1)
            } else {
                self.front.forget_first(1)
            };
            item
        }
    }

    /// # Safety
    /// The front has that many items.
    #[inline(always)]
    unsafe fn forget_first(&mut self, count: usize) {
        // SAFETY: the front has `count` items.
        unsafe { self.front.forget_first(count) };
        if self.front.is_empty() {
            self.refill();
        }
    }

    /// Lengthens the front beyond `rank`, as far as it has room for whole leaves.
    #[inline]
    pub fn expose(&mut self, rank: usize) {
        while self.front.len() <= rank && self.refill() {}
        observe::read(Part::Front, self.front.first(), self.front.len().min(rank + 1));
    }

    /// Moves the first leaf to the end of the front, if there is one and the room for it.
    #[inline(never)]
    fn refill(&mut self) -> bool {
        let Some(mut leaves) = self.leaves else { return false };
        // SAFETY: the leaves are the tree's alone, and the front has room for one.
        unsafe {
            if leaves.as_ref().is_empty() || self.front.len() + Self::LEAF > Self::FRONT {
                return false;
            }
            leaves.as_mut().pop_first(|count| self.front.open_end(count));
        }
        self.settle();
        true
    }

    /// Catches up with a change of the first leaf: buffered items that precede it join the front.
    fn settle(&mut self) {
        self.update_limit();
        if self.leaves().is_some_and(|leaves| leaves.spare_chunks() > SPARE_CHUNKS) {
            self.until_upkeep = 0;
        }
        let (buffer, buffered) = (self.buffer(), self.buffered as usize);
        observe::read(Part::Buffer, buffer, buffered);
        let mut kept = 0;
        for index in 0..buffered {
            // SAFETY: each buffered item moves once: to the front, which has room for the whole
            // buffer, or to a place in the buffer that an earlier item left.
            unsafe {
                let item = buffer.add(index);
                let summary = (*item).0.summarized();
                if self.belongs_in_front(&(*item).0, summary) {
                    self.insert(item, summary);
                } else {
                    ptr::copy(item, buffer.add(kept), 1);
                    kept += 1;
                }
            }
        }
        self.set_buffered(kept);
    }

    /// Moves up to `count` of the best items of `source` here, and says how many.
    pub fn take_from(&mut self, source: &mut Self, count: usize) -> usize {
        let mut moved = 0;
        while moved < count && !source.is_empty() && (self.has_room() || self.make_room()) {
            let run = source.front.items();
            let run = &run[..run.len().min(count - moved)];
            let is_early = |(key, _): &(K, V)| self.belongs_in_front(key, key.summarized());
            let early = if run.last().is_some_and(is_early) {
                run.len()
            } else {
                run.partition_point(is_early)
            };
            // SAFETY: no more items move than the front or the buffer has room for, and the source
            // forgets them. Some key does not belong in the front only if there are leaves.
            unsafe {
                let taken = if early > 0 {
                    let taken = early.min(self.front.vacancies());
                    self.front.merge(&run[..taken]);
                    taken
                } else {
                    let taken = run.len().min(usize::from(self.due) - usize::from(self.buffered));
                    observe::read(Part::Front, run.as_ptr(), taken);
                    ptr::copy_nonoverlapping(run.as_ptr(), self.open_buffer(taken), taken);
                    taken
                };
                source.forget_first(taken);
                moved += taken;
            }
        }
        source.note_taken(moved);
        moved
    }

    /// Another tree has taken so many `items`. Pushes reuse the vacated places only while there are no
    /// leaves. A nearly empty front then also spills sooner.
    fn note_taken(&mut self, items: usize) {
        const { assert!(Self::FLAT >= Self::FRONT || Self::SPILL < Self::LEAF) };
        if self.first_in_leaves.is_some() {
            return;
        }
        self.vacated = (usize::from(self.vacated) + items).min(Self::FRONT) as u8;
        if Self::FLAT < Self::FRONT && self.front.len() < Self::LEAF / 4 && self.leaves.is_some() {
            // It will be filled in one go, and few of those pushes should search a long front.
            // SAFETY: a base with room for leaves has the front's whole room.
            unsafe { self.front.set_bounds(0, Self::LEAF) };
        }
    }

    /// Asks for the vacated places back from the CPU that has read them. Otherwise each lock would wait
    /// for the last push's line, one miss after another.
    #[inline]
    pub fn reclaim(&mut self) {
        if self.vacated > 0 {
            self.front.prefetch_before(std::mem::take(&mut self.vacated).into());
        }
    }
}
