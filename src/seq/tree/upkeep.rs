//! What a tree does beside pushing and popping: it takes and gives memory, and is filtered.

use std::alloc::Layout;
use std::mem::needs_drop;
use std::ptr::{self, NonNull};

use super::Tree;
use super::blocks::Blocks;
use super::items::{filter, move_into};
use super::leaves::Leaves;
use crate::key::Sealed;
use crate::memory::{ChunkShape, Chunks};
use crate::seq::judge::Judge;
use crate::seq::raw::drop_each;

impl<K, V> Tree<K, V> {
    pub const SHAPE: ChunkShape = Blocks::<K, V>::SHAPE;

    /// Enough chunks, beside the base, for `items` in whatever order they come.
    pub fn chunks_for(items: usize) -> usize {
        Blocks::<K, V>::chunks_for(items)
    }

    /// The unused chunks. It is `Some` at least if the base is a chunk.
    ///
    /// # Safety
    /// Only chunks of [`Self::SHAPE`] are added, and only once the base will not be replaced.
    pub unsafe fn spare(&mut self) -> Option<&mut Chunks> {
        // SAFETY: the added chunks have that shape.
        self.leaves_mut().map(|leaves| unsafe { leaves.spare() })
    }

    /// Whether refused items wait for [`Self::exhume`].
    pub fn has_refused(&self) -> bool {
        self.leaves().is_some_and(Leaves::has_refused)
    }

    /// Moves items that [`Self::retain`] has refused to `refused`, as far as it has room.
    pub fn exhume(&mut self, refused: &mut Vec<(K, V)>) {
        if let Some(leaves) = self.leaves_mut() {
            leaves.exhume(refused);
        }
    }

    /// Whether [`Self::retain`] can keep refused items in the tree's own memory.
    pub fn can_bury(&self) -> bool {
        self.leaves().is_some_and(Leaves::can_bury)
    }

    /// Whether it has memory for leaves, and has added none since this was last asked.
    pub fn has_stayed_shallow(&mut self) -> bool {
        !std::mem::take(&mut self.was_deep) && self.leaves.is_some()
    }

    /// Forgets its memory. It has no items.
    pub fn reset(&mut self) {
        *self = Self::new(self.kernel);
    }

    /// Drops every item without comparing any. A panic of a drop is held back. A `retain` always
    /// empties the grave, so that has none.
    pub fn drop_items(&mut self) {
        let mut old = std::mem::replace(self, Self::new(self.kernel));
        if needs_drop::<(K, V)>() {
            // SAFETY: these are the initialised items, and the tree has already forgotten them.
            unsafe {
                drop_each(old.front.first(), old.front.len());
                drop_each(old.buffer(), old.buffered as usize);
            }
            old.leaves_mut().into_iter().for_each(Leaves::drop_items);
        }
    }
}

impl<K: Sealed, V> Tree<K, V> {
    /// Moves everything to a new base, and stops using the old one.
    ///
    /// # Safety
    /// The memory is the tree's alone from now on, and is aligned for the items. It is no smaller
    /// and no less aligned than the old base, which is all the memory that the tree has.
    pub unsafe fn relocate(&mut self, base: NonNull<u8>, layout: Layout) {
        const { assert!(size_of::<Leaves<K, V>>() <= Blocks::<K, V>::FRONT_AT) };
        let has_leaves =
            layout.size() >= Blocks::<K, V>::SMALLEST_BASE && layout.align() >= Self::SHAPE.align;
        // SAFETY: the new base is the tree's alone, and is aligned for the items. Each part has at
        // least the room that it had.
        unsafe {
            if !has_leaves {
                let room = layout.size().checked_div(size_of::<(K, V)>()).unwrap_or(usize::MAX);
                let room = room.min(Self::FRONT_ROOM);
                // The free half keeps slides rare.
                let most = if room < Self::FRONT_ROOM { room.div_ceil(2) } else { Self::FLAT };
                return self.front.relocate(base.as_ptr().cast(), room, most);
            }
            let mut leaves = Leaves::new(self.kernel, Blocks::new(base.as_ptr(), layout.size()));
            if let Some(old) = self.leaves_mut() {
                leaves.adopt(old);
            }
            let (buffer, places) = (self.buffer(), base.add(Blocks::<K, V>::FRONT_AT));
            self.front.relocate(places.as_ptr().cast(), Self::FRONT_ROOM, Self::FRONT);
            ptr::copy_nonoverlapping(buffer, self.buffer(), self.buffered as usize);
            base.cast().write(leaves);
            self.leaves = Some(base.cast());
        }
        self.set_buffered(self.buffered.into());
        self.update_limit();
    }

    /// Removes the items that the judge refuses.
    ///
    /// # Safety
    /// The items need no drop, or `refused` has room for all of them, or it
    /// has room for a chunk of them, the base is a chunk, and [`Self::can_bury`].
    pub unsafe fn retain(
        &mut self,
        judge: &mut Judge<impl FnMut(&K, &V) -> bool>,
        refused: &mut Vec<(K, V)>,
    ) {
        // SAFETY: a refused item needs no drop, or there is room for it in `refused` or the grave. A
        // chunk is larger than the front and the buffer, and neither has more than 255 items.
        unsafe {
            let mut refuse = |item| move_into(refused, item);
            let (kept, _) =
                filter::<K, V, 255>(self.front.first(), self.front.len(), judge, &mut refuse);
            self.front.truncate(kept);
            let (kept, _) =
                filter::<K, V, 255>(self.buffer(), self.buffered as usize, judge, &mut refuse);
            self.set_buffered(kept);
            if let Some(leaves) = self.leaves_mut() {
                leaves.sift(judge, refused, false);
            }
        }
        self.settle();
        self.expose(0);
    }

    /// Fills the leaves, and moves them into as few chunks as they fit in.
    pub fn pack(&mut self) {
        let Some(leaves) = self.leaves_mut() else { return };
        leaves.pack();
        self.settle();
    }

    /// Takes a bounded step towards emptying chunks, if they are mostly unused.
    pub fn tidy(&mut self) {
        if self.leaves_mut().is_some_and(Leaves::tidy) {
            self.update_limit();
        }
    }
}
