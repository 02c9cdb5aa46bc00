//! Finding an item by its key, or by a range of keys.

use super::Tree;
use super::items::prefetch_all;
use super::leaves::Leaves;
use super::node::Link;
use super::remove::{Path, Spot};
use crate::key::Sealed;
use crate::seq::Wanted;
use crate::sync::hook::Part;

impl<K: Sealed, V> Tree<K, V> {
    /// The smallest wanted key, the oldest among equals, and where it is. Of equal keys the front has
    /// the oldest, and the buffer the newest.
    pub fn find(&self, wanted: &Wanted<'_, K>) -> Option<(&K, Spot)> {
        let front = self.front.items();
        if !wanted.is_after(&front.last()?.0) {
            let index = front.partition_point(|(key, _)| wanted.is_after(key));
            let (key, _) = front.get(index)?;
            return wanted.has(key).then_some((key, Spot::Front(index)));
        }
        let in_leaf = self.leaves().and_then(|leaves| leaves.find(wanted));
        if in_leaf.is_some() && matches!(wanted, Wanted::Key(_)) {
            return in_leaf;
        }
        let in_buffer = first_of(self.buffered_items(), wanted)
            .filter(|(key, _)| in_leaf.is_none_or(|(older, _)| key.sorts_before(older)));
        in_buffer.map(|(key, index)| (key, Spot::Buffer(index))).or(in_leaf)
    }
}

impl<K: Sealed, V> Leaves<K, V> {
    fn find(&self, wanted: &Wanted<'_, K>) -> Option<(&K, Spot)> {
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
        found.map(|(key, index)| (key, Spot::Leaf(path, index)))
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
            prefetch_all::<K, _>(Part::Leaves, link.block::<(K, V)>(), link.len());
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
}

fn first_of<'a, K: Sealed, V>(
    items: &'a [(K, V)],
    wanted: &Wanted<'_, K>,
) -> Option<(&'a K, usize)> {
    Part::Leaves.read::<K>(items.as_ptr(), items.len());
    wanted.first_of(items.iter().enumerate().map(|(index, (key, _))| (key, index)))
}
