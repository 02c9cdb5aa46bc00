//! The tree's far end, from which a full channel sheds items.

use super::Tree;
use super::leaves::Leaves;
use super::node::Link;
use super::remove::{Path, Spot};
use crate::key::Sealed;
use crate::seq::{Filter, last_largest};
use crate::sync::hook::Part;

impl<K: Sealed, V> Tree<K, V> {
    /// The largest key that passes the `filter`, the newest among equals, and where it is.
    pub fn worst(&self, filter: Filter<'_, K>) -> Option<(&K, Spot)> {
        let in_leaf = self.leaves().and_then(|leaves| leaves.worst(filter));
        let in_buffer = worst_of(self.buffered_items(), filter)
            .filter(|(key, _)| in_leaf.is_none_or(|(older, _)| !key.sorts_before(older)));
        in_buffer.map(|(key, index)| (key, Spot::Buffer(index))).or(in_leaf).or_else(|| {
            let front = self.front.items();
            let index = front.iter().rposition(|(key, _)| filter(key))?;
            Some((&front[index].0, Spot::Front(index)))
        })
    }
}

impl<K: Sealed, V> Leaves<K, V> {
    fn worst(&self, filter: Filter<'_, K>) -> Option<(&K, Spot)> {
        if self.is_empty() {
            return None;
        }
        let mut path = Path::default();
        // SAFETY: the root and the height belong together.
        let worst =
            unsafe { self.worst_under(self.root, &mut path[..self.height as usize], filter) };
        worst.map(|(key, index)| (key, Spot::Leaf(path, index)))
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
}

fn worst_of<'a, K: Sealed, V>(
    items: &'a [(K, V)],
    filter: Filter<'_, K>,
) -> Option<(&'a K, usize)> {
    Part::Leaves.read::<K>(items.as_ptr(), items.len());
    last_largest(items.iter().enumerate().map(|(index, (key, _))| (key, index)), filter)
}
