//! Where the items that a `retain` has refused wait for their drop.

use std::ptr;

use super::blocks::Blocks;
use super::leaves::Leaves;
use super::node::{FANOUT, Link};

/// Refused items, which wait in blocks that their refusal has freed until they can be dropped with
/// no lock held.
///
/// It is a stack of nodes. Each has the link to the next as its first child, and at least one leaf
/// after that. Only the top node and its last leaf may be short of full.
pub struct Grave(Link);

impl Grave {
    pub const EMPTY: Self = Self(Link::NULL);

    pub fn is_empty(&self) -> bool {
        self.0.len() == 0
    }

    fn last_leaf(&mut self) -> Option<&mut Link> {
        // SAFETY: a link with entries leads to a node with that many.
        self.0.len().checked_sub(1).map(|last| unsafe { &mut (*self.0.node()).children[last] })
    }

    /// Opens a place for one more item, and says whether that took a leaf.
    ///
    /// # Safety
    /// The grave is in `blocks`, which have room for a leaf and a node. The caller fills the place.
    pub unsafe fn open_place<K, V>(&mut self, blocks: &mut Blocks<K, V>) -> (*mut (K, V), bool) {
        if let Some(leaf) = self.last_leaf().filter(|leaf| leaf.len() < Blocks::<K, V>::LEAF) {
            let place = leaf.end();
            leaf.grow(1);
            return (place, false);
        }
        if self.0.len().is_multiple_of(FANOUT) {
            let next = std::mem::replace(&mut self.0, blocks.node());
            // SAFETY: the node is new.
            unsafe { self.add(next) };
        }
        let leaf = blocks.leaf();
        // SAFETY: the top node is not full.
        unsafe { self.add(Link::new(leaf, 1)) };
        (leaf, true)
    }

    /// # Safety
    /// The top node has room.
    unsafe fn add(&mut self, child: Link) {
        // SAFETY: the top node has room for one more child.
        unsafe { *self.0.child(self.0.len()) = child };
        self.0.grow(1);
    }
}

impl<K, V> Leaves<K, V> {
    /// Moves refused items to `refused`, as far as it has room.
    pub fn exhume(&mut self, refused: &mut Vec<(K, V)>) {
        while refused.len() < refused.capacity()
            && let Some(leaf) = self.grave.last_leaf()
        {
            leaf.shrink(1);
            // SAFETY: the leaf has forgotten the item. A block is freed as its link is dropped.
            unsafe {
                move_into(refused, leaf.end());
                if leaf.len() == 0 {
                    self.blocks.free_leaf(leaf.block());
                    self.grave.0.shrink(1);
                    if self.grave.0.len() == 1 {
                        let top = self.grave.0.node();
                        self.grave.0 = (*top).children[0];
                        self.blocks.free_node(top);
                    }
                }
            }
        }
    }

    /// Whether [`Self::sift`] can put any number of items in the grave. The kept and the refused
    /// each end in a block that is not full, and each may be one more ahead of those freed. The kept
    /// also have a node that is not full on every level.
    pub fn can_bury(&self) -> bool {
        self.blocks.has_room(4, self.height as usize + 4)
    }
}

/// Moves `item` to the end of `items`, without allocating.
///
/// # Safety
/// `item` is initialised, and is forgotten where it is.
#[inline]
pub unsafe fn move_into<T>(items: &mut Vec<T>, item: *const T) {
    let place = items.spare_capacity_mut().first_mut().expect("room was made for the item");
    // SAFETY: `item` is initialised and moves once, and the place is the one after the last item.
    unsafe {
        ptr::copy_nonoverlapping(item, place.as_mut_ptr(), 1);
        items.set_len(items.len() + 1);
    }
}
