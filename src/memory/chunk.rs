//! Chunks: the fixed-size pieces in which slots get their memory.
#![allow(unsafe_code)]

use std::ptr::NonNull;

/// The size and alignment of every chunk of one queue.
#[derive(Clone, Copy, Debug)]
pub struct ChunkShape {
    /// A multiple of `align` and of the page size.
    pub bytes: usize,
    /// A power of two. The first `align` bytes of a chunk are its header.
    pub align: usize,
}

impl ChunkShape {
    /// The largest page size in use (POWER, some ARM). Larger chunks would save system calls, but
    /// make the push that grows a slot slower, and a nearly empty queue bigger.
    const GRAIN: usize = 64 << 10;

    /// The smallest shape with room for `room` bytes of `T`s, aligned to a pair of cache lines.
    pub const fn holding<T>(room: usize) -> Self {
        let align = if align_of::<T>() > 128 { align_of::<T>() } else { 128 };
        let grain = if align > Self::GRAIN { align } else { Self::GRAIN };
        Self { bytes: (align + room).next_multiple_of(grain), align }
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
    pub(super) unsafe fn push(&mut self, chunk: NonNull<u8>) {
        // SAFETY: the header is ours, and has the room and alignment for a pointer.
        unsafe { chunk.cast().write(self.top) };
        self.top = Some(chunk);
        self.len += 1;
    }

    pub(super) fn pop(&mut self) -> Option<NonNull<u8>> {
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

    /// Moves the top chunk to `other`, and says where it starts.
    pub fn pass_one(&mut self, other: &mut Self) -> Option<NonNull<u8>> {
        let chunk = self.pop()?;
        // SAFETY: the chunk met the conditions when it entered this list, and has now left it.
        unsafe { other.push(chunk) };
        Some(chunk)
    }

    pub fn append(&mut self, mut other: Self) {
        while other.pass_one(self).is_some() {}
    }
}

/// The chunks of one slot.
#[derive(Default)]
pub struct Stock {
    /// Not yet in use.
    pub spare: Chunks,
    /// Handed out by [`Stock::take`].
    used: Chunks,
}

impl Stock {
    /// The room of a spare chunk: `shape.room()` bytes, the caller's for as long as the stock
    /// lives.
    ///
    /// # Safety
    /// Every chunk in the stock has this `shape`.
    pub unsafe fn take(&mut self, shape: ChunkShape) -> Option<NonNull<u8>> {
        let chunk = self.spare.pass_one(&mut self.used)?;
        // SAFETY: the header is shorter than the chunk.
        Some(unsafe { chunk.add(shape.align) })
    }

    /// All the chunks. Whatever was stored in them is forgotten.
    pub fn into_chunks(mut self) -> Chunks {
        self.used.append(self.spare);
        self.used
    }
}
