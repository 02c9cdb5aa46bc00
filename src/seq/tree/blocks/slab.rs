//! Blocks of one size, cut from a part of the slot's base and from whole chunks.
//!
//! A block is poisoned while it is free, and still when it is handed out.

use std::ptr::{self, NonNull};

use crate::memory::poison::{poison, unpoison};
use crate::memory::{ChunkShape, Chunks};

/// A row of blocks.
struct Row {
    /// Blocks that were given back, linked through their first word.
    freed: *mut u8,
    /// The first block that was never handed out.
    fresh: *mut u8,
    /// Blocks of both kinds.
    free: usize,
}

impl Row {
    /// # Safety
    /// There is a free block, and all are of `bytes`.
    #[inline]
    unsafe fn take(&mut self, bytes: usize) -> *mut u8 {
        debug_assert!(self.free > 0);
        self.free -= 1;
        if self.freed.is_null() {
            let next = self.fresh.wrapping_add(bytes);
            return std::mem::replace(&mut self.fresh, next);
        }
        let link = self.freed.cast::<*mut u8>();
        unpoison(link, 1);
        // SAFETY: `put` wrote the link, and the block has been ours since.
        let next = unsafe { link.read() };
        poison(link, 1);
        std::mem::replace(&mut self.freed, next)
    }

    /// # Safety
    /// `block` came from this row, has these `bytes`, and is not used again.
    #[inline]
    unsafe fn put(&mut self, block: *mut u8, bytes: usize) {
        unpoison(block.cast::<*mut u8>(), 1);
        // SAFETY: every block has the room and alignment for a pointer.
        unsafe { block.cast::<*mut u8>().write(self.freed) };
        poison(block, bytes);
        self.freed = block;
        self.free += 1;
    }
}

/// The start of a chunk that a slab uses.
struct Header {
    row: Row,
    /// Its neighbours in the list of open chunks, while it is one.
    previous: *mut Header,
    next: *mut Header,
}

/// The size of a slab's blocks and of its chunks. Every call on one slab is given the same.
#[derive(Clone, Copy)]
pub struct Cut {
    pub block: usize,
    pub chunk: ChunkShape,
}

impl Cut {
    pub const fn per_chunk(self) -> usize {
        self.chunk.room() / self.block
    }
}

/// A chunk leaves the slab as soon as all its blocks are free.
pub struct Slab {
    base: Row,
    /// The addresses of the base's blocks.
    in_base: std::ops::Range<usize>,
    /// The first of the chunks that have both used and free blocks, or null.
    open: *mut Header,
    /// Blocks in the base and in the chunks.
    free: usize,
    used: usize,
}

impl Slab {
    pub fn new(cut: Cut, first: *mut u8, count: usize) -> Self {
        poison(first, count * cut.block);
        Self {
            base: Row { freed: ptr::null_mut(), fresh: first, free: count },
            in_base: first.addr()..first.addr() + count * cut.block,
            open: ptr::null_mut(),
            free: count,
            used: 0,
        }
    }

    #[inline]
    pub fn free(&self) -> usize {
        self.free
    }

    #[inline]
    pub fn used(&self) -> usize {
        self.used
    }

    /// # Safety
    /// The blocks given to `new` are the slab's alone, and the `spare` chunks have the cut's shape.
    ///
    /// # Panics
    /// If there is neither a free block nor a spare chunk. Callers rule that out beforehand.
    pub unsafe fn take(&mut self, cut: Cut, spare: &mut Chunks) -> *mut u8 {
        // SAFETY: the base's blocks and the spare chunks are the slab's alone, and have the cut's
        // shape. An open chunk has a header and a free block.
        unsafe {
            if self.free == 0 {
                let chunk = spare.pop().expect("room was made for the block").as_ptr();
                let (fresh, free) = (chunk.add(cut.chunk.align), cut.per_chunk());
                poison(fresh, cut.chunk.room());
                let row = Row { freed: ptr::null_mut(), fresh, free };
                self.open = chunk.cast();
                self.open.write(Header { row, previous: ptr::null_mut(), next: ptr::null_mut() });
                self.free = free;
            }
            self.free -= 1;
            self.used += 1;
            if self.base.free > 0 {
                return self.base.take(cut.block);
            }
            let block = (*self.open).row.take(cut.block);
            if (*self.open).row.free == 0 {
                self.unlink(self.open);
            }
            block
        }
    }

    /// # Safety
    /// `block` came from [`Self::take`], and is not used again.
    pub unsafe fn put(&mut self, cut: Cut, block: *mut u8, spare: &mut Chunks) {
        debug_assert!(self.used > 0);
        self.free += 1;
        self.used -= 1;
        // SAFETY: the block came from `take`, and is unused. A block outside the base lies in a chunk
        // with a header.
        unsafe {
            let Some(chunk) = self.chunk_of(cut, block) else {
                return self.base.put(block, cut.block);
            };
            (*chunk).row.put(block, cut.block);
            if (*chunk).row.free == 1 {
                ((*chunk).previous, (*chunk).next) = (ptr::null_mut(), self.open);
                if let Some(next) = self.open.as_mut() {
                    next.previous = chunk;
                }
                self.open = chunk;
            }
            if (*chunk).row.free == cut.per_chunk() {
                self.unlink(chunk);
                self.free -= cut.per_chunk();
                spare.push(NonNull::new_unchecked(chunk.cast()));
            }
        }
    }

    /// Whether swapping `block` for a new one helps to empty a chunk. Doing so for every block
    /// leaves at most one chunk partly used, and takes no further chunk.
    ///
    /// # Safety
    /// `block` came from [`Self::take`], and is still in use.
    pub unsafe fn is_stray(&self, cut: Cut, block: *mut u8) -> bool {
        self.chunk_of(cut, block).is_some_and(|chunk| {
            // SAFETY: a block outside the base lies in a chunk with a header.
            (self.base.free > 0 || chunk != self.open) && unsafe { (*chunk).row.free > 0 }
        })
    }

    #[inline]
    fn chunk_of(&self, cut: Cut, block: *mut u8) -> Option<*mut Header> {
        let start = block.map_addr(|address| address & !(cut.chunk.bytes - 1));
        (!self.in_base.contains(&block.addr())).then_some(start.cast())
    }

    /// # Safety
    /// `chunk` is in the list of open chunks.
    unsafe fn unlink(&mut self, chunk: *mut Header) {
        // SAFETY: the list links only headers.
        unsafe {
            let (previous, next) = ((*chunk).previous, (*chunk).next);
            *previous.as_mut().map_or(&mut self.open, |previous| &mut previous.next) = next;
            if let Some(next) = next.as_mut() {
                next.previous = previous;
            }
        }
    }
}
