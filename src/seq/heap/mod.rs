//! The paper's sequential queue: an 8-ary heap whose groups of siblings are cache-aligned.
#![allow(unsafe_code)]

mod array;

use std::mem::needs_drop;
use std::ptr;

use super::judge::Judge;
use super::search::{Filter, Wanted, last_largest};
use crate::key::Sealed;
use crate::memory::Chunks;
use crate::observe::{self, Part};

const ARITY: usize = 8;
/// The root's position. It makes every group of siblings start at a multiple of the arity.
const ROOT: usize = ARITY - 1;

#[inline(always)]
fn parent(position: usize) -> usize {
    position / ARITY + ROOT - 1
}

/// The heap's array is cut into chunks, so that growing moves nothing once the base is one. It does
/// not drop its items; see [`Heap::drop_items`].
pub struct Heap<K, V> {
    /// The base, which holds the hot upper levels.
    first: *mut (K, V),
    /// Positions `ROOT..end` hold the heap's items.
    end: usize,
    /// So many positions after those hold items that [`Heap::retain`] has refused.
    refused: usize,
    /// Positions that can be reached. If they are more than the base's, they fill whole chunks.
    room: usize,
    /// Leads to chunk `i + 1` through `[i / PER_TABLE][i % PER_TABLE]`, if there is a second.
    directory: *mut *mut *mut (K, V),
    /// Unused chunks of [`Self::SHAPE`].
    spare: Chunks,
}

// SAFETY: the heap owns its chunks and the items in them.
unsafe impl<K: Send, V: Send> Send for Heap<K, V> {}

impl<K: Sealed, V> Heap<K, V> {
    /// # Safety
    /// As for [`Self::find`].
    #[inline]
    unsafe fn at(&self, position: usize) -> *mut (K, V) {
        // SAFETY: `position` is below the room.
        unsafe { self.find(position, |pointer| observe::read(Part::Heap, pointer, 1)) }
    }

    #[inline]
    pub fn peek(&self) -> Option<&K> {
        // SAFETY: the root is initialised, and lies in the first chunk.
        (self.end > ROOT).then(|| unsafe { &(*self.first.add(ROOT)).0 })
    }

    /// Opens the place for an item.
    ///
    /// # Safety
    /// [`Self::make_room`] has just succeeded, and the caller fills the place.
    #[inline]
    pub unsafe fn open_place(&mut self, key: &K) -> *mut (K, V) {
        // SAFETY: there is a free position after the refused items, and the first of them moves
        // there.
        unsafe {
            if self.refused > 0 {
                ptr::copy_nonoverlapping(self.at(self.end), self.at(self.end + self.refused), 1);
            }
            self.end += 1;
            self.raise_hole(self.end - 1, key)
        }
    }

    /// Moves a hole up to where `key` belongs.
    ///
    /// # Safety
    /// `position` is the one below `end` without an item.
    #[inline]
    unsafe fn raise_hole(&mut self, mut position: usize, key: &K) -> *mut (K, V) {
        // SAFETY: the same holds for `hole` throughout. Comparisons never unwind.
        unsafe {
            let mut hole = self.at(position);
            while position > ROOT {
                position = parent(position);
                let parent = self.at(position);
                observe::read(Part::Heap, parent, 1);
                if !key.sorts_before(&(*parent).0) {
                    break;
                }
                observe::write(Part::Heap, hole, 1);
                ptr::copy_nonoverlapping(parent, hole, 1);
                hole = parent;
            }
            observe::write(Part::Heap, hole, 1);
            hole
        }
    }

    /// Moves a hole down to where `key` belongs.
    ///
    /// # Safety
    /// As for [`Self::raise_hole`].
    #[inline]
    unsafe fn lower_hole(&mut self, mut position: usize, key: &K) -> *mut (K, V) {
        // SAFETY: as there. Siblings are adjacent.
        unsafe {
            let mut hole = self.at(position);
            loop {
                let first = (position - ROOT + 1) * ARITY;
                if first >= self.end {
                    break;
                }
                let (children, count) = (self.at(first), ARITY.min(self.end - first));
                observe::read(Part::Heap, children, count);
                let best = Self::best_of(std::slice::from_raw_parts(children, count));
                if !(*children.add(best)).0.sorts_before(key) {
                    break;
                }
                observe::write(Part::Heap, hole, 1);
                ptr::copy_nonoverlapping(children.add(best), hole, 1);
                (position, hole) = (first + best, children.add(best));
            }
            observe::write(Part::Heap, hole, 1);
            hole
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<(K, V)> {
        // SAFETY: the root has an item.
        (self.end > ROOT).then(|| unsafe { self.remove(ROOT) })
    }

    #[inline]
    pub fn pop_wanted(&mut self, wanted: &Wanted<'_, K>) -> Option<(K, V)> {
        let (_, position) = self.search(wanted)?;
        // SAFETY: the item has just been found there.
        Some(unsafe { self.remove(position) })
    }

    #[inline]
    pub fn pop_worst(&mut self, filter: Filter<'_, K>) -> Option<(K, V)> {
        let (_, position) = self.worst(filter)?;
        // SAFETY: the item has just been found there.
        Some(unsafe { self.remove(position) })
    }

    /// # Safety
    /// `position` has an item.
    #[inline(always)]
    unsafe fn remove(&mut self, position: usize) -> (K, V) {
        self.end -= 1;
        // SAFETY: the last item fills the hole, and the last refused one fills its place in turn.
        unsafe {
            let (place, last) = (self.at(position), self.at(self.end));
            observe::read(Part::Heap, place, 1);
            let item = place.read();
            if position < self.end {
                observe::read(Part::Heap, last, 1);
                let key = &(*last).0;
                let hole = if position > ROOT && key.sorts_before(&(*self.at(parent(position))).0) {
                    self.raise_hole(position, key)
                } else {
                    self.lower_hole(position, key)
                };
                ptr::copy_nonoverlapping(last, hole, 1);
            }
            if self.refused > 0 {
                ptr::copy_nonoverlapping(self.at(self.end + self.refused), last, 1);
            }
            item
        }
    }

    /// Every key, with its position.
    fn keys(&self) -> impl DoubleEndedIterator<Item = (&K, usize)> {
        // SAFETY: these positions have items.
        (ROOT..self.end).map(|position| (unsafe { &(*self.at(position)).0 }, position))
    }

    /// A largest key that passes the `filter`, and its position.
    pub fn worst(&self, filter: Filter<'_, K>) -> Option<(&K, usize)> {
        last_largest(self.keys(), filter)
    }

    /// A smallest wanted key, and its position.
    pub fn search(&self, wanted: &Wanted<'_, K>) -> Option<(&K, usize)> {
        wanted.first_of(self.keys())
    }

    /// Sets the items that the judge refuses aside, for [`Self::exhume`] if they need a drop.
    pub fn retain(&mut self, judge: &mut Judge<impl FnMut(&K, &V) -> bool>) {
        let mut kept = ROOT;
        // SAFETY: the positions have items. While the order is restored, one at a time is taken
        // out, and fills the hole that it has left.
        unsafe {
            for position in ROOT..self.end {
                let item = self.at(position);
                if judge.keeps(&*item) {
                    if kept < position {
                        ptr::swap_nonoverlapping(item, self.at(kept), 1);
                    }
                    kept += 1;
                }
            }
            let refused = std::mem::replace(&mut self.end, kept) - kept;
            self.refused += if needs_drop::<(K, V)>() { refused } else { 0 };
            for position in
                (ROOT..kept.div_ceil(ARITY) + ROOT - 1).rev().take_while(|_| refused > 0)
            {
                let item = self.at(position).read();
                self.lower_hole(position, &item.0).write(item);
            }
        }
    }

    #[inline]
    fn best_of(siblings: &[(K, V)]) -> usize {
        let better = |a: usize, b: usize| {
            std::hint::select_unpredictable(siblings[b].0.sorts_before(&siblings[a].0), b, a)
        };
        if siblings.len() == ARITY {
            better(better(better(0, 1), better(2, 3)), better(better(4, 5), better(6, 7)))
        } else {
            (1..siblings.len()).fold(0, better)
        }
    }
}
