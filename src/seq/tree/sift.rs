//! Passes over all of a tree's leaves: to filter, pack, move or drop them. None takes memory in
//! proportion to the items.

use std::mem::{needs_drop, replace};
use std::ptr;

use super::blocks::Blocks;
use super::grave::move_into;
use super::items::{move_ranks, prefetch_all};
use super::leaves::Leaves;
use super::node::Link;
use crate::key::Sealed;
use crate::seq::judge::Judge;
use crate::seq::kernel::SORT_WIDTH;
use crate::sync::hook::Part;

/// A pass fetches the leaf this far ahead. Leaves lie apart, so nearer would wait for memory.
const LOOKAHEAD: usize = 8;

/// Moves the items that the judge keeps to the start, in their order, and says how many they are
/// and whether the first is among them. The others go to `refuse`, which must move them out, unless
/// they need no drop.
///
/// # Safety
/// `len` items, at most `MOST`, are initialised from `first` on. `refuse` does not unwind.
#[inline]
pub unsafe fn filter<K: Sealed, V, const MOST: usize>(
    first: *mut (K, V),
    len: usize,
    judge: &mut Judge<impl FnMut(&K, &V) -> bool>,
    mut refuse: impl FnMut(*const (K, V)),
) -> (usize, bool) {
    Part::Leaves.read::<K>(first, len);
    let (mut verdicts, mut kept) = ([true; MOST], 0);
    // SAFETY: the first `len` items are initialised, and `refuse` does not unwind. An item moves only
    // to a place that an earlier one has left.
    unsafe {
        let refused = judge.judge(std::slice::from_raw_parts(first, len), &mut verdicts);
        if refused == 0 || refused == len && !needs_drop::<(K, V)>() {
            return (len - refused, verdicts[0]);
        }
        for (index, &verdict) in verdicts[..len].iter().enumerate() {
            if needs_drop::<(K, V)>() && !verdict {
                refuse(first.add(index));
            }
            // Copying a small item in vain is cheaper than a branch.
            if verdict || size_of::<(K, V)>() <= 32 {
                ptr::copy(first.add(index), first.add(kept), 1);
            }
            kept += usize::from(verdict);
        }
    }
    Part::Leaves.write::<K>(first, kept);
    (kept, verdicts[0])
}

impl<K, V> Leaves<K, V> {
    /// Empties the tree, and hands each leaf in turn to `visit`. Each is handed to
    /// `fetch` a little earlier. A node is free before its leaves are visited, so linking them
    /// again with [`Self::link_last`] takes no memory.
    pub fn unlink_all(&mut self, fetch: fn(Link), visit: &mut dyn FnMut(&mut Self, Link)) {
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
            self.blocks.free_node(link.node());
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
        old.unlink_all(drop, &mut |_, leaf| {
            let block = self.blocks.leaf();
            Part::Leaves.write::<K>(block, leaf.len());
            // SAFETY: this tree has as many free blocks as the old one uses. The old leaf is forgotten.
            unsafe {
                ptr::copy_nonoverlapping(leaf.block(), block, leaf.len());
                self.link_last(Link::new(block, leaf.len()));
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
        let fetch =
            |leaf: Link| prefetch_all::<K, _>(Part::Leaves, leaf.block::<(K, V)>(), leaf.len());
        self.unlink_all(fetch, &mut |tree, leaf| {
            let mut block = leaf.block::<(K, V)>();
            // SAFETY: a refused item needs no drop, or there is room for it in `refused` or the grave.
            // The leaf is ours alone. Each of its items is refused, or moves to free places of the last
            // leaf, or is linked again.
            unsafe {
                let (mut len, kept_first) =
                    filter::<K, V, SORT_WIDTH>(block, leaf.len(), judge, |item| {
                        if refused.len() < refused.capacity() {
                            return move_into(refused, item);
                        }
                        let (place, took_leaf) = tree.grave.open_place(&mut tree.blocks);
                        ptr::copy_nonoverlapping(item, place, 1);
                        debt += isize::from(took_leaf);
                    });
                let room = if tree.is_empty() { 0 } else { Self::LEAF - tree.last_link().len() };
                if len <= room {
                    if len > 0 {
                        let last = tree.last_link();
                        ptr::copy_nonoverlapping(block, last.end(), len);
                        last.grow(len);
                    }
                    debt -= 1;
                    return tree.blocks.free_leaf(block);
                }
                if !kept_first {
                    smallest_to_start(std::slice::from_raw_parts_mut(block, len));
                }
                if room > 0 && (pack || debt > 0) {
                    let items = std::slice::from_raw_parts(block, len);
                    let order = tree.order(items);
                    move_ranks(items, order.as_ref(), 0..room, tree.last_link().end());
                    tree.last_link().grow(room);
                    move_ranks(items, order.as_ref(), room..len, tree.scratch);
                    std::mem::swap(&mut block, &mut tree.scratch);
                    len -= room;
                }
                tree.link_last(Link::new(block, len));
            }
        });
    }

    /// Moves a few blocks out of chunks that are partly used, going on from where the last call
    /// stopped. Says whether it has reached the end of the tree, and will start over.
    pub fn gather_some(&mut self) -> bool {
        // As many leaves as fill a quarter of a chunk, which takes less time than getting one.
        let mut budget = Blocks::<K, V>::LEAVES_PER_CHUNK.div_ceil(4);
        let mut scratch = Link::new(self.scratch, 0);
        // SAFETY: the scratch leaf has no other link. The root and the height belong together.
        unsafe {
            self.blocks.gather_leaf(&mut scratch);
            self.scratch = scratch.block();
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
                        Part::Leaves.write::<K>(child.block::<(K, V)>(), child.len());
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

/// Brings the oldest of the smallest items to the start, and keeps the order of the others.
#[inline]
pub fn smallest_to_start<K: Sealed, V>(items: &mut [(K, V)]) {
    let mut smallest = &items[0].0;
    let mut place = 0;
    for (index, (key, _)) in items.iter().enumerate() {
        let is_smaller = key.sorts_before(smallest);
        (smallest, place) =
            std::hint::select_unpredictable(is_smaller, (key, index), (smallest, place));
    }
    items[..=place].rotate_right(1);
}
