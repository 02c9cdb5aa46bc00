//! The heap's array, and the memory under it.

use std::alloc::Layout;
use std::mem::needs_drop;
use std::ptr::{self, NonNull};

use super::{ARITY, Heap, ROOT};
use crate::memory::{ChunkShape, Chunks};
use crate::seq::raw::drop_each;

impl<K, V> Heap<K, V> {
    pub const SHAPE: ChunkShape = ChunkShape::holding::<(K, V)>(Self::SMALLEST_BASE.size());
    /// It reaches as far as the root.
    pub const SMALLEST_BASE: Layout = Layout::new::<[(K, V); ARITY]>();
    /// A multiple of the arity, so that siblings share a chunk.
    const PER_CHUNK: usize = match Self::SHAPE.bytes.checked_div(size_of::<(K, V)>()) {
        Some(items) => items / ARITY * ARITY,
        None => Self::SHAPE.bytes,
    };
    const PER_TABLE: usize = Self::SHAPE.bytes / size_of::<usize>();

    pub fn new() -> Self {
        let (first, directory) = (ptr::null_mut(), ptr::null_mut());
        Self { first, end: ROOT, refused: 0, room: 0, directory, spare: Chunks::default() }
    }

    /// Enough chunks, beside the base, for `items`.
    pub fn chunks_for(items: usize) -> usize {
        let chunks = items / Self::PER_CHUNK;
        chunks + chunks.div_ceil(Self::PER_TABLE)
    }

    /// The unused chunks.
    ///
    /// # Safety
    /// Only chunks of [`Self::SHAPE`] are added, and only once the base is one.
    pub unsafe fn spare(&mut self) -> &mut Chunks {
        &mut self.spare
    }

    /// Moves the items to a new base, and stops using the old one.
    ///
    /// # Safety
    /// The memory is the heap's alone from now on, and is aligned for the items. It is no larger
    /// than a chunk, and no smaller than the old base, which is all the memory that the heap has.
    pub unsafe fn relocate(&mut self, base: NonNull<u8>, bytes: usize) {
        let old = std::mem::replace(&mut self.first, base.as_ptr().cast());
        let len = self.end + self.refused - ROOT;
        if len > 0 {
            // SAFETY: the new base is other memory, with room for all that the old one has.
            unsafe { ptr::copy_nonoverlapping(old.add(ROOT), self.first.add(ROOT), len) };
        }
        self.room = bytes.checked_div(size_of::<(K, V)>()).unwrap_or(bytes).min(Self::PER_CHUNK);
    }

    /// `report` is told of each pointer that is loaded on the way.
    ///
    /// # Safety
    /// `position < room`.
    #[inline]
    pub(super) unsafe fn find(
        &self,
        position: usize,
        report: impl Fn(*const usize),
    ) -> *mut (K, V) {
        // SAFETY: `grow` has filled in the way to each of the chunks.
        unsafe {
            if position < Self::PER_CHUNK {
                return self.first.add(position);
            }
            let index = position / Self::PER_CHUNK - 1;
            let table = self.directory.add(index / Self::PER_TABLE);
            report(table.cast());
            let chunk = (*table).add(index % Self::PER_TABLE);
            report(chunk.cast());
            (*chunk).add(position % Self::PER_CHUNK)
        }
    }

    /// Makes sure that [`Self::open_place`] has room, if the spare chunks allow it.
    #[inline]
    pub fn make_room(&mut self) -> bool {
        self.end + self.refused < self.room || self.grow().is_some()
    }

    #[cold]
    fn grow(&mut self) -> Option<()> {
        let index = (self.room / Self::PER_CHUNK).checked_sub(1)?;
        let needs_table = index.is_multiple_of(Self::PER_TABLE);
        let needed = 1 + usize::from(needs_table) + usize::from(index == 0);
        if self.spare.len() < needed {
            return None;
        }
        assert!(index / Self::PER_TABLE < Self::PER_TABLE, "a slot holds at most 4 TiB");
        if index == 0 {
            self.directory = self.spare.pop()?.as_ptr().cast();
        }
        // SAFETY: the directory and each table have room for `PER_TABLE` pointers.
        unsafe {
            let table = self.directory.add(index / Self::PER_TABLE);
            if needs_table {
                table.write(self.spare.pop()?.as_ptr().cast());
            }
            (*table).add(index % Self::PER_TABLE).write(self.spare.pop()?.as_ptr().cast());
        }
        self.room += Self::PER_CHUNK;
        Some(())
    }

    /// Makes spares of the last chunks, for as long as that leaves room for `slack` more items.
    pub fn trim(&mut self, slack: usize) {
        while self.room >= (self.end + self.refused + slack).max(Self::PER_CHUNK) + Self::PER_CHUNK
        {
            self.room -= Self::PER_CHUNK;
            let index = self.room / Self::PER_CHUNK - 1;
            // SAFETY: this undoes `grow`, for a chunk without items.
            unsafe {
                let table = *self.directory.add(index / Self::PER_TABLE);
                let mut free = |chunk: *mut u8| self.spare.push(NonNull::new_unchecked(chunk));
                free((*table.add(index % Self::PER_TABLE)).cast());
                if index.is_multiple_of(Self::PER_TABLE) {
                    free(table.cast());
                }
                if index == 0 {
                    free(self.directory.cast());
                }
            }
        }
    }

    /// The same, with a margin that keeps a steady heap from growing and shrinking in turn.
    pub fn tidy(&mut self) {
        self.trim(Self::PER_CHUNK);
    }

    /// Whether refused items wait for [`Self::exhume`].
    pub fn has_refused(&self) -> bool {
        self.refused > 0
    }

    /// Moves items that [`Self::retain`] has refused to `refused`, as far as it has room.
    pub fn exhume(&mut self, refused: &mut Vec<(K, V)>) {
        while self.refused > 0 && refused.len() < refused.capacity() {
            self.refused -= 1;
            // SAFETY: the item is initialised, and the heap has forgotten it.
            refused.push(unsafe { self.find(self.end + self.refused, |_| ()).read() });
        }
    }

    /// Drops every item without comparing any. A panic of a drop is held back.
    pub fn drop_items(&mut self) {
        let end = std::mem::replace(&mut self.end, ROOT) + std::mem::take(&mut self.refused);
        if needs_drop::<(K, V)>() {
            // SAFETY: the items are initialised, and the heap has already forgotten them.
            (ROOT..end).for_each(|position| unsafe { drop_each(self.find(position, |_| ()), 1) });
        }
    }
}
