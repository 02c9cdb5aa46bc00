//! Passes over all of a tree's leaves: to filter, pack, move or drop them. None takes memory in
//! proportion to the items.

use std::mem::replace;
use std::ptr;

use super::Leaves;
use super::sort::smallest_to_start;
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::seq::judge::Judge;
use crate::seq::kernel::SORT_WIDTH;
use crate::seq::raw::drop_each;
use crate::seq::tree::blocks::{Blocks, Link};
use crate::seq::tree::items::{filter, move_into, move_ranks, prefetch_all};

/// A pass fetches the leaf this far ahead. Leaves lie apart, so nearer would wait for memory.
const LOOKAHEAD: usize = 8;

impl<K, V> Leaves<K, V> {
    /// Whether refused items wait for [`Self::exhume`].
    pub fn has_refused(&self) -> bool {
        !self.grave.is_empty()
    }

    /// Moves items that [`Self::sift`] has refused to `refused`, as far as it has room.
    pub fn exhume(&mut self, refused: &mut Vec<(K, V)>) {
        // SAFETY: the grave is in these blocks.
        unsafe { self.grave.exhume(&mut self.blocks, refused) };
    }

    /// Whether [`Self::sift`] can put any number of items in the grave. The kept and the refused
    /// each end in a block that is not full, and each may be one more ahead of those freed. The kept
    /// also have a node that is not full on every level.
    pub fn can_bury(&self) -> bool {
        self.blocks.has_room(4, self.height as usize + 4)
    }

    /// Drops the items of every leaf, and holds back their panics. The leaves stay taken.
    pub fn drop_items(&mut self) {
        // SAFETY: these are a leaf's initialised items, and the tree has forgotten the leaf.
        self.unlink_all(drop, &mut |_, leaf| unsafe {
            drop_each::<(K, V)>(leaf.block(), leaf.len())
        });
    }

    /// Empties the tree, and hands each leaf in turn to `visit`. Each is handed to
    /// `fetch` a little earlier. A node is free before its leaves are visited, so linking them
    /// again with [`Self::link_last`] takes no memory.
    fn unlink_all(&mut self, fetch: fn(Link), visit: &mut dyn FnMut(&mut Self, Link)) {
        let (root, height) = (replace(&mut self.root, Link::NULL), replace(&mut self.height, 0));
        let (mut coming, mut count) = ([None; LOOKAHEAD], 0);
        let pass_on: &mut dyn FnMut(&mut Self, Option<Link>) =
            &mut |tree: &mut Self, next: Option<Link>| {
                if let Some(leaf) = next {
                    fetch(leaf);
                }
                if let Some(leaf) = replace(&mut coming[count % LOOKAHEAD], next) {
                    visit(tree, leaf);
                }
                count += 1;
            };
        if height > 0 {
            // SAFETY: the root and the height belong together, and the tree has forgotten them.
            unsafe { self.unlink_under(root, height, pass_on) };
        }
        for _ in 0..LOOKAHEAD {
            pass_on(self, None);
        }
    }

    /// # Safety
    /// `link` is the only link to a node, which has `height - 1` levels of nodes under it.
    unsafe fn unlink_under(
        &mut self,
        link: Link,
        height: u32,
        visit: &mut dyn FnMut(&mut Self, Option<Link>),
    ) {
        // SAFETY: the node has no other link, and each child has one level fewer under it.
        unsafe {
            let children = (*link.node()).children;
            self.blocks.free_node(link);
            for &child in &children[..link.len()] {
                if height > 1 {
                    self.unlink_under(child, height - 1, visit);
                } else {
                    visit(self, Some(child));
                }
            }
        }
    }
}

impl<K: Sealed, V> Leaves<K, V> {
    /// Moves all leaves of `old` to this tree.
    ///
    /// # Safety
    /// This tree is empty, and has as many free leaves and nodes as `old` uses.
    pub unsafe fn adopt(&mut self, old: &mut Self) {
        debug_assert!(self.is_empty() && !old.has_refused());
        old.unlink_all(drop, &mut |_, leaf| {
            let mut copy = self.blocks.leaf();
            observe::write(Part::Leaves, copy.block::<(K, V)>(), leaf.len());
            // SAFETY: this tree has as many free blocks as the old one uses. The old leaf is forgotten.
            unsafe {
                ptr::copy_nonoverlapping(leaf.block::<(K, V)>(), copy.open(leaf.len()), leaf.len());
                self.link_last(copy);
            }
        });
    }

    /// Removes the items that the judge refuses, and joins neighbours that fit in one leaf. With
    /// `pack`, it fills every leaf but the last.
    ///
    /// # Safety
    /// What it refuses needs no drop, or fits in `refused`, or else
    /// [`Self::can_bury`].
    pub unsafe fn sift(
        &mut self,
        judge: &mut Judge<impl FnMut(&K, &V) -> bool>,
        refused: &mut Vec<(K, V)>,
        pack: bool,
    ) {
        // Leaves that the grave has taken, less those that were freed. Packing pays them back.
        let mut debt = 0isize;
        let fetch = |leaf: Link| prefetch_all(Part::Leaves, leaf.block::<(K, V)>(), leaf.len());
        self.unlink_all(fetch, &mut |tree, mut leaf| {
            let block = leaf.block::<(K, V)>();
            // SAFETY: a refused item needs no drop, or there is room for it in `refused` or the grave.
            // The leaf is ours alone. Each of its items is refused, or moves to free places of the last
            // leaf, or is linked again.
            unsafe {
                let (len, kept_first) =
                    filter::<K, V, SORT_WIDTH>(block, leaf.len(), judge, |item| {
                        if refused.len() < refused.capacity() {
                            return move_into(refused, item);
                        }
                        let (place, took_leaf) = tree.grave.open_place(&mut tree.blocks);
                        ptr::copy_nonoverlapping(item, place, 1);
                        debt += isize::from(took_leaf);
                    });
                leaf.close::<(K, V)>(leaf.len() - len);
                let room = if tree.is_empty() { 0 } else { Self::LEAF - tree.last_link().len() };
                if len <= room {
                    if len > 0 {
                        ptr::copy_nonoverlapping(block, tree.last_link().open(len), len);
                    }
                    debt -= 1;
                    return tree.blocks.free_leaf(leaf);
                }
                if !kept_first {
                    smallest_to_start(std::slice::from_raw_parts_mut(block, len));
                }
                if room > 0 && (pack || debt > 0) {
                    let items = std::slice::from_raw_parts(block, len);
                    let order = tree.order(items);
                    move_ranks(items, order.as_ref(), 0..room, tree.last_link().open(room));
                    move_ranks(items, order.as_ref(), room..len, tree.scratch.open(len - room));
                    std::mem::swap(&mut leaf, &mut tree.scratch);
                    tree.scratch.close::<(K, V)>(len);
                }
                tree.link_last(leaf);
            }
        });
    }

    /// Fills the leaves, and moves them into as few chunks as they fit in.
    pub fn pack(&mut self) {
        // SAFETY: nothing is refused.
        unsafe { self.sift(&mut Judge::new(|_: &K, _: &V| true), &mut Vec::new(), true) };
        self.gathered.fill(0);
        while !self.gather_some() {}
    }

    /// Takes a bounded step towards emptying chunks if they are mostly unused, and says whether it has.
    pub fn tidy(&mut self) -> bool {
        let is_sparse = self.blocks.is_sparse();
        if is_sparse {
            self.gather_some();
        }
        is_sparse
    }

    /// Moves a few blocks out of chunks that are partly used, going on from where the last call
    /// stopped. Says whether it has reached the end of the tree, and will start over.
    fn gather_some(&mut self) -> bool {
        // As many leaves as fill a quarter of a chunk, which takes less time than getting one.
        let mut budget = Blocks::<K, V>::LEAVES_PER_CHUNK.div_ceil(4);
        // SAFETY: the scratch leaf has no other link. The root and the height belong together.
        unsafe {
            self.blocks.gather_leaf(&mut self.scratch);
            let path = &mut self.gathered[..self.height as usize];
            Self::gather_under(&mut self.root, path, &mut self.blocks, &mut budget)
        }
    }

    /// # Safety
    /// `link` is the only link to a node, with a level of nodes for each index in `path`.
    unsafe fn gather_under(
        link: &mut Link,
        path: &mut [u8],
        blocks: &mut Blocks<K, V>,
        budget: &mut usize,
    ) -> bool {
        let Some((index, below)) = path.split_last_mut() else { return true };
        // SAFETY: the node has no other link, and each child has a level of nodes for each index in
        // `below`.
        unsafe {
            blocks.gather_node(link);
            let children = &mut (&mut (*link.node()).children)[..link.len()];
            while let Some(child) = children.get_mut(usize::from(*index)) {
                if *budget == 0 {
                    return false;
                } else if below.is_empty() {
                    *budget -= 1;
                    if blocks.gather_leaf(child) {
                        observe::write(Part::Leaves, child.block::<(K, V)>(), child.len());
                    }
                } else if !Self::gather_under(child, below, blocks, budget) {
                    return false;
                }
                *index += 1;
            }
        }
        *index = 0;
        true
    }
}
