//! Finding one item, and taking it out. Neighbours that then fit in one block are joined, so blocks stay
//! half full on average however many items are cancelled.

use std::ptr;

use super::sort::smallest_to_start;
use super::{Leaves, MAX_HEIGHT};
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::seq::tree::blocks::{Blocks, FANOUT, Link};
use crate::seq::tree::items::{close_gap, first_of, prefetch_all, worst_of};
use crate::seq::{Filter, Wanted};

/// The way to a leaf: the place of a child for each level of nodes, from the lowest up.
type Path = [u8; MAX_HEIGHT];

/// Where an item is, until the leaves change.
#[derive(Clone, Copy)]
pub struct Position {
    path: Path,
    index: usize,
}

impl<K: Sealed, V> Leaves<K, V> {
    /// The smallest wanted key, the oldest among equals.
    pub fn find(&self, wanted: &Wanted<'_, K>) -> Option<(&K, Position)> {
        if self.is_empty() {
            return None;
        }
        let mut path = Path::default();
        let places = &mut path[..self.height as usize];
        let found = match self.only_leaf(places, wanted) {
            Some(items) => first_of(items, wanted),
            // SAFETY: the root and the height belong together.
            None => unsafe { self.find_under(self.root, places, wanted) },
        };
        found.map(|(key, index)| (key, Position { path, index }))
    }

    /// Fills in the way to the one leaf that may have a wanted key, if the pivots tell which that is.
    /// The tree is not empty.
    fn only_leaf(&self, path: &mut [u8], wanted: &Wanted<'_, K>) -> Option<&[(K, V)]> {
        let (Wanted::Key(key), mut link) = (wanted, self.root) else { return None };
        // SAFETY: the root and the height belong together, and the walk ends at a leaf.
        unsafe {
            for below in (0..self.height).rev() {
                let place = Self::place_of(link, below, key);
                (path[below as usize], link) = (place as u8, link.children()[place]);
            }
            prefetch_all(Part::Leaves, link.block::<(K, V)>(), link.len());
            // If it starts with the key, earlier leaves may have that too.
            Self::smallest_under(link, 0).sorts_before(key).then(|| link.items())
        }
    }

    /// Fills in the way to the first leaf that has a wanted key, and gives the first of those. It is
    /// slower than a search by pivots, as it reads a leaf for each comparison.
    ///
    /// # Safety
    /// `link` is a link of the tree, with a level of nodes for each place in `path`.
    unsafe fn find_under(
        &self,
        link: Link,
        path: &mut [u8],
        wanted: &Wanted<'_, K>,
    ) -> Option<(&K, usize)> {
        // SAFETY: `link` has that many levels under it, so each of its children has one fewer.
        unsafe {
            let Some((chosen, below)) = path.split_last_mut() else {
                return first_of::<K, V>(link.items(), wanted);
            };
            let (children, height) = (link.children(), below.len() as u32);
            let earlier = children
                .partition_point(|&child| wanted.is_after(Self::smallest_under(child, height)));
            // The last of those may end with a wanted key, and the next may begin with one.
            (earlier.saturating_sub(1)..children.len().min(earlier + 1)).find_map(|place| {
                *chosen = place as u8;
                self.find_under(children[place], below, wanted)
            })
        }
    }

    /// The largest key that passes the `filter`, the newest among equals.
    pub fn worst(&self, filter: Filter<'_, K>) -> Option<(&K, Position)> {
        if self.is_empty() {
            return None;
        }
        let mut path = Path::default();
        // SAFETY: the root and the height belong together.
        let worst =
            unsafe { self.worst_under(self.root, &mut path[..self.height as usize], filter) };
        worst.map(|(key, index)| (key, Position { path, index }))
    }

    /// Fills in the way to the last leaf with a key that passes, and gives the worst of those.
    ///
    /// # Safety
    /// `link` is a link of the tree, with a level of nodes for each place in `path`.
    unsafe fn worst_under(
        &self,
        link: Link,
        path: &mut [u8],
        filter: Filter<'_, K>,
    ) -> Option<(&K, usize)> {
        // SAFETY: `link` has a level of nodes for each place in `path`, so each child has one fewer.
        unsafe {
            let Some((chosen, below)) = path.split_last_mut() else {
                return worst_of::<K, V>(link.items(), filter);
            };
            link.children().iter().enumerate().rev().find_map(|(place, &child)| {
                *chosen = place as u8;
                self.worst_under(child, below, filter)
            })
        }
    }

    /// # Safety
    /// There is an item at the position.
    pub unsafe fn place_at(&self, Position { path, index }: &Position) -> *mut (K, V) {
        let places = path[..self.height as usize].iter().rev();
        // SAFETY: the path has the place of a child for each level of nodes.
        let leaf = places.fold(self.root, |link, &at| unsafe { link.children()[usize::from(at)] });
        debug_assert!(*index < leaf.len());
        leaf.block::<(K, V)>().wrapping_add(*index)
    }

    /// Forgets one item, and says whether it was the first of all.
    ///
    /// # Safety
    /// There is an item at the position.
    pub unsafe fn forget(&mut self, Position { path, index }: &Position) -> bool {
        // SAFETY: the path leads from the root to a leaf with that item. A root without children is not
        // used again.
        unsafe {
            let (root, path) = (&mut self.root, &path[..self.height as usize]);
            let was_first = Self::forget_under(root, path, *index, &mut self.blocks);
            if self.root.len() == 0 {
                self.blocks.free_node(self.root);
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
                close_gap::<K, V>(link.block::<(K, V)>().add(index), link.len() - 1 - index);
                link.close::<(K, V)>(1);
                if index == 0 && link.len() > 0 {
                    let items = std::slice::from_raw_parts_mut(link.block(), link.len());
                    smallest_to_start::<K, V>(items);
                }
                return index == 0;
            };
            let (place, height) = (usize::from(place), below.len() as u32);
            let was_first = Self::forget_under(link.child(place), below, index, blocks);
            let child = *link.child(place);
            observe::write(Part::Nodes, link.child(place), 1);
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
                    observe::write(Part::Leaves, to.end::<(K, V)>(), from.len());
                    ptr::copy_nonoverlapping(
                        from.block::<(K, V)>(),
                        to.open(from.len()),
                        from.len(),
                    );
                } else {
                    from.copy_to::<K>(0..from.len(), to.node(), to.len());
                    to.grow(from.len());
                }
                needless = upper;
            }
            match height {
                0 => blocks.free_leaf(*parent.child(needless)),
                _ => blocks.free_node(*parent.child(needless)),
            }
            parent.remove::<K>(needless);
        }
    }
}
