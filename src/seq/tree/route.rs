//! How a batch of items reaches its leaves. First all leaves are found, so that the waits for memory
//! overlap, and then the items move.

use std::hint::select_unpredictable;
use std::ptr;

use super::descent::{BATCH_ROOM, LANES, descend};
use super::insert::Top;
use super::items::prefetch_all;
use super::leaves::Leaves;
use super::node::{Link, Node};
use crate::key::Sealed;
use crate::sync::hook::Part;

/// The most leaves that one push sorts beside the last. More would empty the buffer further when many leaves fill
/// in step, and make that push slower.
pub const MAX_SORTS: usize = 2;

impl<K: Sealed, V> Leaves<K, V> {
    /// Finds the items' leaves, and asks for the memory that [`Self::follow_routes`] will touch.
    ///
    /// # Safety
    /// `top` is what [`Self::top_for`] gives.
    #[inline(never)]
    pub unsafe fn route(&mut self, top: Top, items: &[(K, V)]) {
        let mut summaries = [0; BATCH_ROOM];
        let are_telling = !self.has_ties()
            && summaries.iter_mut().zip(items).all(|(summary, (key, _))| {
                *summary = key.summarized();
                *summary != u64::MAX
            });
        // SAFETY: the top and its height belong together, so the routes end at links to leaves.
        unsafe {
            if are_telling {
                descend::<K>(top, &summaries, items.len(), &mut self.routes);
            }
            let routes = &mut self.routes[..items.len()];
            if !are_telling {
                Self::route_by_keys(top, routes, items);
            } else if !K::EXACT_SUMMARY {
                // A summary that ties with a pivot on the way also ties with that of its leaf.
                let groups = routes.chunks_mut(LANES).zip(summaries.chunks(LANES));
                for ((routes, summaries), items) in groups.zip(items.chunks(LANES)) {
                    if routes.iter().zip(summaries).any(|(&to, &own)| *Node::pivot_at(to) == own) {
                        Self::route_by_keys(top, routes, items);
                    }
                }
            }
            if !top.is_cached() {
                routes.iter().for_each(|&route| Self::prefetch_leaf(route));
            }
        }
    }

    /// # Safety
    /// The route points to the link to a leaf.
    #[inline(always)]
    unsafe fn prefetch_leaf(route: *mut Link) {
        Part::Nodes.read::<K>(route, 1);
        // SAFETY: the route points to a link in a node.
        let link = unsafe { *route };
        if link.len() == Self::LEAF {
            prefetch_all::<K, (K, V)>(Part::Leaves, link.block(), Self::LEAF);
        } else {
            prefetch_all::<K, (K, V)>(Part::Leaves, link.end(), 1);
        }
    }

    /// Moves items to the leaves that were found for them. Those that would take memory, or too long,
    /// stay at the start in their order. Returns how many do.
    ///
    /// # Safety
    /// Neither the leaves nor the items have changed since these were given to [`Self::route`].
    #[inline(never)]
    pub unsafe fn follow_routes(&mut self, items: *mut (K, V), len: usize) -> usize {
        Part::Buffer.read::<K>(items, len);
        // SAFETY: the routes point to the links to leaves, and appends move no link. After a sort a
        // route is not followed. It only says which items were bound for the leaf that is now two, or
        // is null if that is no longer known. Each item is placed once, and the first is skipped once
        // `insert` has placed it.
        unsafe {
            let routes = &mut self.routes[..len];
            let mut left = Self::sift_routed(items, routes, 0, |route, _| (*route, true));
            for _ in 0..MAX_SORTS {
                if left == 0 || !self.has_room() {
                    break;
                }
                let (full, halves) = (self.routes[0], self.insert(items));
                let Some((parent, lower)) = halves.filter(|_| !full.is_null()) else {
                    ptr::copy(items.add(1), items, left - 1);
                    self.routes.copy_within(1..left, 0);
                    left -= 1;
                    continue;
                };
                left = Self::sift_routed(items, &mut self.routes[..left], 1, |route, key| {
                    let was_bound = *route == full;
                    *route = select_unpredictable(was_bound, ptr::null_mut(), *route);
                    // Comparing in vain is cheaper than a branch only for exact summaries.
                    let is_upper = (K::EXACT_SUMMARY || was_bound)
                        && !key.sorts_before(Self::key_at(parent, lower + 1, 0));
                    (parent.child(lower + usize::from(is_upper)), was_bound)
                });
            }
            left
        }
    }

    /// Asks `aim` for a leaf for each item from `first` on, and whether the item belongs there. Those that
    /// do not, or do not fit, move to the start with their routes. Returns how many. It has no branch to
    /// mispredict, as with crowded keys several items of most batches find their leaf full.
    ///
    /// # Safety
    /// There is an initialised item for each route from `first` on, and `aim` gives links to leaves.
    #[inline(always)]
    unsafe fn sift_routed(
        items: *mut (K, V),
        routes: &mut [*mut Link],
        first: usize,
        mut aim: impl FnMut(&mut *mut Link, &K) -> (*mut Link, bool),
    ) -> usize {
        let mut left = 0;
        for index in first..routes.len() {
            // SAFETY: the item moves to a leaf that has room, or to a place that it or an earlier one has
            // left. `left` is at most `index`.
            unsafe {
                let (item, mut route) = (items.add(index), routes[index]);
                let (leaf, belongs) = aim(&mut route, &(*item).0);
                let (end, leaf) = ((*leaf).end::<(K, V)>(), &mut *leaf);
                let goes = belongs & (leaf.len() < Self::LEAF);
                if goes {
                    Part::Leaves.write::<K>(end, 1);
                    Part::Nodes.write::<K>(leaf, 1);
                }
                leaf.grow(goes.into());
                ptr::copy(item, select_unpredictable(goes, end, items.add(left)), 1);
                *routes.get_unchecked_mut(left) = route;
                left += usize::from(!goes);
            }
        }
        left
    }
}
