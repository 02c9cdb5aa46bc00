//! The sequential queue inside a slot.
#![allow(unsafe_code)]

mod custom;
mod heap;
mod judge;
mod kernel;
#[cfg(all(test, not(loom)))]
mod lying_tests;
mod prefetch;
mod raw;
mod search;
mod store;
#[cfg(all(test, not(loom)))]
mod tests;
mod tree;
mod upkeep;

pub use custom::{Custom, Factory, Miscount, SequentialQueue};
pub use kernel::{Kernel, Supported};
pub use prefetch::prefetch;
pub use raw::finish;
pub use search::{Filter, Wanted};
pub use store::{Share, Store, Structure};
pub use upkeep::Shortage;

use std::mem::ManuallyDrop;

use self::heap::Heap;
use self::raw::{lend, move_fields};
use self::tree::Tree;
use crate::key::Sealed;
use crate::memory::Holding;

/// What a slot advertises of a key: its summary, or [`Hint::EMPTY`] for no key.
///
/// The two largest summaries share a hint, which keeps every key legal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hint(pub u64);

impl Hint {
    pub const EMPTY: Self = Self(u64::MAX);
    pub const LARGEST: Self = Self(u64::MAX - 1);

    #[inline(always)]
    fn of<K: Sealed>(key: &K) -> Self {
        Self(key.summarized()).min(Self::LARGEST)
    }

    /// Whether two keys with this hint may differ, so that only their locks can tell which comes first.
    #[inline(always)]
    pub fn may_hide_order<K: Sealed>(self) -> bool {
        self >= Self::LARGEST || !K::EXACT_SUMMARY && (!K::EXACT_INSIDE || self.0 == 0)
    }
}

/// A sequential queue. No method allocates or unwinds, except through a custom queue's own code.
///
/// Dropping it drops its items, and holds back their panics.
#[repr(C)]
pub struct Seq<K, V> {
    len: usize,
    /// If there is an `other`, this never gets memory. It is then both empty and full, so the
    /// tree's operations need not ask which structure it is.
    tree: Tree<K, V>,
    other: Option<Other<K, V>>,
    /// The memory of the tree or the heap, in their [`Structure`]'s shape.
    holding: Holding,
}

enum Other<K, V> {
    Heap(Heap<K, V>),
    Custom(Custom<K, V>),
}

/// Proof that a [`Seq`] can take one more item.
pub struct Room<'a, K, V> {
    seq: &'a mut Seq<K, V>,
    in_tree: bool,
}

impl<K: Sealed, V> Room<'_, K, V> {
    /// `summary` is the key's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push(self, key: K, value: V, summary: u64) {
        // From here on it goes by address, as a build without optimisation copies it at each call.
        let item = ManuallyDrop::new((key, value));
        // SAFETY: `Seq::room` made room, and has held the only borrow since. The item moves once.
        unsafe {
            if !self.in_tree {
                return lend(&raw const *item, |item| self.seq.push_elsewhere(item));
            }
            self.seq.len += 1;
            match self.seq.tree.open_place(&item.0, summary) {
                Some(place) => move_fields(&raw const *item, place),
                None => lend(&raw const *item, |item| self.seq.tree.insert(item, summary)),
            }
        }
    }
}

impl<K: Sealed, V> Seq<K, V> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Room for one more item, if there is some in a tree without any work.
    #[inline(always)]
    pub fn room_at_once(&mut self) -> Option<Room<'_, K, V>> {
        self.tree.has_room().then_some(Room { seq: self, in_tree: true })
    }

    /// Room for one more item, or `None` if that takes more memory. See [`Self::need`].
    #[inline(always)]
    pub fn room(&mut self) -> Option<Room<'_, K, V>> {
        if self.tree.has_room() {
            return Some(Room { seq: self, in_tree: true });
        }
        self.make_room().then_some(Room { in_tree: self.other.is_none(), seq: self })
    }

    #[inline(never)]
    fn make_room(&mut self) -> bool {
        match &mut self.other {
            None => self.tree.make_room(),
            Some(Other::Heap(heap)) => heap.make_room(),
            Some(Other::Custom(_)) => true,
        }
    }

    /// # Safety
    /// [`Self::make_room`] has just succeeded. The item is initialised, and is forgotten where it is.
    #[inline(never)]
    unsafe fn push_elsewhere(&mut self, item: *const (K, V)) {
        // SAFETY: `make_room` has succeeded, and the item is initialised and moves once.
        unsafe {
            match &mut self.other {
                Some(Other::Heap(heap)) => {
                    self.len += 1;
                    move_fields(item, heap.open_place(&(*item).0));
                }
                Some(Other::Custom(custom)) => custom.push(item.read(), &mut self.len),
                None => unreachable!("the tree is handled inline"),
            }
        }
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<(K, V)> {
        if self.tree.is_low() {
            return if self.len == 0 { None } else { self.pop_slowly() };
        }
        self.count_out(1);
        // SAFETY: the tree is not empty.
        Some(unsafe { self.tree.pop::<false>() })
    }

    /// Pops from a tree, if that takes no work and leaves none to do. It runs none of the user's code.
    #[inline(always)]
    pub fn pop_at_once(&mut self) -> Option<(K, V)> {
        if self.tree.is_low() || self.tree.until_upkeep <= 1 {
            return None;
        }
        self.count_out(1);
        // SAFETY: the tree is not empty.
        Some(unsafe { self.tree.pop::<false>() })
    }

    #[inline(always)]
    fn count_out(&mut self, items: usize) {
        self.len -= items;
        self.tree.until_upkeep = self.tree.until_upkeep.wrapping_sub(items as i32);
    }

    #[inline(never)]
    fn pop_slowly(&mut self) -> Option<(K, V)> {
        if !self.tree.is_empty() {
            self.count_out(1);
            // SAFETY: the tree is not empty.
            return Some(unsafe { self.tree.pop::<true>() });
        }
        match self.other.as_mut()? {
            Other::Heap(heap) => heap.pop().inspect(|_| self.count_out(1)),
            Other::Custom(custom) => custom.pop(&mut self.len),
        }
    }

    /// Makes [`Self::peek`] and [`Self::hint`] exact up to `rank`, which is at most 32. It needs no
    /// memory. Only the tree can do so, and with items of over 1 KiB only up to rank 4.
    #[inline]
    pub fn expose(&mut self, rank: usize) {
        self.tree.expose(rank.min(self.len.saturating_sub(1)));
    }

    /// The hint for the key of exactly this `rank`, if there is one and it can be exposed.
    #[inline]
    pub fn exact_hint(&mut self, rank: usize) -> Option<Hint> {
        self.expose(rank);
        self.tree.exposed().get(rank).map(|(key, _)| Hint::of(key))
    }

    /// The key of this `rank`, or a smaller one if that is not exposed or there is none.
    #[inline(always)]
    pub fn peek(&self, rank: usize) -> Option<&K> {
        self.tree.peek(rank).or_else(|| match self.other.as_ref()? {
            Other::Heap(heap) => heap.peek(),
            Other::Custom(custom) => custom.peek(),
        })
    }

    /// The hint for the key that [`Self::peek`] finds, or `EMPTY` if there is no such rank.
    #[inline(always)]
    pub fn hint(&self, rank: usize) -> Hint {
        if rank >= self.len {
            return Hint::EMPTY;
        }
        // If a custom queue's `peek` has panicked, its items must stay visible.
        self.peek(rank).map_or(Hint(0), Hint::of)
    }

    /// Moves the `count` best items of `source` here, behind equal keys, and says how many moved.
    /// They are fewer if `source` runs out, or if this has no more [`room`](Self::room). Only trees
    /// exchange items.
    pub fn take_from(&mut self, source: &mut Self, count: usize) -> usize {
        let moved = self.tree.take_from(&mut source.tree, count);
        self.len += moved;
        source.count_out(moved);
        moved
    }

    /// Prepares for pushes into the places that [`Self::take_from`] has emptied here.
    #[inline]
    pub fn reclaim(&mut self) {
        self.tree.reclaim();
    }

    /// The largest key that passes the `filter`. A custom queue shows none, the paper's heap looks at
    /// all its items, and the tree at those with larger keys.
    pub fn peek_worst(&self, filter: Filter<'_, K>) -> Option<&K> {
        match &self.other {
            Some(Other::Heap(heap)) => heap.worst(filter).map(|(key, _)| key),
            _ => self.tree.peek_worst(filter),
        }
    }

    /// Removes the item that [`Self::peek_worst`] shows. In the tree it is the newest of its key.
    pub fn pop_worst(&mut self, filter: Filter<'_, K>) -> Option<(K, V)> {
        let item = match &mut self.other {
            Some(Other::Heap(heap)) => heap.pop_worst(filter),
            _ => self.tree.pop_worst(filter),
        };
        self.count_out(item.is_some().into());
        item
    }

    /// The smallest wanted key. A custom queue shows none, and the paper's heap looks at all its items.
    pub fn peek_wanted(&self, wanted: &Wanted<'_, K>) -> Option<&K> {
        match &self.other {
            Some(Other::Heap(heap)) => heap.search(wanted).map(|(key, _)| key),
            _ => self.tree.peek_wanted(wanted),
        }
    }

    /// Removes the item that [`Self::peek_wanted`] shows. In the tree it is the oldest of its key.
    pub fn remove(&mut self, wanted: &Wanted<'_, K>) -> Option<(K, V)> {
        let item = match &mut self.other {
            Some(Other::Heap(heap)) => heap.pop_wanted(wanted),
            _ => self.tree.pop_wanted(wanted),
        };
        self.count_out(item.is_some().into());
        item
    }

    /// # Panics
    /// If an invariant of the tree is broken. Those on the order count only if the keys `are_honest`.
    #[cfg(all(test, not(loom)))]
    fn check(&self, are_honest: bool) {
        assert_eq!(self.tree.check(are_honest), if self.other.is_none() { self.len } else { 0 });
    }
}

impl<K, V> Drop for Seq<K, V> {
    fn drop(&mut self) {
        match self.other.take() {
            None => self.tree.drop_items(),
            Some(Other::Heap(mut heap)) => heap.drop_items(),
            Some(Other::Custom(custom)) => custom.dismantle(),
        }
    }
}
