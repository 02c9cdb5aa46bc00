//! The tree's inner nodes, and the links between its blocks.

use std::ptr;

use crate::seq::kernel::{FANOUT, Pivots};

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

    #[inline]
    pub fn grow(&mut self) {
        self.0 = self.0.wrapping_add(1);
    }

    #[inline]
    pub fn shrink(&mut self) {
        self.0 = self.0.wrapping_sub(1);
    }
}

/// Up to [`FANOUT`] children in key order. The link to the node says how many.
#[repr(C)]
pub struct Node {
    /// The summary of each child's smallest key, then `u64::MAX`. Searches skip the first, which
    /// goes stale in the first node of every level but the lowest.
    pub pivots: Pivots,
    pub children: [Link; FANOUT],
}

impl Node {
    pub const EMPTY: Self = Self { pivots: [u64::MAX; FANOUT], children: [Link::NULL; FANOUT] };

    /// Inserts a child at `index`, in a node that is not full.
    #[inline]
    pub fn insert(&mut self, index: usize, pivot: u64, child: Link) {
        self.pivots.copy_within(index..FANOUT - 1, index + 1);
        self.children.copy_within(index..FANOUT - 1, index + 1);
        self.pivots[index] = pivot;
        self.children[index] = child;
    }

    #[inline]
    pub fn remove_first(&mut self) {
        self.pivots.copy_within(1.., 0);
        self.children.copy_within(1.., 0);
        self.pivots[FANOUT - 1] = u64::MAX;
    }

    /// Takes the upper half out of a full node.
    pub fn split_off(&mut self) -> Self {
        let mut upper = Self::EMPTY;
        upper.pivots[..FANOUT / 2].swap_with_slice(&mut self.pivots[FANOUT / 2..]);
        upper.children[..FANOUT / 2].swap_with_slice(&mut self.children[FANOUT / 2..]);
        upper
    }
}
