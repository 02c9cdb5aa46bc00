//! Taking one item out, wherever it is. Neighbours that then fit in one block are joined, so blocks
//! stay half full on average however many items are cancelled.

use std::ptr;

use super::Tree;
use super::blocks::Blocks;
use super::items::close_gap;
use super::leaves::{Leaves, MAX_HEIGHT};
use super::node::{FANOUT, Link};
use super::sift::smallest_to_start;
use crate::key::Sealed;
use crate::sync::hook::Part;

/// The way to a leaf: the place of a child for each level of nodes, from the lowest up.
pub type Path = [u8; MAX_HEIGHT];

/// Where an item is, until the tree changes.
#[derive(Clone, Copy)]
pub enum Spot {
    Front(usize),
    Buffer(usize),
    Leaf(Path, usize),
}

impl<K: Sealed, V> Tree<K, V> {
    /// # Safety
    /// There is an item at the spot.
    pub unsafe fn remove(&mut self, spot: Spot) -> (K, V) {
        // SAFETY: the spot has an item, so one in a leaf implies leaves. The item is read, and then
        // forgotten.
        unsafe {
            let place = match spot {
                Spot::Front(index) => self.front.first().add(index),
                Spot::Buffer(index) => self.buffer().add(index),
                Spot::Leaf(path, index) => {
                    self.leaves().unwrap_unchecked().leaf_on(&path).block::<(K, V)>().add(index)
                }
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
                    Part::Front.write::<K>(self.front.first(), index + 1);
                    ptr::copy(self.front.first(), self.front.first().add(1), index);
                    self.forget_first(1);
                }
                Spot::Front(index) => {
                    self.front.truncate(self.front.len() - 1);
                    close_gap(place, self.front.len() - index);
                }
                Spot::Buffer(index) => {
                    self.buffered -= 1;
                    close_gap(place, self.buffered as usize - index);
                }
                Spot::Leaf(path, index) => {
                    if self.leaves_mut().unwrap_unchecked().forget(&path, index) {
                        self.settle();
                    }
                }
            }
        }
    }
}

impl<K: Sealed, V> Leaves<K, V> {
    /// # Safety
    /// The path leads to a leaf.
    unsafe fn leaf_on(&self, path: &Path) -> Link {
        let places = path[..self.height as usize].iter().rev();
        // SAFETY: the path has the place of a child for each level of nodes.
        places.fold(self.root, |link, &place| unsafe { link.children()[usize::from(place)] })
    }

    /// Forgets one item, and says whether it was the first of all.
    ///
    /// # Safety
    /// The path leads to a leaf with an item at `index`.
    unsafe fn forget(&mut self, path: &Path, index: usize) -> bool {
        // SAFETY: the path leads from the root to a leaf with that item. A root without children is not
        // used again.
        unsafe {
            let (root, path) = (&mut self.root, &path[..self.height as usize]);
            let was_first = Self::forget_under(root, path, index, &mut self.blocks);
            if self.root.len() == 0 {
                self.blocks.free_node(self.root.node());
            }
            self.lower_root();
            was_first
        }
    }

    /// The same under `link`, whose block is the caller's to free if that leaves it empty.
    ///
    /// # Safety
    /// `path` leads from `link` to a leaf with an item at `index`.
    unsafe fn forget_under(
        link: &mut Link,
        path: &[u8],
        index: usize,
        blocks: &mut Blocks<K, V>,
    ) -> bool {
        // SAFETY: the rest of the path leads from the child to a leaf with that item.
        unsafe {
            let Some((&place, below)) = path.split_last() else {
                link.shrink(1);
                close_gap::<K, V>(link.block::<(K, V)>().add(index), link.len() - index);
                if index == 0 && link.len() > 0 {
                    let items = std::slice::from_raw_parts_mut(link.block(), link.len());
                    smallest_to_start::<K, V>(items);
                }
                return index == 0;
            };
            let (place, height) = (usize::from(place), below.len() as u32);
            let was_first = Self::forget_under(link.child(place), below, index, blocks);
            let child = *link.child(place);
            Part::Nodes.write::<K>(link.child(place), 1);
            if was_first && child.len() > 0 {
                link.set_pivot(place, Self::smallest_under(child, height));
            }
            Self::join_sparse(link, place, height, blocks);
            was_first && place == 0
        }
    }

    /// Frees the child at `place` if it is empty, or joins it and a neighbour if they fit in one.
    ///
    /// # Safety
    /// `parent` leads to a node with that child, which has `height` levels of nodes from it down.
    unsafe fn join_sparse(parent: &mut Link, place: usize, height: u32, blocks: &mut Blocks<K, V>) {
        // SAFETY: the parent has the child at `place`, and `upper` is below its length. The lower block
        // has room for what the upper one has, which is then unlinked and freed.
        unsafe {
            let room = if height == 0 { Self::LEAF } else { FANOUT };
            let mut needless = place;
            if parent.child(place).len() > 0 {
                let fits = |&upper: &usize| {
                    parent.child(upper - 1).len() + parent.child(upper).len() <= room
                };
                let Some(upper) = (place.max(1)..parent.len().min(place + 2)).find(fits) else {
                    return;
                };
                let (from, to) = (*parent.child(upper), parent.child(upper - 1));
                if height == 0 {
                    Part::Leaves.write::<K>(to.end::<(K, V)>(), from.len());
                    ptr::copy_nonoverlapping(from.block::<(K, V)>(), to.end(), from.len());
                } else {
                    from.copy_to::<K>(0..from.len(), to.node(), to.len());
                }
                to.grow(from.len());
                needless = upper;
            }
            match height {
                0 => blocks.free_leaf(parent.child(needless).block()),
                _ => blocks.free_node(parent.child(needless).node()),
            }
            parent.remove::<K>(needless);
        }
    }
}
