//! Moving one item into its leaf. On the way, full leaves and nodes make room.

use std::ptr;

use super::Leaves;
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::seq::kernel::Order;
use crate::seq::tree::blocks::{Blocks, FANOUT, Link};
use crate::seq::tree::items::move_ranks;

/// In a lower tree, of up to about a thousand leaves, a full leaf always splits. That takes fewer
/// sorts than sharing with a neighbour, and up to twice the items' bytes.
const SHARING_HEIGHT: u32 = 3;

impl<K: Sealed, V> Leaves<K, V> {
    /// A full leaf gives items to a neighbour that has this much room, and splits only if there is
    /// none. A smaller number keeps leaves fuller, and has them sorted more often.
    const WORTH_SHARING: usize = if Self::LEAF < 8 { 2 } else { Self::LEAF * 3 / 8 };

    /// Moves one item to its leaf. If that was full, it gives what [`Self::relieve_leaf`] has made of it: a
    /// node, and the place of the lower of two leaves.
    ///
    /// # Safety
    /// The tree is not empty and [`Self::has_room`]. `item` is initialised and outside the leaves.
    pub(super) unsafe fn insert(&mut self, item: *const (K, V)) -> Option<(Link, usize)> {
        debug_assert!(!self.is_empty() && self.has_room());
        // SAFETY: the tree is not empty, and has the blocks for a split on every level. `link` leads to
        // a node with room and `below` more levels of nodes under it. Whichever child it leads to next
        // has room too, since it was made.
        unsafe {
            if self.root.len() == FANOUT {
                self.raise_root();
            }
            let (key, mut root, mut halves) = (&(*item).0, self.root, None);
            let mut link = &mut root;
            for below in (0..self.height).rev() {
                let mut place = Self::place_of(*link, below, key);
                if link.child(place).len() == if below == 0 { Self::LEAF } else { FANOUT } {
                    if below == 0 {
                        place = self.relieve_leaf(link, place);
                        halves = Some((*link, place));
                    } else {
                        Self::split_node(link, place, below, &mut self.blocks);
                    }
                    place += usize::from(!key.sorts_before(Self::key_at(*link, place + 1, below)));
                }
                link = link.child(place);
            }
            Self::append_to(link, item);
            self.root = root;
            halves
        }
    }

    /// Moves `item` to the end of the `leaf`.
    ///
    /// # Safety
    /// It is the link to a leaf that has room. The item is initialised and lies elsewhere.
    #[inline(always)]
    pub(super) unsafe fn append_to(leaf: &mut Link, item: *const (K, V)) {
        let end = leaf.open::<(K, V)>(1);
        observe::write(Part::Leaves, end, 1);
        observe::write(Part::Nodes, leaf, 1);
        // SAFETY: the leaf had room for the item, which lies elsewhere.
        unsafe { ptr::copy_nonoverlapping(item, end, 1) };
    }

    /// Halves the full node at `place`.
    ///
    /// # Safety
    /// `parent` leads to a node with room, which has `below` levels of nodes under it, at least
    /// one. There is room for another.
    #[inline(never)]
    pub(super) unsafe fn split_node(
        parent: &mut Link,
        place: usize,
        below: u32,
        blocks: &mut Blocks<K, V>,
    ) {
        // SAFETY: the child is a full node, the parent has room for another, and there is a free block.
        unsafe {
            let upper = Link::new(blocks.node().node(), FANOUT / 2);
            parent.child(place).copy_to::<K>(FANOUT / 2..FANOUT, upper.node(), 0);
            parent.child(place).truncate(FANOUT / 2);
            parent.insert(place + 1, upper, Self::smallest_under(upper, below));
        }
    }

    /// Sorts the full leaf at `place`, and moves one end of it to a neighbour or to a new leaf.
    /// Both have room afterwards. Gives the place of the lower of the two.
    ///
    /// # Safety
    /// `parent` leads to a node with room, whose children are leaves. There is room for another.
    unsafe fn relieve_leaf(&mut self, parent: &mut Link, place: usize) -> usize {
        // SAFETY: the parent has room for another leaf, and there is a free block. The ranks that move
        // and those that stay are all the ranks, and the neighbour gets fewer items than it has room
        // for.
        unsafe {
            let shares = self.height >= SHARING_HEIGHT;
            let room_at = |place: usize| {
                let neighbour = parent.children().get(place).filter(|_| shares);
                neighbour.map_or(0, |leaf| Self::LEAF - leaf.len())
            };
            let (before, mut after) = (room_at(place.wrapping_sub(1)), room_at(place + 1));
            let mut leaf = *parent.child(place);
            debug_assert!(leaf.len() == Self::LEAF && parent.len() < FANOUT);
            let items = leaf.items();
            let order = self.order(items);
            let move_out = |ranks: std::ops::Range<usize>, to: *mut (K, V)| {
                observe::write(Part::Leaves, to, ranks.len());
                move_ranks(items, order.as_ref(), ranks, to);
            };
            let (lower, staying) = if before >= Self::WORTH_SHARING.max(after) {
                // A leaf that is in order takes rising keys, so its neighbour will get no others.
                let count = if order.is_none() { before - 1 } else { before / 2 };
                move_out(0..count, parent.child(place - 1).open(count));
                (place - 1, count..Self::LEAF)
            } else {
                if after < Self::WORTH_SHARING {
                    parent.insert(place + 1, self.blocks.leaf(), Self::smallest_under(leaf, 0));
                    after = Self::LEAF;
                }
                let count = Self::upper_share(items, order.as_ref(), after / 2);
                let next = parent.child(place + 1);
                let (first, len) = (next.block::<(K, V)>(), next.len());
                next.open::<(K, V)>(count);
                observe::write(Part::Leaves, first.add(count), len);
                ptr::copy(first, first.add(count), len);
                move_out(Self::LEAF - count..Self::LEAF, first);
                (place, 0..Self::LEAF - count)
            };
            if order.is_some() || staying.start > 0 {
                move_out(staying.clone(), self.scratch.open(staying.len()));
                std::mem::swap(&mut leaf, &mut self.scratch);
                self.scratch.close::<(K, V)>(Self::LEAF);
            } else {
                leaf.close::<(K, V)>(Self::LEAF - staying.len());
            }
            observe::write(Part::Nodes, parent.node(), 1);
            *parent.child(place) = leaf;
            parent.set_pivot(lower + 1, Self::smallest_under(*parent.child(lower + 1), 0));
            lower
        }
    }

    /// How many of a full leaf's last items should leave it, from 1 to `most`. If the others have the key
    /// of the first that leaves, no push will reach them again, so the room beside them would stay unused.
    #[inline]
    fn upper_share(items: &[(K, V)], order: Option<&Order>, most: usize) -> usize {
        let key = |rank| &items[order.map_or(rank, |order| order.position(rank))].0;
        let leaves_one_key = |&count: &usize| !key(0).sorts_before(key(Self::LEAF - count));
        if leaves_one_key(&most) { (1..most).find(leaves_one_key).unwrap_or(most) } else { most }
    }
}
