//! One slot's share of the memory, and how more gets to it and the rest back.
#![allow(unsafe_code)]

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use numaq_platform::MemoryError;
use triomphe::Arc;

use super::arena::Arena;
use super::chunk::HeapBlock;
use super::poison::unpoison;
use super::{Chunks, Reserves};

/// A slot with more unused chunks than this gives them back at once. With fewer, a steady queue
/// would pass chunks to and from its arena; more would be stranded in slots that fall idle.
pub const SPARE_CHUNKS: usize = 2;

/// A slot's first block, unless one item is larger. It is most of what a small queue takes.
const FIRST_BLOCK: usize = 256;
/// Each block after the second is this many times the last. More would waste memory, and fewer copy
/// more often.
const GROWTH: usize = 4;
/// Later blocks are aligned to their size, up to this. The items at the start, which are shifted
/// all the time, then do not straddle a page, which can double the time of a push. The first block
/// is spared, as alignment makes the allocator several times slower.
const BLOCK_ALIGN: usize = 2048;
/// A modelled run must not depend on where in a cache line the allocator starts that block.
const FIRST_ALIGN: usize = if cfg!(feature = "traced") { 64 } else { 1 };

/// The memory that a slot's structure starts in: its *base*. While that is on the heap it is all
/// that the slot has, and is replaced to grow. Once it is a chunk it stays, and others join it.
enum Base {
    None,
    Heap(HeapBlock),
    Chunk(NonNull<u8>),
}

/// Owns a slot's base, and keeps the arena of its chunks alive.
pub struct Holding {
    base: Base,
    reserves: Arc<Reserves>,
    domain: usize,
}

// SAFETY: the base is plain memory with one owner.
unsafe impl Send for Holding {}

/// The memory that a slot would take next.
#[derive(Clone, Copy)]
pub struct Need {
    domain: usize,
    /// A block of the heap, or else a chunk.
    block: Option<Layout>,
}

/// Memory on its way to or from a slot. Dropping it frees what it holds, so drop it with no slot
/// locked.
#[must_use = "drop it after the unlock"]
pub struct Parcel {
    reserves: Arc<Reserves>,
    domain: usize,
    block: Option<HeapBlock>,
    /// From the domain's arena.
    chunks: Chunks,
    /// Whether dropping it lets a moment pass for the arenas.
    ticks: bool,
}

impl Holding {
    pub fn new(reserves: Arc<Reserves>, domain: usize) -> Self {
        Self { base: Base::None, reserves, domain }
    }

    pub fn chunk_bytes(&self) -> usize {
        self.reserves.shape.bytes
    }

    pub fn is_on_heap(&self) -> bool {
        matches!(self.base, Base::Heap(_))
    }

    fn heap_bytes(&self) -> usize {
        if let Base::Heap(block) = &self.base { block.layout().size() } else { 0 }
    }

    /// The next step in size, for a structure that needs at least `smallest` for one item.
    pub fn need(&self, smallest: Layout) -> Need {
        let (shape, held) = (self.reserves.shape, self.heap_bytes());
        let in_arena = matches!(self.base, Base::Chunk(_)) || held == shape.bytes;
        let growth = if held == FIRST_BLOCK { 2 } else { GROWTH };
        let bytes = (growth * held).max(smallest.size()).clamp(FIRST_BLOCK, shape.bytes);
        let align = if held == 0 { FIRST_ALIGN } else { BLOCK_ALIGN.min(1 << bytes.ilog2()) };
        let block = Layout::from_size_align(bytes, align.max(smallest.align())).ok();
        Need { domain: self.domain, block: block.filter(|_| self.reserves.uses_heap && !in_arena) }
    }

    /// Takes what is of use in `parcel`, and leaves there what that replaces.
    ///
    /// If it is a better base, `relocate` must move the structure to that start and layout. If it
    /// is a chunk to go with the base, it is returned.
    pub fn accept(
        &mut self,
        parcel: &mut Parcel,
        mut relocate: impl FnMut(NonNull<u8>, Layout),
    ) -> Chunks {
        self.accept_with(parcel, &mut relocate)
    }

    fn accept_with(
        &mut self,
        parcel: &mut Parcel,
        relocate: &mut dyn FnMut(NonNull<u8>, Layout),
    ) -> Chunks {
        if !Arc::ptr_eq(&self.reserves, &parcel.reserves) || self.domain != parcel.domain {
            return Chunks::default();
        } else if let Base::Chunk(_) = self.base {
            return std::mem::take(&mut parcel.chunks);
        }
        let (held, bytes) = (self.heap_bytes(), self.chunk_bytes());
        let base = if let Some(chunk) = parcel.chunks.pop() {
            relocate(chunk, Layout::from_size_align(bytes, bytes).expect("a chunk's layout"));
            Base::Chunk(chunk)
        } else if let Some(block) = parcel.block.take_if(|block| block.layout().size() > held) {
            relocate(block.start(), block.layout());
            Base::Heap(block)
        } else {
            return Chunks::default();
        };
        self.replace_base(base, parcel);
        Chunks::default()
    }

    fn replace_base(&mut self, base: Base, parcel: &mut Parcel) {
        match std::mem::replace(&mut self.base, base) {
            Base::None => {}
            Base::Heap(block) => parcel.block = Some(block),
            // SAFETY: the chunk is the slot's no more, and the parcel keeps its arena alive.
            Base::Chunk(chunk) => unsafe { parcel.chunks.push(chunk) },
        }
    }

    /// A parcel of `chunks`, which also counts as a tick.
    ///
    /// # Safety
    /// The chunks came from [`Self::accept`], and nothing stored in them is used again.
    pub unsafe fn surplus(&self, chunks: Chunks) -> Parcel {
        let (reserves, domain) = (self.reserves.clone(), self.domain);
        Parcel { reserves, domain, block: None, chunks, ticks: true }
    }

    /// The same with the base in it.
    ///
    /// # Safety
    /// As for [`Self::surplus`], and nothing stored in the base is used again either.
    pub unsafe fn everything(&mut self, chunks: Chunks) -> Parcel {
        // SAFETY: the chunks came from `accept`, and are unused.
        let mut parcel = unsafe { self.surplus(chunks) };
        self.replace_base(Base::None, &mut parcel);
        parcel
    }
}

impl Parcel {
    /// Gets the memory, and tells `placed` its addresses and its domain. Call it with no slot
    /// locked.
    pub fn fetch(
        reserves: &Arc<Reserves>,
        need: Need,
        placed: impl Fn(Range<usize>, usize),
    ) -> Result<Self, MemoryError> {
        Self::fetch_telling(reserves, need, &placed)
    }

    fn fetch_telling(
        reserves: &Arc<Reserves>,
        Need { domain, block }: Need,
        placed: &dyn Fn(Range<usize>, usize),
    ) -> Result<Self, MemoryError> {
        let block = block.map(HeapBlock::new).transpose()?;
        let placed = |start: NonNull<u8>, bytes| {
            placed(start.addr().get()..start.addr().get() + bytes, domain);
        };
        let mut chunks = Chunks::default();
        if let Some(block) = &block {
            reserves.heap_bytes.fetch_add(block.layout().size(), Relaxed);
            placed(block.start(), block.layout().size());
        } else {
            // SAFETY: a chunk is always in a parcel or a slot, both of which keep the arena alive.
            chunks = unsafe { reserves.arena(domain)?.take(|| reserves.home(domain))? };
            chunks.iter().for_each(|chunk| placed(chunk, reserves.shape.bytes));
        }
        Ok(Self { reserves: reserves.clone(), domain, block, chunks, ticks: false })
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        if let Some(block) = &self.block {
            self.reserves.heap_bytes.fetch_sub(block.layout().size(), Relaxed);
        }
        if cfg!(asan) {
            self.chunks
                .iter()
                .for_each(|chunk| unpoison(chunk.as_ptr(), self.reserves.shape.bytes));
        }
        let arenas = self.reserves.arenas();
        if let Some(arena) = arenas.get(self.domain) {
            // SAFETY: the chunks came from this arena, and are unused.
            unsafe { arena.give_back(std::mem::take(&mut self.chunks)) };
        }
        // A burst's memory must come back even if only other domains are used afterwards.
        if self.ticks {
            arenas.iter().any(Arena::tick);
        }
    }
}
