//! The memory of one queue's nodes, and the epochs that say when it may be used again.
//!
//! Nodes of one height lie together, so the upper levels, which every search reads, fill few cache
//! lines and pages. Memory is reused while the queue lives, and freed when it is dropped.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::RefCell;
use std::mem;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_epoch::{Collector, Guard, LocalHandle};
use crossbeam_utils::CachePadded;

use super::levels::LEVELS;

/// Blocks move between a handle and the pool this many at a time. Larger batches make the pool's
/// locks rarer, but leave more memory idle in each handle.
const BATCH: usize = 128;

/// Chunks start on a cache line, so which nodes share a line does not depend on the allocator.
const CHUNK_ALIGN: usize = 64;

/// Room for one node.
struct Block(NonNull<u8>);

// SAFETY: a block is plain memory, with one owner.
unsafe impl Send for Block {}

/// One allocation: a batch of blocks.
struct Chunk(Block, Layout);

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: `carve` allocated it with this layout. Chunks go only with their shelf, which
        // outlives every `Pinned`, and so every use of a node.
        unsafe { alloc::dealloc(self.0.0.as_ptr(), self.1) }
    }
}

/// The blocks for nodes of one height.
#[derive(Default)]
struct Shelf {
    /// Batches that no thread can still be reading. None is empty.
    spare: Vec<Vec<Block>>,
    chunks: Vec<Chunk>,
}

type SharedShelf = Arc<CachePadded<Mutex<Shelf>>>;

fn lock(shelf: &SharedShelf) -> MutexGuard<'_, Shelf> {
    shelf.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A queue's memory. It has its own collector, so no garbage outlasts it to burden a later run.
pub struct Pool {
    pads_nodes: bool,
    collector: Collector,
    shelves: [SharedShelf; LEVELS],
}

impl Pool {
    pub fn new(pads_nodes: bool) -> Self {
        Self { pads_nodes, collector: Collector::new(), shelves: Default::default() }
    }

    pub fn local(&self) -> Local<'_> {
        Local {
            pool: self,
            epoch: self.collector.register(),
            free: Default::default(),
            retired: Default::default(),
        }
    }

    /// A batch of unused blocks: spare ones if there are any, or else new ones.
    #[cold]
    fn refill(&self, class: usize, block: Layout) -> Vec<Block> {
        let spare = lock(&self.shelves[class]).spare.pop();
        spare.unwrap_or_else(|| self.carve(class, block))
    }

    fn carve(&self, class: usize, block: Layout) -> Vec<Block> {
        let stride = block
            .pad_to_align()
            .size()
            .next_multiple_of(if self.pads_nodes { CHUNK_ALIGN } else { 1 })
            .max(1);
        let layout = Layout::from_size_align(stride * BATCH, block.align().max(CHUNK_ALIGN))
            .expect("a node is small");
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        lock(&self.shelves[class]).chunks.push(Chunk(Block(start), layout));
        // SAFETY: the chunk is `BATCH` strides long.
        (0..BATCH).rev().map(|index| Block(unsafe { start.add(index * stride) })).collect()
    }

    /// How many nodes the pool has room for.
    #[cfg(test)]
    pub fn capacity(&self) -> usize {
        self.shelves.iter().map(|shelf| lock(shelf).chunks.len() * BATCH).sum()
    }
}

/// One handle's share of a pool, by height.
pub struct Local<'p> {
    pool: &'p Pool,
    epoch: LocalHandle,
    free: RefCell<[Vec<Block>; LEVELS]>,
    /// Unlinked, but perhaps still being read.
    retired: RefCell<[Vec<Block>; LEVELS]>,
}

impl Local<'_> {
    #[inline]
    pub fn pin(&self) -> Pinned<'_> {
        Pinned { guard: self.epoch.pin(), local: self }
    }
}

impl Drop for Local<'_> {
    fn drop(&mut self) {
        let pinned = self.pin();
        for (class, batch) in self.free.take().into_iter().enumerate() {
            pinned.hand_back(class, batch);
        }
        for (class, batch) in self.retired.take().into_iter().enumerate() {
            pinned.hand_back(class, batch);
        }
    }
}

/// While this lives, no node that its thread can reach is used again.
pub struct Pinned<'l> {
    guard: Guard,
    local: &'l Local<'l>,
}

impl Pinned<'_> {
    /// Unused memory for a node of `height`.
    ///
    /// # Safety
    ///
    /// In one pool, `height` always comes with the same `layout`.
    #[inline]
    pub(super) unsafe fn allocate(&self, height: usize, layout: Layout) -> NonNull<u8> {
        let free = &mut self.local.free.borrow_mut()[height - 1];
        loop {
            match free.pop() {
                Some(block) => return block.0,
                None => *free = self.local.pool.refill(height - 1, layout),
            }
        }
    }

    /// Lets `block` be used again once every thread that is pinned now has moved on.
    ///
    /// # Safety
    ///
    /// This pool allocated it for `height`, it is retired once, and no thread that pins from now
    /// on will use it.
    #[inline]
    pub(super) unsafe fn retire(&self, block: NonNull<u8>, height: usize) {
        let retired = &mut self.local.retired.borrow_mut()[height - 1];
        retired.push(Block(block));
        if retired.len() == BATCH {
            self.hand_back(height - 1, mem::replace(retired, Vec::with_capacity(BATCH)));
        }
    }

    #[cold]
    fn hand_back(&self, class: usize, batch: Vec<Block>) {
        if !batch.is_empty() {
            let shelf = Arc::clone(&self.local.pool.shelves[class]);
            self.guard.defer(move || lock(&shelf).spare.push(batch));
            self.guard.flush();
        }
    }
}

impl Deref for Pinned<'_> {
    type Target = Guard;

    fn deref(&self) -> &Guard {
        &self.guard
    }
}
