//! Finding a key's child in a node, by the pivots and, where those tie, by the children's first keys.

use std::hint::select_unpredictable;

use super::descent::{LANES, Top};
use super::{End, Leaves};
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::seq::tree::blocks::{FANOUT, Link, Node};
use crate::seq::tree::items::prefetch_all;

/// The search for the last child of `parent` that `key` does not precede, or else the first.
struct Bisection<'a, K> {
    parent: Link,
    key: &'a K,
    summary: u64,
    place: usize,
}

impl<'a, K: Sealed> Bisection<'a, K> {
    #[inline(always)]
    fn new(parent: Link, key: &'a K) -> Self {
        Self { parent, key, summary: key.summarized(), place: 0 }
    }

    #[inline(always)]
    fn last(&self) -> usize {
        self.parent.len() - 1
    }

    /// # Safety
    /// The parent is a node.
    #[inline(always)]
    unsafe fn pivot(&self, place: usize) -> u64 {
        // SAFETY: the parent is a node, and the index is below `FANOUT`.
        unsafe { (*self.parent.node()).pivots[place % FANOUT] }
    }

    /// The last child whose pivot is at most the summary, or else the first.
    ///
    /// # Safety
    /// The parent is a node.
    #[inline(always)]
    unsafe fn by_summary(&self) -> usize {
        observe::read(Part::Nodes, self.parent.node().cast::<u64>(), FANOUT);
        let place = (0..FANOUT.ilog2()).rev().fold(0, |place, bit| {
            let later = place + (1 << bit);
            // SAFETY: the parent is a node.
            select_unpredictable(self.summary < unsafe { self.pivot(later) }, place, later)
        });
        // The padding counts too if the summary is `MAX`.
        place.min(self.last())
    }
}

impl<K: Sealed, V> Leaves<K, V> {
    /// The smallest key under `link`.
    ///
    /// # Safety
    /// `link` is a link of a tree that outlives the key's borrow, with `height` levels of nodes from
    /// it down.
    #[inline(always)]
    pub(super) unsafe fn smallest_under<'a>(link: Link, height: u32) -> &'a K
    where
        V: 'a,
    {
        // SAFETY: `link` has `height` levels of nodes from it down; every leaf has a first item.
        unsafe { &(*End::First.below(link, height).block::<(K, V)>()).0 }
    }

    /// The smallest key under the child at `place`, from the node itself if it has a copy.
    ///
    /// # Safety
    /// `parent` leads to a node that has this child, and `below` more levels of nodes under it.
    #[inline(always)]
    pub(super) unsafe fn key_at<'a>(parent: Link, place: usize, below: u32) -> &'a K
    where
        V: 'a,
    {
        // SAFETY: the node has this child, with `below` levels under it. A copy of a plain key is as
        // good as the key.
        unsafe {
            if Node::has_keys::<K>() {
                &*Node::key(parent.node(), place)
            } else {
                Self::smallest_under(*parent.child(place), below)
            }
        }
    }

    /// The last child that `key` does not precede, or else the first.
    ///
    /// # Safety
    /// `parent` leads to a node with `below` more levels of nodes under it.
    #[inline(always)]
    pub(super) unsafe fn place_of(parent: Link, below: u32, key: &K) -> usize {
        // SAFETY: the parent is a node with `below` more levels under it.
        unsafe {
            let search = Bisection::new(parent, key);
            let place = search.by_summary();
            if K::EXACT_SUMMARY || search.pivot(place) != search.summary {
                place
            } else {
                Self::place_among_ties(parent, below, key)
            }
        }
    }

    /// # Safety
    /// As for [`Self::place_of`].
    #[inline(never)]
    unsafe fn place_among_ties(parent: Link, below: u32, key: &K) -> usize {
        let mut lanes = [Bisection::new(parent, key)];
        // SAFETY: the parent is a node with `below` more levels under it.
        unsafe { Self::by_keys(&mut lanes, below) };
        lanes[0].place
    }

    /// Where to search for these items. Keys that crowd at one end, as timeouts and the
    /// distances of a shortest-path search do, skip all levels but the lowest.
    ///
    /// # Safety
    /// The tree is not empty.
    #[inline(never)]
    pub(super) unsafe fn top_for(&self, items: &[(K, V)]) -> Top {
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

    /// Whether pivots seem to leave the places of many items open. A few items of one leaf tell.
    #[inline]
    pub(super) fn has_ties(&self) -> bool {
        let mut summaries = self.items_at(End::First).iter().map(|(key, _)| key.summarized());
        !K::EXACT_SUMMARY && {
            let pivot = summaries.next();
            summaries.rev().take(4).any(|summary| Some(summary) == pivot)
        }
    }

    /// Finds the link to the leaf of each item, whatever the summaries are.
    ///
    /// # Safety
    /// `top` is that of the tree, and there is a route for each item.
    #[inline(never)]
    pub(super) unsafe fn route_by_keys(mut top: Top, routes: &mut [*mut Link], items: &[(K, V)]) {
        // Exact summaries seldom come here, so their lanes are not worth compiling.
        let grouped = if K::EXACT_SUMMARY { 0 } else { items.len() / LANES * LANES };
        routes.fill(&raw mut top.link);
        // SAFETY: the top has `height` levels of nodes, so until the last step each route points to
        // the link to a node.
        unsafe {
            let child = |parent: Link, place| &raw mut (*parent.node()).children[place % FANOUT];
            for below in (0..top.height).rev() {
                let groups = routes[..grouped].as_chunks_mut::<LANES>().0.iter_mut();
                for (routes, items) in groups.zip(items.as_chunks::<LANES>().0) {
                    let search = |lane: usize| Bisection::new(*routes[lane], &items[lane].0);
                    let mut lanes: [_; LANES] = [search(0), search(1), search(2), search(3)];
                    Self::by_keys(&mut lanes, below);
                    for lane in 0..LANES {
                        routes[lane] = child(lanes[lane].parent, lanes[lane].place);
                    }
                }
                for index in grouped..items.len() {
                    let parent = *routes[index];
                    routes[index] = child(parent, Self::place_of(parent, below, &items[index].0));
                }
                if below == 1 && !top.is_cached() {
                    for &route in routes.iter() {
                        observe::read(Part::Nodes, route, 1);
                        prefetch_all::<u8>(Part::Nodes, (*route).block(), Node::bytes::<K>());
                    }
                }
            }
        }
    }

    /// Does searches in step, for any keys. It adds up the answers, as LLVM would make branches of
    /// selections.
    ///
    /// # Safety
    /// The parents are nodes with `below` more levels of nodes under them.
    #[inline(always)]
    unsafe fn by_keys<const N: usize>(lanes: &mut [Bisection<'_, K>; N], below: u32) {
        let mut bits = 0;
        for lane in &mut *lanes {
            (lane.place, bits) = (0, bits | lane.last());
        }
        for bit in (0..usize::BITS - bits.leading_zeros()).rev() {
            for lane in &mut *lanes {
                let later = lane.last().min(lane.place + (1 << bit));
                // SAFETY: the parent is a node with `below` more levels under it, and the node has that
                // child.
                let is_before = unsafe {
                    if Node::has_keys::<K>() || lane.summary == lane.pivot(later) {
                        lane.key.sorts_before(Self::key_at(lane.parent, later, below))
                    } else {
                        lane.summary < lane.pivot(later)
                    }
                };
                lane.place += usize::from(!is_before) << bit;
            }
        }
        for lane in lanes {
            lane.place = lane.place.min(lane.last());
        }
    }
}
