//! A B-tree of unsorted leaves. This file has its fields, and what happens at its two ends.

mod batch;
#[cfg(all(test, not(loom)))]
mod check;
mod descent;
mod grave;
mod insert;
mod passes;
mod picking;
mod search;
mod sort;

use std::ptr;

pub use self::batch::Rest;
use self::descent::{BATCH_ROOM, Routes};
use self::grave::Grave;
pub use self::picking::Position;
use super::blocks::{Blocks, FANOUT, Link};
use super::items::{move_ranks, prefetch_all};
use crate::key::Sealed;
use crate::memory::Chunks;
use crate::observe::{self, Part};
use crate::seq::kernel::Supported;

/// Invariants: every link leads to a block of `blocks` with that many initialised entries, at least
/// one. A leaf's first item is its smallest, and no item of a leaf precedes an item of an earlier
/// leaf. Equal keys stand in the order of their arrival. The user's `Ord` can break all but
/// the first of these, so soundness rests on the others only for keys with exact summaries.
/// `check.rs` tests them all.
pub struct Leaves<K, V> {
    /// A node, or null if there is no leaf.
    root: Link,
    /// Levels of nodes: 1 if the root's children are leaves, and 0 if there is no root.
    height: u32,
    kernel: Supported,
    /// A leaf without items, for another to be sorted into.
    scratch: Link,
    blocks: Blocks<K, V>,
    grave: Grave,
    /// The links to the leaves of the buffer's first items. The tree knows how many are valid.
    routes: Routes,
    /// For each level from the lowest up, the child at which the gathering of blocks goes on.
    gathered: [u8; MAX_HEIGHT],
}

/// Nodes are half full on average, so no memory holds a higher tree.
const MAX_HEIGHT: usize = 16;

/// One end of the tree.
#[derive(Clone, Copy)]
pub enum End {
    First,
    Last,
}

impl End {
    /// The index of the child at this end of a node.
    #[inline(always)]
    fn of(self, node: Link) -> usize {
        match self {
            Self::First => 0,
            Self::Last => node.len().wrapping_sub(1) % FANOUT,
        }
    }

    /// The block at this end, `levels` below `link`.
    ///
    /// # Safety
    /// `link` is a link of a tree, with at least `levels` levels of nodes from it down.
    #[inline(always)]
    unsafe fn below(self, mut link: Link, levels: u32) -> Link {
        for _ in 0..levels {
            // SAFETY: above the leaves, links lead to nodes with a child.
            link = unsafe { (*link.node()).children[self.of(link)] };
        }
        link
    }
}

impl<K, V> Leaves<K, V> {
    const LEAF: usize = Blocks::<K, V>::LEAF;

    pub fn new(kernel: Supported, mut blocks: Blocks<K, V>) -> Self {
        let (scratch, grave, gathered) = (blocks.leaf(), Grave::EMPTY, [0; MAX_HEIGHT]);
        let routes = [ptr::null_mut(); BATCH_ROOM];
        Self { root: Link::NULL, height: 0, kernel, scratch, blocks, grave, routes, gathered }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.height == 0
    }

    /// The items of the leaf at one end, or none.
    #[inline]
    pub fn items_at(&self, end: End) -> &[(K, V)] {
        // SAFETY: the root and the height belong together.
        if self.is_empty() { &[] } else { unsafe { end.below(self.root, self.height).items() } }
    }

    /// The unused chunks.
    ///
    /// # Safety
    /// Only chunks of [`Blocks::SHAPE`] are added.
    pub unsafe fn spare(&mut self) -> &mut Chunks {
        // SAFETY: the added chunks have that shape.
        unsafe { self.blocks.spare() }
    }

    pub fn spare_chunks(&self) -> usize {
        self.blocks.spare_chunks()
    }

    /// Whether there is the memory for one more leaf, wherever it goes.
    #[inline]
    pub fn has_room(&self) -> bool {
        self.blocks.has_room(1, self.height as usize + 1)
    }
}

impl<K: Sealed, V> Leaves<K, V> {
    /// Puts a new root above the old one.
    ///
    /// # Safety
    /// The tree is not empty, and there is room for a node.
    #[inline(never)]
    unsafe fn raise_root(&mut self) {
        debug_assert!((1..MAX_HEIGHT).contains(&(self.height as usize)));
        let old = std::mem::replace(&mut self.root, self.blocks.node());
        // SAFETY: the old root and the height belong together, and the new one has room.
        unsafe { self.root.insert(0, old, Self::smallest_under(old, self.height)) };
        self.height += 1;
    }

    /// Links a leaf behind all others. The nodes that this leaves behind are full.
    ///
    /// # Safety
    /// `leaf` leads to a leaf of the blocks that has items and no other link. There is room for
    /// the nodes.
    #[inline(never)]
    unsafe fn link_last(&mut self, leaf: Link) {
        debug_assert!(leaf.len() > 0);
        // SAFETY: the leaf has items and no other link, and there are free blocks for the nodes. The
        // walk stays among the nodes, and one with room takes the leaf, under as many new nodes as
        // there are full ones below it.
        unsafe {
            if self.is_empty() {
                (self.root, self.height) = (self.blocks.node(), 1);
            }
            let (mut link, mut with_room) = (&raw mut self.root, None);
            for below in (0..self.height).rev() {
                if (*link).len() < FANOUT {
                    with_room = Some((link, below));
                }
                link = (*link).child(End::Last.of(*link));
            }
            let (link, below) = match with_room {
                Some(found) => found,
                None => {
                    self.raise_root();
                    (&raw mut self.root, self.height - 1)
                }
            };
            let (key, mut child) = (Self::smallest_under(leaf, 0), leaf);
            for _ in 0..below {
                let only = std::mem::replace(&mut child, self.blocks.node());
                child.insert(0, only, key);
            }
            (*link).insert((*link).len(), child, key);
        }
    }

    /// Moves `items`, which ascend, to a new leaf at one end.
    ///
    /// # Safety
    /// [`Self::has_room`]. There are `1..=LEAF` items, outside the leaves, and forgotten there.
    #[inline(never)]
    pub unsafe fn push_leaf(&mut self, end: End, items: &[(K, V)]) {
        debug_assert!(self.has_room() && !items.is_empty());
        let mut leaf = self.blocks.leaf();
        observe::write(Part::Leaves, leaf.block::<(K, V)>(), items.len());
        // SAFETY: the items fit in the new leaf, and there are free blocks for the nodes. Each `link`
        // leads to a node with room, since full ones are split on the way down.
        unsafe {
            ptr::copy_nonoverlapping(items.as_ptr(), leaf.open(items.len()), items.len());
            if self.is_empty() || matches!(end, End::Last) {
                return self.link_last(leaf);
            }
            if self.root.len() == FANOUT {
                self.raise_root();
            }
            let mut link = &mut self.root;
            for below in (1..self.height).rev() {
                if link.child(0).len() == FANOUT {
                    Self::split_node(link, 0, below, &mut self.blocks);
                }
                link = link.child(0);
            }
            link.insert(0, leaf, Self::smallest_under(leaf, 0));
        }
    }

    /// Moves the first leaf's items, in order, to the places that `open` gives for so many.
    ///
    /// # Safety
    /// The tree is not empty, and the places are outside the leaves.
    pub unsafe fn pop_first(&mut self, open: impl FnOnce(usize) -> *mut (K, V)) {
        debug_assert!(!self.is_empty());
        // SAFETY: the tree has a first leaf, and `open` gives a place for each of its items. Each item
        // moves once, and the leaf is then unlinked.
        unsafe {
            let items = End::First.below(self.root, self.height).items();
            move_ranks(items, self.order(items).as_ref(), 0..items.len(), open(items.len()));
            Self::free_first_under(&mut self.root, self.height, &mut self.blocks);
            self.lower_root();
            if !self.is_empty() {
                // The new first leaf is read right away, so the one after it is fetched. A stale
                // link is harmless to a prefetch.
                let next = (*End::First.below(self.root, self.height - 1).node()).children[1];
                prefetch_all(Part::Leaves, next.block::<(K, V)>(), next.len());
            }
        }
    }

    /// The link to the last leaf.
    ///
    /// # Safety
    /// The tree is not empty.
    #[inline]
    unsafe fn last_link(&mut self) -> &mut Link {
        debug_assert!(!self.is_empty());
        // SAFETY: the walk ends at a node of the lowest level.
        unsafe {
            let parent = End::Last.below(self.root, self.height - 1);
            &mut (*parent.node()).children[End::Last.of(parent)]
        }
    }

    /// Catches up with the loss of a child of the root, so that the tree is no higher than it must be.
    ///
    /// # Safety
    /// The tree was not empty. If the root has no children now, it has been freed.
    #[inline(always)]
    unsafe fn lower_root(&mut self) {
        // SAFETY: the root and the height belong together, and each freed block is unlinked.
        unsafe {
            if self.root.len() == 0 {
                (self.root, self.height) = (Link::NULL, 0);
                // The scratch leaf would otherwise be all that holds its chunk.
                self.blocks.free_leaf(self.scratch);
                self.scratch = self.blocks.leaf();
            }
            while self.height > 1 && self.root.len() == 1 {
                let old = self.root;
                (self.root, self.height) = (*old.child(0), self.height - 1);
                self.blocks.free_node(old);
            }
        }
    }

    /// Frees the first leaf and the nodes that this empties, and says whether `link`'s is one.
    ///
    /// # Safety
    /// `link` leads to a node with `height - 1` levels of nodes under it.
    unsafe fn free_first_under(link: &mut Link, height: u32, blocks: &mut Blocks<K, V>) -> bool {
        // SAFETY: `link` leads to a node, whose first child has one level fewer under it.
        unsafe {
            if height == 1 {
                blocks.free_leaf(*link.child(0));
            } else if !Self::free_first_under(link.child(0), height - 1, blocks) {
                return false;
            }
            link.remove::<K>(0);
            if link.len() == 0 {
                blocks.free_node(*link);
            }
            link.len() == 0
        }
    }
}
