//! Taking out one item that is not the first: one with a wanted key, or the worst.

use std::ptr;

use super::Tree;
use super::items::{close_gap, first_of, worst_of};
use super::leaves::Position;
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::seq::{Filter, Wanted};

/// Where an item is, until the tree changes.
#[derive(Clone, Copy)]
enum Spot {
    Front(usize),
    Buffer(usize),
    Leaf(Position),
}

impl<K: Sealed, V> Tree<K, V> {
    pub fn peek_wanted(&self, wanted: &Wanted<'_, K>) -> Option<&K> {
        Some(self.find(wanted)?.0)
    }

    #[inline]
    pub fn pop_wanted(&mut self, wanted: &Wanted<'_, K>) -> Option<(K, V)> {
        let (_, spot) = self.find(wanted)?;
        // SAFETY: the item has just been found there.
        Some(unsafe { self.remove(spot) })
    }

    pub fn peek_worst(&self, filter: Filter<'_, K>) -> Option<&K> {
        Some(self.worst(filter)?.0)
    }

    #[inline]
    pub fn pop_worst(&mut self, filter: Filter<'_, K>) -> Option<(K, V)> {
        let (_, spot) = self.worst(filter)?;
        // SAFETY: the item has just been found there.
        Some(unsafe { self.remove(spot) })
    }

    /// The smallest wanted key, the oldest among equals, and where it is. Of equal keys the front has
    /// the oldest, and the buffer the newest.
    fn find(&self, wanted: &Wanted<'_, K>) -> Option<(&K, Spot)> {
        let front = self.front.items();
        if !wanted.is_after(&front.last()?.0) {
            let index = front.partition_point(|(key, _)| wanted.is_after(key));
            let (key, _) = front.get(index)?;
            return wanted.has(key).then_some((key, Spot::Front(index)));
        }
        let in_leaf = self.leaves().and_then(|leaves| leaves.find(wanted));
        let in_leaf = in_leaf.map(|(key, position)| (key, Spot::Leaf(position)));
        if in_leaf.is_some() && matches!(wanted, Wanted::Key(_)) {
            return in_leaf;
        }
        let in_buffer = first_of(self.buffered_items(), wanted)
            .filter(|(key, _)| in_leaf.is_none_or(|(older, _)| key.sorts_before(older)));
        in_buffer.map(|(key, index)| (key, Spot::Buffer(index))).or(in_leaf)
    }

    /// The largest key that passes the `filter`, the newest among equals, and where it is.
    fn worst(&self, filter: Filter<'_, K>) -> Option<(&K, Spot)> {
        let in_leaf = self.leaves().and_then(|leaves| leaves.worst(filter));
        let in_leaf = in_leaf.map(|(key, position)| (key, Spot::Leaf(position)));
        let in_buffer = worst_of(self.buffered_items(), filter)
            .filter(|(key, _)| in_leaf.is_none_or(|(older, _)| !key.sorts_before(older)));
        in_buffer.map(|(key, index)| (key, Spot::Buffer(index))).or(in_leaf).or_else(|| {
            let front = self.front.items();
            let index = front.iter().rposition(|(key, _)| filter(key))?;
            Some((&front[index].0, Spot::Front(index)))
        })
    }

    /// # Safety
    /// There is an item at the spot.
    unsafe fn remove(&mut self, spot: Spot) -> (K, V) {
        // SAFETY: the spot has an item, so one in a leaf implies leaves. The item is read, and then
        // forgotten.
        unsafe {
            let place = match spot {
                Spot::Front(index) => self.front.first().add(index),
                Spot::Buffer(index) => self.buffer().add(index),
                Spot::Leaf(position) => self.leaves().unwrap_unchecked().place_at(&position),
            };
            let item = place.read();
            self.forget(spot, place);
            item
        }
    }

    /// # Safety
    /// `place` is that of the item at the spot, which has been moved out.
    unsafe fn forget(&mut self, spot: Spot, place: *mut (K, V)) {
        self.routed = 0;
        // SAFETY: `place` lies in the part that the spot names. The items on one side of the gap close
        // it.
        unsafe {
            match spot {
                Spot::Front(index) if 2 * index < self.front.len() => {
                    observe::write(Part::Front, self.front.first(), index + 1);
                    ptr::copy(self.front.first(), self.front.first().add(1), index);
                    self.forget_first(1);
                }
                Spot::Front(index) => {
                    close_gap(place, self.front.len() - 1 - index);
                    self.front.truncate(self.front.len() - 1);
                }
                Spot::Buffer(index) => {
                    let left = usize::from(self.buffered) - 1;
                    close_gap(place, left - index);
                    self.set_buffered(left);
                }
                Spot::Leaf(position) => {
                    if self.leaves_mut().unwrap_unchecked().forget(&position) {
                        self.settle();
                    }
                }
            }
        }
    }
}
