//! The short ways to the leaves: for keys that crowd at one end, and in a small tree.

use std::ptr;

use super::leaves::{End, Leaves};
use super::node::Link;
use super::route::MAX_SORTS;
use super::sort::ascends;
use crate::key::Sealed;
use crate::sync::hook::Part;

/// Two levels of nodes, with about a thousand leaves, are taken to be in the cache.
pub const CACHED_HEIGHT: u32 = 2;

/// A node that some items all belong under, and the levels of nodes from it down.
#[derive(Clone, Copy)]
pub struct Top {
    pub link: Link,
    pub height: u32,
}

impl Top {
    #[inline]
    pub fn is_cached(self) -> bool {
        self.height <= CACHED_HEIGHT
    }
}

impl<K: Sealed, V> Leaves<K, V> {
    /// The short way for rising keys: while all items belong to the last leaf, they are copied there.
    /// Those that stay are at the start. Returns how many they are.
    ///
    /// # Safety
    /// The tree is not empty, and `1..=BUFFER` items are initialised, outside the leaves.
    #[inline]
    pub unsafe fn append_to_last(&mut self, items: *mut (K, V), len: usize) -> usize {
        // SAFETY: there is a last leaf, and the items are initialised and lie outside the leaves. No
        // more items move to a leaf than it has room for, and those that are left close the gap.
        unsafe {
            let mut rest = std::slice::from_raw_parts(items, len);
            for may_split in [true, false] {
                let link = self.last_link();
                let smallest = Self::smallest_under(*link, 0);
                Part::Leaves.read::<K>(smallest, 1);
                if rest.iter().any(|(key, _)| key.sorts_before(smallest)) {
                    break;
                }
                let fitting = rest.len().min(Self::LEAF - link.len());
                Part::Leaves.write::<K>(link.end::<(K, V)>(), fitting);
                Part::Nodes.write::<K>(link, 1);
                ptr::copy_nonoverlapping(rest.as_ptr(), link.end(), fitting);
                link.grow(fitting);
                let leaf = link.items::<(K, V)>();
                rest = &rest[fitting..];
                if rest.is_empty() || !may_split || !self.has_room() {
                    break;
                }
                Part::Leaves.read::<K>(leaf.as_ptr(), leaf.len());
                if ascends(rest) && leaf.iter().rev().all(|(key, _)| !rest[0].0.sorts_before(key)) {
                    self.push_leaf(End::Last, rest);
                    return 0;
                }
                self.insert(rest.as_ptr());
                rest = &rest[1..];
            }
            let left = rest.len();
            if left < len {
                ptr::copy(items.add(len - left), items, left);
            }
            left
        }
    }

    /// The short way in a tree that is in the cache: the items go one by one. Those that stay are at the
    /// start, in their order. Returns how many they are.
    ///
    /// # Safety
    /// The tree is not empty, and the items are initialised, outside the leaves.
    #[inline(never)]
    pub unsafe fn append_each(&mut self, items: *mut (K, V), len: usize) -> usize {
        Part::Buffer.read::<K>(items, len);
        let (mut placed, mut sorts) = (0, 0);
        // SAFETY: the root and the height belong together. Each item is placed once, and the others close
        // the gap.
        unsafe {
            while placed < len {
                let (mut parent, item) = (self.root, items.add(placed));
                for below in (1..self.height).rev() {
                    parent = *parent.child(Self::place_of(parent, below, &(*item).0));
                }
                let leaf = parent.child(Self::place_of(parent, 0, &(*item).0));
                if leaf.len() < Self::LEAF {
                    Self::append_to(leaf, item);
                } else if sorts < MAX_SORTS && self.has_room() {
                    self.insert(item);
                    sorts += 1;
                } else {
                    break;
                }
                placed += 1;
            }
            ptr::copy(items.add(placed), items, len - placed);
        }
        len - placed
    }

    /// Moves `item` to the end of the `leaf`.
    ///
    /// # Safety
    /// It is the link to a leaf that has room. The item is initialised and lies elsewhere.
    #[inline(always)]
    pub(super) unsafe fn append_to(leaf: &mut Link, item: *const (K, V)) {
        let end = leaf.end::<(K, V)>();
        Part::Leaves.write::<K>(end, 1);
        Part::Nodes.write::<K>(leaf, 1);
        leaf.grow(1);
        // SAFETY: the leaf had room for the item, which lies elsewhere.
        unsafe { ptr::copy_nonoverlapping(item, end, 1) };
    }

    /// Where to search for these items. Keys that crowd at one end, as timeouts and the
    /// distances of a shortest-path search do, skip all levels but the lowest.
    ///
    /// # Safety
    /// The tree is not empty.
    #[inline(never)]
    pub unsafe fn top_for(&self, items: &[(K, V)]) -> Top {
        if self.height > 1 {
            // SAFETY: the root and the height belong together.
            unsafe {
                let [first, last] =
                    [End::First, End::Last].map(|end| end.below(self.root, self.height - 1));
                let least = Self::smallest_under(last, 1);
                if items.iter().all(|(key, _)| !key.sorts_before(least)) {
                    return Top { link: last, height: 1 };
                }
                let bound = Self::smallest_under(End::Last.below(first, 1), 0);
                if items.iter().all(|(key, _)| key.sorts_before(bound)) {
                    return Top { link: first, height: 1 };
                }
            }
        }
        Top { link: self.root, height: self.height }
    }
}
