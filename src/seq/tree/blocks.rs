//! Cuts a slot's chunks into leaves and nodes, and recycles them.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use super::node::Node;
use crate::memory::{ChunkShape, Stock};
use crate::seq::kernel::{FANOUT, SORT_WIDTH};

/// The most nodes that are cut at once. More would leave more of them unused.
const NODE_CLUSTER: usize = 32;

/// The slot has used up its chunks. Nothing was changed that matters.
pub struct NoRoom;

/// Free blocks of one size, linked through their first word.
#[derive(Default)]
struct FreeList(Option<NonNull<u8>>);

impl FreeList {
    #[inline]
    fn pop(&mut self) -> Option<*mut u8> {
        let block = self.0?;
        // SAFETY: `push` wrote the link, and the block has been ours since.
        self.0 = unsafe { block.cast().read() };
        Some(block.as_ptr())
    }

    /// # Safety
    /// `block` is an unused block of this list's size.
    #[inline]
    unsafe fn push(&mut self, block: *mut u8) {
        // SAFETY: every block has the room and alignment for a pointer.
        unsafe { block.cast::<Option<NonNull<u8>>>().write(self.0) };
        self.0 = NonNull::new(block);
    }
}

/// The memory of a tree of `T`s. All blocks are aligned to `SHAPE.align`.
pub struct Blocks<T> {
    leaves: FreeList,
    nodes: FreeList,
    /// The part of the newest chunk that has not been cut up: `left` bytes from `next` on.
    next: *mut u8,
    left: usize,
    nodes_cut: usize,
    /// Chunks of [`Self::SHAPE`].
    pub stock: Stock,
    item: PhantomData<T>,
}

impl<T> Blocks<T> {
    /// Items in a full leaf. Large items get short leaves, as a split moves all of them.
    pub const LEAF: usize = match size_of::<T>() {
        0..=128 => SORT_WIDTH,
        129..=1024 => 16,
        _ => 4,
    };
    pub const SHAPE: ChunkShape = ChunkShape::holding::<T>(7 * Self::LEAF * size_of::<T>());
    const LEAF_BYTES: usize = Self::block_bytes(Self::LEAF * size_of::<T>());
    const NODE_BYTES: usize = Self::block_bytes(size_of::<Node>());

    const fn block_bytes(bytes: usize) -> usize {
        if bytes == 0 { Self::SHAPE.align } else { bytes.next_multiple_of(Self::SHAPE.align) }
    }

    pub fn new() -> Self {
        Self {
            leaves: FreeList::default(),
            nodes: FreeList::default(),
            next: ptr::null_mut(),
            left: 0,
            nodes_cut: 0,
            stock: Stock::default(),
            item: PhantomData,
        }
    }

    /// Enough chunks for a tree of `items`, even if all its blocks are only half full.
    pub fn chunks_for(items: usize) -> usize {
        /// The front and the buffer, a split in progress, and the short blocks on the left edge.
        const EXTRA: usize = 8;
        let leaves = items / (Self::LEAF / 2) + EXTRA;
        let nodes = leaves / (FANOUT / 2 - 1) + EXTRA;
        let nodes = nodes + nodes.min(NODE_CLUSTER);
        let bytes = (leaves.saturating_mul(Self::LEAF_BYTES))
            .saturating_add(nodes.saturating_mul(Self::NODE_BYTES));
        bytes.div_ceil(Self::SHAPE.room() - Self::LEAF_BYTES.max(Self::NODE_BYTES))
    }

    /// A new block for `count` items, at most four leaves' worth, that is never given back.
    pub fn array(&mut self, count: usize) -> Result<*mut T, NoRoom> {
        self.cut(Self::block_bytes(count * size_of::<T>())).map(<*mut u8>::cast)
    }

    #[inline]
    pub fn leaf(&mut self) -> Result<*mut T, NoRoom> {
        self.leaves.pop().map_or_else(|| self.cut(Self::LEAF_BYTES), Ok).map(<*mut u8>::cast)
    }

    pub fn node(&mut self) -> Result<*mut Node, NoRoom> {
        if let Some(node) = self.nodes.pop() {
            return Ok(node.cast());
        }
        let node = self.cut(Self::NODE_BYTES)?;
        // Nodes are read far more often than leaves, so they share pages, and with them TLB
        // entries.
        let neighbours = self.nodes_cut.min(NODE_CLUSTER - 1).min(self.left / Self::NODE_BYTES);
        for _ in 0..neighbours {
            let block = self.cut(Self::NODE_BYTES)?;
            // SAFETY: the block is new.
            unsafe { self.nodes.push(block) };
        }
        self.nodes_cut += 1 + neighbours;
        Ok(node.cast())
    }

    /// # Safety
    /// `leaf` came from [`Self::leaf`], and is not used again.
    #[inline]
    pub unsafe fn free_leaf(&mut self, leaf: *mut T) {
        // SAFETY: the caller's promise.
        unsafe { self.leaves.push(leaf.cast()) };
    }

    /// # Safety
    /// `node` came from [`Self::node`], and is not used again.
    pub unsafe fn free_node(&mut self, node: *mut Node) {
        // SAFETY: the caller's promise.
        unsafe { self.nodes.push(node.cast()) };
    }

    fn cut(&mut self, bytes: usize) -> Result<*mut u8, NoRoom> {
        assert!(bytes <= Self::SHAPE.room());
        if self.left < bytes {
            // SAFETY: the stock holds only chunks of this shape.
            self.next = unsafe { self.stock.take(Self::SHAPE) }.ok_or(NoRoom)?.as_ptr();
            self.left = Self::SHAPE.room();
        }
        let block = self.next;
        self.next = block.wrapping_add(bytes);
        self.left -= bytes;
        Ok(block)
    }
}
