//! How the buffer's items reach their leaves. In a large tree all those leaves are found first, so that
//! the waits for memory overlap, and then the items move.

use std::hint::select_unpredictable;
use std::ptr;

use super::descent::{BATCH_ROOM, CACHED_HEIGHT, LANES, Top, descend};
use super::sort::ascends;
use super::{End, Leaves};
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::seq::tree::blocks::{Blocks, Link, Node};
use crate::seq::tree::items::prefetch_all;

/// The most leaves that one push sorts beside the last. More would empty the buffer further when many leaves fill
/// in step, and make that push slower.
const MAX_SORTS: usize = 2;

/// The items that [`Leaves::take_batch`] has left at the start of the buffer.
pub struct Rest {
    pub len: usize,
    /// The length at which the next batch is due.
    pub due: usize,
    /// How many of them have had their leaves found.
    pub routed: usize,
}

impl<K, V> Leaves<K, V> {
    const BUFFER: usize = Blocks::<K, V>::BUFFER;
    /// The items that go to the leaves of a tree of several nodes at a time. More overlap more misses, and
    /// make the push that sends them slower.
    pub const BATCH: usize = if Self::BUFFER > 16 { 16 } else { Self::BUFFER - Self::LEAD };
    /// The pushes between asking for those leaves and writing to them. With more, a pop would often
    /// change the tree meanwhile.
    const LEAD: usize = Self::BUFFER / 8;
}

impl<K: Sealed, V> Leaves<K, V> {
    /// Moves items to their leaves. Where those are not in the cache it only finds them, and is due again a
    /// few pushes later, when the memory has arrived.
    ///
    /// # Safety
    /// The tree is not empty, and `1..=BUFFER` items are initialised, outside the leaves. `routed` is 0, or
    /// else is from the last call, since which neither the leaves nor those items have changed.
    #[inline(always)]
    pub unsafe fn take_batch(&mut self, items: *mut (K, V), len: usize, routed: usize) -> Rest {
        debug_assert!(!self.is_empty() && routed <= len && (1..=Self::BUFFER).contains(&len));
        let rest = |len, due| Rest { len, due, routed: 0 };
        // SAFETY: there is a leaf, and the routes are those of the first `routed` items. Each step leaves
        // the items that it has not moved at the start.
        unsafe {
            if routed > 0 {
                let left = self.follow_routes(items, routed);
                ptr::copy(items.add(routed), items.add(left), len - routed);
                return rest(left + len - routed, Self::BATCH);
            }
            let len = self.append_to_last(items, len);
            if len == 0 {
                return rest(0, Self::BUFFER);
            }
            if self.height <= CACHED_HEIGHT && !self.has_ties() {
                let left = self.append_each(items, len);
                return rest(left, if self.height == 1 { Self::BUFFER } else { Self::BATCH });
            }
            let batch = std::slice::from_raw_parts(items, len);
            let top = self.top_for(batch);
            self.route(top, batch);
            if !top.is_cached() && len < Self::BUFFER {
                return Rest { len, due: (len + Self::LEAD).min(Self::BUFFER), routed: len };
            }
            rest(self.follow_routes(items, len), Self::BATCH)
        }
    }

    /// The short way for rising keys: while all items belong to the last leaf, they are copied there.
    /// Those that stay are at the start. Returns how many they are.
    ///
    /// # Safety
    /// The tree is not empty, and `1..=BUFFER` items are initialised, outside the leaves.
    #[inline]
    unsafe fn append_to_last(&mut self, items: *mut (K, V), len: usize) -> usize {
        // SAFETY: there is a last leaf, and the items are initialised and lie outside the leaves. No
        // more items move to a leaf than it has room for, and those that are left close the gap.
        unsafe {
            let mut rest = std::slice::from_raw_parts(items, len);
            for may_split in [true, false] {
                let link = self.last_link();
                let smallest = Self::smallest_under(*link, 0);
                observe::read(Part::Leaves, smallest, 1);
                if rest.iter().any(|(key, _)| key.sorts_before(smallest)) {
                    break;
                }
                let fitting = rest.len().min(Self::LEAF - link.len());
                observe::write(Part::Leaves, link.end::<(K, V)>(), fitting);
                observe::write(Part::Nodes, link, 1);
                ptr::copy_nonoverlapping(rest.as_ptr(), link.open(fitting), fitting);
                let leaf = link.items::<(K, V)>();
                rest = &rest[fitting..];
                if rest.is_empty() || !may_split || !self.has_room() {
                    break;
                }
                observe::read(Part::Leaves, leaf.as_ptr(), leaf.len());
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
    unsafe fn append_each(&mut self, items: *mut (K, V), len: usize) -> usize {
        observe::read(Part::Buffer, items, len);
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

    /// Finds the items' leaves, and asks for the memory that [`Self::follow_routes`] will touch.
    ///
    /// # Safety
    /// `top` is what [`Self::top_for`] gives.
    #[inline(never)]
    unsafe fn route(&mut self, top: Top, items: &[(K, V)]) {
        let mut summaries = [0; BATCH_ROOM];
        let are_telling = !self.has_ties()
            && summaries.iter_mut().zip(items).all(|(summary, (key, _))| {
                *summary = key.summarized();
                *summary != u64::MAX
            });
        // SAFETY: the top and its height belong together, so the routes end at links to leaves.
        unsafe {
            if are_telling {
                descend(top, &summaries, items.len(), &mut self.routes);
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
        observe::read(Part::Nodes, route, 1);
        // SAFETY: the route points to a link in a node.
        let link = unsafe { *route };
        if link.len() == Self::LEAF {
            prefetch_all::<(K, V)>(Part::Leaves, link.block(), Self::LEAF);
        } else {
            prefetch_all::<(K, V)>(Part::Leaves, link.end(), 1);
        }
    }

    /// Moves items to the leaves that were found for them. Those that would take memory, or too long,
    /// stay at the start in their order. Returns how many do.
    ///
    /// # Safety
    /// Neither the leaves nor the items have changed since these were given to [`Self::route`].
    #[inline(never)]
    unsafe fn follow_routes(&mut self, items: *mut (K, V), len: usize) -> usize {
        observe::read(Part::Buffer, items, len);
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
                    observe::write(Part::Leaves, end, 1);
                    observe::write(Part::Nodes, leaf, 1);
                }
                leaf.open::<(K, V)>(goes.into());
                ptr::copy(item, select_unpredictable(goes, end, items.add(left)), 1);
                *routes.get_unchecked_mut(left) = route;
                left += usize::from(!goes);
            }
        }
        left
    }
}
