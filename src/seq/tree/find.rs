//! Finding an item by its key.

use super::Tree;
use super::items::prefetch_all;
use super::leaves::Leaves;
use super::node::Link;
use super::remove::{Path, Spot};
use crate::key::Sealed;
use crate::seq::is_same_key;
use crate::sync::hook::Part;

impl<K: Sealed, V> Tree<K, V> {
    /// The oldest item with this key. Of equal keys the front has the oldest, and the buffer the
    /// newest.
    pub fn find(&self, key: &K) -> Option<Spot> {
        let front = self.front.items();
        if !front.last()?.0.sorts_before(key) {
            let index = front.partition_point(|(other, _)| other.sorts_before(key));
            return is_same_key(&front.get(index)?.0, key).then_some(Spot::Front(index));
        }
        let in_leaf = self.leaves().and_then(|leaves| leaves.find(key));
        in_leaf.or_else(|| index_of(self.buffered_items(), key).map(Spot::Buffer))
    }
}

impl<K: Sealed, V> Leaves<K, V> {
    fn find(&self, key: &K) -> Option<Spot> {
        if self.is_empty() {
            return None;
        }
        let (mut path, mut link) = (Path::default(), self.root);
        // SAFETY: the root and the height belong together, and the walk ends at a leaf.
        let index = unsafe {
            for below in (0..self.height).rev() {
                let place = Self::place_of(link, below, key);
                (path[below as usize], link) = (place as u8, link.children()[place]);
            }
            prefetch_all::<K, _>(Part::Leaves, link.block::<(K, V)>(), link.len());
            if Self::smallest_under(link, 0).sorts_before(key) {
                index_of::<K, V>(link.items(), key)
            } else {
                // That is the last leaf that may have the key, and earlier ones may have it too.
                Self::find_under(self.root, &mut path[..self.height as usize], key)
            }
        };
        index.map(|index| Spot::Leaf(path, index))
    }

    /// Fills in the way to the first leaf that has `key`, and gives the item's index there. It is
    /// slower than a search by pivots, as it reads a leaf for each comparison.
    ///
    /// # Safety
    /// `link` is a link of the tree, with a level of nodes for each place in `path`.
    unsafe fn find_under(link: Link, path: &mut [u8], key: &K) -> Option<usize> {
        // SAFETY: the caller's promise, which holds for each child in turn.
        unsafe {
            let Some((chosen, below)) = path.split_last_mut() else {
                return index_of::<K, V>(link.items(), key);
            };
            let (children, height) = (link.children(), below.len() as u32);
            let earlier = children
                .partition_point(|&child| Self::smallest_under(child, height).sorts_before(key));
            // The last of those may end with the key, and the next may begin with it.
            (earlier.saturating_sub(1)..children.len().min(earlier + 1)).find_map(|place| {
                *chosen = place as u8;
                Self::find_under(children[place], below, key)
            })
        }
    }
}

fn index_of<K: Sealed, V>(items: &[(K, V)], key: &K) -> Option<usize> {
    Part::Leaves.read::<K>(items.as_ptr(), items.len());
    items.iter().position(|(other, _)| is_same_key(other, key))
}
