//! The pieces in which slots get their memory: chunks of an arena, and blocks of the heap.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use numaq_platform::MemoryError;

/// The size of every chunk of one queue, and the alignment of what is stored in it.
#[derive(Clone, Copy, Debug)]
pub struct ChunkShape {
    /// A power of two. Chunks are aligned to it, so an address leads to the start of its chunk.
    pub bytes: usize,
    /// A power of two. The first `align` bytes of a chunk are its header.
    pub align: usize,
}

impl ChunkShape {
    /// The largest page size in use (POWER, some ARM). Larger chunks would save system calls, but
    /// make the push that grows a slot slower, and a nearly empty queue bigger.
    const SMALLEST: usize = 64 << 10;

    /// The alignment for blocks of `T`s: at least a pair of cache lines.
    pub const fn align_for<T>() -> usize {
        if align_of::<T>() > 128 { align_of::<T>() } else { 128 }
    }

    /// The smallest shape with room for `room` bytes of `T`s.
    pub const fn holding<T>(room: usize) -> Self {
        let align = Self::align_for::<T>();
        let bytes = (align + room).next_power_of_two();
        Self { bytes: if bytes > Self::SMALLEST { bytes } else { Self::SMALLEST }, align }
    }

    /// The bytes after the header.
    pub const fn room(self) -> usize {
        self.bytes - self.align
    }
}

/// A stack of chunks, linked through their headers so that keeping it allocates nothing.
///
/// It owns its chunks, which are resident and writable. Dropping it leaves them to their arena.
#[derive(Default)]
pub struct Chunks {
    top: Option<NonNull<u8>>,
    len: usize,
}

// SAFETY: the list is the only owner of its chunks, which are plain memory.
unsafe impl Send for Chunks {}

impl Chunks {
    pub fn len(&self) -> usize {
        self.len
    }

    /// # Safety
    /// `chunk` starts a writable chunk that nobody else uses, and whose arena outlives every use
    /// of this list and of any list that the chunk moves to.
    pub unsafe fn push(&mut self, chunk: NonNull<u8>) {
        // SAFETY: the header is ours, and has the room and alignment for a pointer.
        unsafe { chunk.cast().write(self.top) };
        self.top = Some(chunk);
        self.len += 1;
    }

    pub fn pop(&mut self) -> Option<NonNull<u8>> {
        let chunk = self.top?;
        // SAFETY: `push` wrote this header.
        self.top = unsafe { chunk.cast().read() };
        self.len -= 1;
        Some(chunk)
    }

    pub fn iter(&self) -> impl Iterator<Item = NonNull<u8>> {
        // SAFETY: `push` wrote each header.
        std::iter::successors(self.top, |chunk| unsafe { chunk.cast().read() })
    }

    /// Takes the top `count` chunks, or all if there are fewer.
    pub fn split_off(&mut self, count: usize) -> Self {
        let mut taken = Self::default();
        for chunk in std::iter::from_fn(|| self.pop()).take(count) {
            // SAFETY: the chunk met the conditions when it entered this list, and has now left it.
            unsafe { taken.push(chunk) };
        }
        taken
    }

    pub fn append(&mut self, mut other: Self) {
        while let Some(chunk) = other.pop() {
            // SAFETY: the chunk met the conditions when it entered that list, and has now left it.
            unsafe { self.push(chunk) };
        }
    }
}

/// A stack of chunks that any thread can add to without waiting.
#[derive(Default)]
pub struct Inbox(AtomicPtr<u8>);

impl Inbox {
    pub fn is_empty(&self) -> bool {
        self.0.load(Relaxed).is_null()
    }

    pub fn add(&self, mut chunks: Chunks) {
        while let Some(chunk) = chunks.pop() {
            let _ = self.0.fetch_update(Release, Relaxed, |top| {
                // SAFETY: the chunk is ours until the update succeeds.
                unsafe { chunk.cast().write(NonNull::new(top)) };
                Some(chunk.as_ptr())
            });
        }
    }

    pub fn take_all(&self) -> Chunks {
        let mut chunks =
            Chunks { top: NonNull::new(self.0.swap(ptr::null_mut(), Acquire)), len: 0 };
        chunks.len = chunks.iter().count();
        chunks
    }
}

/// Resident, uninitialised memory from the global allocator.
pub struct HeapBlock {
    start: NonNull<u8>,
    layout: Layout,
}

// SAFETY: the block is plain memory with one owner.
unsafe impl Send for HeapBlock {}

impl HeapBlock {
    /// No system has smaller pages.
    const PAGE: usize = 4096;

    pub fn new(layout: Layout) -> Result<Self, MemoryError> {
        let last = layout.size().checked_sub(1).expect("a block is never empty");
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.ok_or_else(|| MemoryError::heap(layout.size()))?;
        for offset in (0..last).step_by(Self::PAGE).chain([last]) {
            // SAFETY: the byte lies in the block.
            unsafe { start.add(offset).write_volatile(0) };
        }
        Ok(Self { start, layout })
    }

    pub fn start(&self) -> NonNull<u8> {
        self.start
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }
}

impl Drop for HeapBlock {
    fn drop(&mut self) {
        // A modelled run must not depend on whether the allocator hands these lines out again.
        if cfg!(feature = "traced") {
            return;
        }
        // SAFETY: `new` allocated it with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) };
    }
}
