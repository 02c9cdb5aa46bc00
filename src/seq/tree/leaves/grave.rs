//! Where the items that a `retain` has refused wait for their drop.

use crate::seq::tree::blocks::{Blocks, FANOUT, Link};
use crate::seq::tree::items::move_into;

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
            return (leaf.open(1), false);
        }
        if self.0.len().is_multiple_of(FANOUT) {
            let next = std::mem::replace(&mut self.0, blocks.node());
            // SAFETY: the node is new.
            unsafe { self.add(next) };
        }
        let mut leaf = blocks.leaf();
        let place = leaf.open(1);
        // SAFETY: the top node is not full.
        unsafe { self.add(leaf) };
        (place, true)
    }

    /// # Safety
    /// The top node has room.
    unsafe fn add(&mut self, child: Link) {
        // SAFETY: the top node has room for one more child.
        unsafe { *self.0.child(self.0.len()) = child };
        self.0.grow(1);
    }

    /// Moves items to `refused`, as far as it has room.
    ///
    /// # Safety
    /// The grave is in `blocks`.
    pub unsafe fn exhume<K, V>(&mut self, blocks: &mut Blocks<K, V>, refused: &mut Vec<(K, V)>) {
        while refused.len() < refused.capacity()
            && let Some(leaf) = self.last_leaf()
        {
            // SAFETY: the leaf has an item, which it then forgets. A block is freed as its link is dropped.
            unsafe {
                move_into(refused, leaf.end::<(K, V)>().sub(1));
                leaf.close::<(K, V)>(1);
                if leaf.len() == 0 {
                    blocks.free_leaf(*leaf);
                    self.0.truncate(self.0.len() - 1);
                    if self.0.len() == 1 {
                        let top = self.0;
                        self.0 = *top.child(0);
                        blocks.free_node(top);
                    }
                }
            }
        }
    }

    /// The leaves and the nodes that it takes up.
    #[cfg(all(test, not(loom)))]
    pub fn blocks(&self) -> [usize; 2] {
        let (mut node, mut count) = (self.0, [0; 2]);
        while node.len() > 0 {
            count = [count[0] + node.len() - 1, count[1] + 1];
            // SAFETY: a link with entries leads to a node, whose first child is the next.
            node = unsafe { node.children()[0] };
        }
        count
    }
}
