//! How a batch of items reaches its leaves. First all leaves are found, so that the waits for memory
//! overlap, and then the items move.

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
const MAX_SORTS: usize = 2;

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
        // SAFETY: the caller's promise.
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
        // SAFETY: the caller's promise, and appends move no link. After a sort a route is not followed.
        // It only says which items were bound for the leaf that is now two, or is null if that is no
        // longer known. Each item is placed once.
        unsafe {
            let mut left = Self::sift_routed(items, &mut self.routes[..len], |route, index| {
                Self::append_to(&mut **route, items.add(index))
            });
            for _ in 0..MAX_SORTS {
                if left == 0 || !self.has_room() {
                    break;
                }
                let (full, halves) = (self.routes[0], self.insert(items));
                let halves = halves.filter(|_| !full.is_null());
                left = Self::sift_routed(items, &mut self.routes[..left], |route, index| {
                    let Some((parent, lower)) = halves.filter(|_| *route == full && index > 0)
                    else {
                        return index == 0;
                    };
                    *route = ptr::null_mut();
                    let item = items.add(index);
                    let is_lower = (*item).0.sorts_before(Self::key_at(parent, lower + 1, 0));
                    Self::append_to(parent.child(lower + usize::from(!is_lower)), item)
                });
            }
            left
        }
    }

    /// Offers each item's route and index to `take`, and moves those that it leaves to the start, with their routes.
    ///
    /// # Safety
    /// There is an initialised item for each route.
    #[inline(always)]
    unsafe fn sift_routed(
        items: *mut (K, V),
        routes: &mut [*mut Link],
        mut take: impl FnMut(&mut *mut Link, usize) -> bool,
    ) -> usize {
        let mut left = 0;
        for index in 0..routes.len() {
            if !take(&mut routes[index], index) {
                // SAFETY: the item moves to a place that an earlier one has left.
                unsafe { ptr::copy(items.add(index), items.add(left), 1) };
                routes[left] = routes[index];
                left += 1;
            }
        }
        left
    }
}
