//! The tree's inner nodes, and the links between its blocks.

use std::mem::{needs_drop, offset_of};
use std::ops::Range;
use std::ptr;

use crate::key::Sealed;
use crate::memory::poison::{poison, unpoison};
use crate::observe::{self, Part};
use crate::seq::kernel::SORT_WIDTH;

/// The children of a node. Their pivots fill four cache lines; wider nodes cost more to search
/// than the level that they save.
pub const FANOUT: usize = 32;

/// Items in a full leaf of `T`s. Large items get short leaves, as a split moves all of them.
pub const fn leaf_room<T>() -> usize {
    match size_of::<T>() {
        0..=64 => SORT_WIDTH,
        65..=128 => 32,
        129..=1024 => 16,
        _ => 4,
    }
}

/// A block's address, with the number of its entries in the low bits.
///
/// A push thus finds the end of a leaf in the parent, and touches just one line of the leaf.
#[derive(Clone, Copy)]
pub struct Link(*mut u8);

impl Link {
    pub const NULL: Self = Self(ptr::null_mut());
    /// Blocks are aligned to at least 128 bytes and hold at most 64 entries.
    const LEN_MASK: usize = 127;

    #[inline]
    pub fn new<T>(block: *mut T, len: usize) -> Self {
        debug_assert!(block.addr() & Self::LEN_MASK == 0 && len <= SORT_WIDTH);
        Self(block.cast::<u8>().wrapping_add(len))
    }

    #[inline]
    pub fn block<T>(self) -> *mut T {
        self.0.map_addr(|address| address & !Self::LEN_MASK).cast()
    }

    #[inline]
    pub fn node(self) -> *mut Node {
        self.block()
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.addr() & Self::LEN_MASK
    }

    /// The place after a leaf's last item.
    #[inline]
    pub fn end<T>(self) -> *mut T {
        self.block::<T>().wrapping_add(self.len())
    }

    /// # Safety
    /// The link leads to a leaf of `T`s, which nothing changes while the slice lives.
    #[inline]
    pub unsafe fn items<'a, T>(self) -> &'a [T] {
        // SAFETY: a leaf has as many initialised items as its link says, and nothing changes them.
        unsafe { std::slice::from_raw_parts(self.block(), self.len()) }
    }

    /// # Safety
    /// The link leads to a node, which nothing changes while the slice lives.
    #[inline]
    pub unsafe fn children<'a>(self) -> &'a [Self] {
        // SAFETY: the link leads to a node, which is initialised in whole and does not change.
        let node = unsafe { &*self.node() };
        &node.children[..self.len()]
    }

    /// Adds `count` places to a leaf, and gives the first. The caller fills them.
    #[inline]
    pub fn open<T>(&mut self, count: usize) -> *mut T {
        debug_assert!(self.len() + count <= leaf_room::<T>());
        let end = self.end();
        unpoison(end, count);
        self.0 = self.0.wrapping_add(count);
        end
    }

    /// Forgets the last `count` items of a leaf.
    #[inline]
    pub fn close<T>(&mut self, count: usize) {
        debug_assert!(count <= self.len());
        self.0 = self.0.wrapping_sub(count);
        poison(self.end::<T>(), count);
    }

    /// Counts in so many more `children` of a node.
    #[inline]
    pub fn grow(&mut self, children: usize) {
        debug_assert!(self.len() + children <= FANOUT);
        self.0 = self.0.wrapping_add(children);
    }
}

/// Up to [`FANOUT`] children in key order. The link to the node says how many.
///
/// Behind it in its block lie copies of the children's smallest keys, if [`Node::has_keys`].
#[repr(C)]
pub struct Node {
    /// The summary of each child's smallest key, then `u64::MAX`. The first, like the copy of that key, goes stale in
    /// the first node of every level but the lowest.
    pub pivots: [u64; FANOUT],
    pub children: [Link; FANOUT],
}

impl Node {
    pub const EMPTY: Self = Self { pivots: [u64::MAX; FANOUT], children: [Link::NULL; FANOUT] };

    /// The size of a node's block. A tree is dropped without `K: Sealed`, so this goes by what the
    /// compiler knows, and some keys get room that they do not use.
    pub const fn bytes<K>() -> usize {
        let may_have_keys = matches!(size_of::<K>(), 9..=64) && !needs_drop::<K>();
        let keys = if may_have_keys { FANOUT * size_of::<K>() } else { 0 };
        (size_of::<Self>() + keys).next_multiple_of(Link::LEN_MASK + 1)
    }

    /// Whether a search whose summaries tie can compare with a copy, and need not read a leaf.
    pub const fn has_keys<K: Sealed>() -> bool {
        K::PLAIN && !K::EXACT_SUMMARY && Self::bytes::<K>() > size_of::<Self>()
    }

    /// Where the link is that belongs to this `pivot`.
    #[inline(always)]
    pub fn child_at(pivot: *mut u64) -> *mut Link {
        pivot.wrapping_byte_add(offset_of!(Self, children)).cast()
    }

    /// Where the pivot is that belongs to this `child`.
    #[inline(always)]
    pub fn pivot_at(child: *mut Link) -> *mut u64 {
        child.wrapping_byte_sub(offset_of!(Self, children)).cast()
    }

    /// Where the copy of the smallest key under the child at `place` is.
    #[inline(always)]
    pub fn key<K>(node: *mut Self, place: usize) -> *mut K {
        node.wrapping_add(1).cast::<K>().wrapping_add(place)
    }
}

/// # Safety
/// For all of these, `self` leads to a node of a tree with such keys, to which there is no
/// reference, and the places that they use are below [`FANOUT`].
impl Link {
    /// The link to a child.
    #[inline(always)]
    pub unsafe fn child<'a>(self, place: usize) -> &'a mut Self {
        debug_assert!(place < FANOUT);
        // SAFETY: the link leads to a node that nothing else borrows.
        unsafe { &mut (*self.node()).children[place % FANOUT] }
    }

    /// Says that `key` is the smallest under the child at `place`.
    #[inline]
    pub unsafe fn set_pivot<K: Sealed>(self, place: usize, key: &K) {
        debug_assert!(place < FANOUT);
        // SAFETY: the link leads to a node that nothing else borrows. A node that has keys has the room
        // for them.
        unsafe {
            (*self.node()).pivots[place % FANOUT] = key.summarized();
            if Node::has_keys::<K>() {
                ptr::copy_nonoverlapping(key, Node::key(self.node(), place), 1);
            }
        }
    }

    /// Copies the children at these `places` to `node`, from `place` on. The two may overlap.
    #[inline]
    pub unsafe fn copy_to<K: Sealed>(self, places: Range<usize>, node: *mut Node, place: usize) {
        let (from, first, count) = (self.node(), places.start, places.len());
        debug_assert!(places.end <= self.len() && place + count <= FANOUT);
        observe::write(Part::Nodes, node, 1);
        let pivot = |node: *mut Node, place| node.cast::<u64>().wrapping_add(place);
        let child = |node, place| pivot(node, FANOUT).cast::<Self>().wrapping_add(place);
        // SAFETY: both are nodes that nothing borrows, and both ranges end at `FANOUT` at most.
        unsafe {
            ptr::copy(pivot(from, first), pivot(node, place), count);
            ptr::copy(child(from, first), child(node, place), count);
            if Node::has_keys::<K>() {
                ptr::copy(Node::key::<K>(from, first), Node::key(node, place), count);
            }
        }
    }

    /// Inserts a `child`, whose smallest key is `key`.
    #[inline(never)]
    pub unsafe fn insert<K: Sealed>(&mut self, place: usize, child: Self, key: &K) {
        debug_assert!(place <= self.len() && self.len() < FANOUT);
        // SAFETY: the link leads to a node with room for one more child.
        unsafe {
            self.copy_to::<K>(place..self.len(), self.node(), place + 1);
            self.set_pivot(place, key);
            *self.child(place) = child;
        }
        self.grow(1);
    }

    #[inline(never)]
    pub unsafe fn remove<K: Sealed>(&mut self, place: usize) {
        debug_assert!(place < self.len());
        // SAFETY: the link leads to a node that has this child.
        unsafe {
            self.copy_to::<K>(place + 1..self.len(), self.node(), place);
            self.truncate(self.len() - 1);
        }
    }

    /// Forgets all but the first `len` children.
    #[inline]
    pub unsafe fn truncate(&mut self, len: usize) {
        // SAFETY: the link leads to a node that nothing else borrows.
        unsafe { (&mut (*self.node()).pivots)[len..self.len()].fill(u64::MAX) };
        *self = Self::new(self.node(), len);
    }
}
