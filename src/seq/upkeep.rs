//! How a [`Seq`] takes memory and gives it back, and how it is filtered. All of it runs under the
//! slot's lock, so none of it allocates or frees.

use std::alloc::Layout;
use std::mem::needs_drop;

use super::heap::Heap;
use super::judge::Judge;
use super::{Other, Seq};
use crate::key::Sealed;
use crate::memory::{Chunks, Need, Parcel, SPARE_CHUNKS};

/// Upkeep comes this often while a chunk's worth of items is popped, and each time can return one
/// chunk to the system. More often would return memory sooner after a burst, and with it the memory
/// of a load that only pauses.
const UPKEEPS_PER_CHUNK: usize = 8;

/// What [`Seq::retain`] lacks.
pub enum Shortage {
    /// Resident room for this many refused items.
    Refused(usize),
    Memory(Need),
}

impl<K: Sealed, V> Seq<K, V> {
    /// What to [`fetch`](super::Store::fetch) for a queue that has no room.
    pub fn need(&self) -> Need {
        self.holding.need(match self.other {
            None => Layout::new::<(K, V)>(),
            Some(_) => Heap::<K, V>::SMALLEST_BASE,
        })
    }

    /// Takes what is still of use in `parcel`, and leaves there the memory that this replaces.
    pub fn supply(&mut self, parcel: &mut Parcel) {
        // SAFETY: the holding offers only a larger base, and only while it has no chunks. It takes
        // parcels of its own store alone, which were fetched for this structure.
        let chunks = self.holding.accept(parcel, |base, layout| unsafe {
            match &mut self.other {
                None => self.tree.relocate(base, layout),
                Some(Other::Heap(heap)) => heap.relocate(base, layout.size()),
                Some(Other::Custom(_)) => {}
            }
        });
        // SAFETY: the holding gives chunks of the right shape, once the base is one.
        if let Some(spare) = unsafe { self.spare() } {
            spare.append(chunks);
        }
    }

    /// # Safety
    /// Only chunks from the holding are added.
    unsafe fn spare(&mut self) -> Option<&mut Chunks> {
        // SAFETY: the holding's chunks have the structure's shape, and come only once the base is one.
        unsafe {
            match &mut self.other {
                None => self.tree.spare(),
                Some(Other::Heap(heap)) => Some(heap.spare()),
                Some(Other::Custom(_)) => None,
            }
        }
    }

    /// Takes the unused chunks, but for `kept` of them.
    fn take_spare(&mut self, kept: usize) -> Chunks {
        // SAFETY: no other chunks are added.
        let Some(spare) = (unsafe { self.spare() }) else { return Chunks::default() };
        let kept = spare.split_off(kept);
        std::mem::replace(spare, kept)
    }

    /// Whether [`Self::take_surplus`] is due. Ask after anything that removes items.
    ///
    /// It is also due every so many pops, which is how the arenas tell the time.
    #[inline(always)]
    pub fn has_surplus(&self) -> bool {
        self.tree.until_upkeep <= 0
    }

    pub(super) fn postpone_upkeep(&mut self) {
        let per_chunk = self.holding.chunk_bytes() / size_of::<(K, V)>().max(size_of::<u32>());
        self.tree.until_upkeep = per_chunk.div_ceil(UPKEEPS_PER_CHUNK) as i32;
    }

    /// Gives up unused memory. Dropping the parcel never waits for another thread, and returns at
    /// most one chunk to the system.
    #[cold]
    pub fn take_surplus(&mut self) -> Parcel {
        self.postpone_upkeep();
        if self.tree.has_stayed_shallow() && self.len == 0 && self.holding.is_on_heap() {
            return self.give_up_unused();
        }
        match &mut self.other {
            Some(Other::Heap(heap)) => heap.tidy(),
            _ => self.tree.tidy(),
        }
        let chunks = self.take_spare(SPARE_CHUNKS);
        // SAFETY: spare chunks came from the holding, and are unused.
        unsafe { self.holding.surplus(chunks) }
    }

    /// Packs the items in place, and gives up all the memory that this frees.
    pub fn shrink(&mut self) -> Parcel {
        match &mut self.other {
            Some(Other::Heap(heap)) => heap.trim(0),
            _ => self.tree.pack(),
        }
        self.give_up_unused()
    }

    /// Gives up the spare chunks, and the base too if there is no item.
    fn give_up_unused(&mut self) -> Parcel {
        let chunks = self.take_spare(0);
        if self.len > 0 || self.has_refused() {
            // SAFETY: spare chunks came from the holding, and are unused.
            return unsafe { self.holding.surplus(chunks) };
        }
        self.tree.reset();
        if let Some(Other::Heap(heap)) = &mut self.other {
            *heap = Heap::new();
        }
        self.postpone_upkeep();
        // SAFETY: as above, and the structure has forgotten its base.
        unsafe { self.holding.everything(chunks) }
    }

    /// Removes the items that `keep` refuses, in place, and says how many. Those that need a drop
    /// go to the spare room of `refused`, or else wait for [`Self::exhume`].
    ///
    /// If `keep` panics, the panic is held back, and that item and all later ones stay.
    ///
    /// # Errors
    /// If something must be fetched first. Nothing has changed then.
    pub fn retain(
        &mut self,
        keep: impl FnMut(&K, &V) -> bool,
        refused: &mut Vec<(K, V)>,
    ) -> Result<usize, Shortage> {
        if let Some(shortage) = self.shortage(refused.capacity() - refused.len()) {
            return Err(shortage);
        }
        let mut judge = Judge::new(keep);
        match &mut self.other {
            // SAFETY: nothing is short. A base on the heap holds at most a chunk of items.
            None => unsafe { self.tree.retain(&mut judge, refused) },
            Some(Other::Heap(heap)) => heap.retain(&mut judge),
            Some(Other::Custom(custom)) => {
                custom.retain(&mut judge, refused, &mut self.len);
                return Ok(judge.refused());
            }
        }
        let removed = judge.refused();
        self.len -= removed;
        Ok(removed)
    }

    /// What a `retain` lacks, given `room` for refused items.
    fn shortage(&self, room: usize) -> Option<Shortage> {
        let per_chunk = self.holding.chunk_bytes().checked_div(size_of::<(K, V)>());
        let wanted = match self.other {
            Some(Other::Custom(_)) => self.len,
            _ if !needs_drop::<(K, V)>() => return None,
            _ => self.len.min(per_chunk.unwrap_or(usize::MAX)),
        };
        if room < wanted {
            return Some(Shortage::Refused(wanted));
        }
        let is_short = room < self.len && self.other.is_none() && !self.tree.can_bury();
        is_short.then(|| Shortage::Memory(self.need()))
    }

    /// Whether refused items wait for [`Self::exhume`].
    pub fn has_refused(&self) -> bool {
        match &self.other {
            Some(Other::Heap(heap)) => heap.has_refused(),
            _ => self.tree.has_refused(),
        }
    }

    /// Moves items that [`Self::retain`] has refused to the spare room of `refused`.
    pub fn exhume(&mut self, refused: &mut Vec<(K, V)>) {
        match &mut self.other {
            Some(Other::Heap(heap)) => heap.exhume(refused),
            _ => self.tree.exhume(refused),
        }
    }
}
