//! Finding a key's child in a node, by the pivots and, where those tie, by the children's first keys.

use std::hint::select_unpredictable;

use super::leaves::{End, Leaves};
use super::node::{FANOUT, Link, Node};
use crate::key::Sealed;
use crate::sync::hook::Part;

/// Searches that go in step, so that none waits for its own loads. More would not fit in the registers.
const LANES: usize = 4;

/// The search for the last child of `parent` that `key` does not precede, or else the first.
struct Search<'a, K> {
    parent: Link,
    key: &'a K,
    summary: u64,
    place: usize,
}

impl<'a, K: Sealed> Search<'a, K> {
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
        // SAFETY: the caller's promise.
        unsafe { (*self.parent.node()).pivots[place % FANOUT] }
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
        // SAFETY: the caller's promise; every leaf has a first item.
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
        // SAFETY: the caller's promise. A copy of a plain key is as good as the key.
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
        // SAFETY: the caller's promise.
        unsafe {
            let mut lanes = [Search::new(parent, key)];
            // The constant saves compiling the other branch.
            if Self::by_summaries(&mut lanes) || K::EXACT_SUMMARY {
                lanes[0].place
            } else {
                Self::place_among_ties(parent, below, key)
            }
        }
    }

    /// # Safety
    /// As for [`Self::place_of`].
    #[inline(never)]
    unsafe fn place_among_ties(parent: Link, below: u32, key: &K) -> usize {
        let mut lanes = [Search::new(parent, key)];
        // SAFETY: the caller's promise.
        unsafe { Self::by_keys(&mut lanes, below) };
        lanes[0].place
    }

    /// Whether pivots seem to leave the places of many items open. A few items of one leaf tell.
    #[inline]
    pub fn has_ties(&self) -> bool {
        let mut summaries = self.items_at(End::First).iter().map(|(key, _)| key.summarized());
        !K::EXACT_SUMMARY && {
            let pivot = summaries.next();
            summaries.rev().take(4).any(|summary| Some(summary) == pivot)
        }
    }

    /// Takes each route one level down, to the child in which its item belongs. If the tree
    /// `has_ties`, the pivots are not tried first.
    ///
    /// # Safety
    /// The routes point to links to nodes with `below` more levels of nodes under them.
    #[inline(never)]
    pub(super) unsafe fn step_down(
        routes: &mut [*mut Link],
        items: &[(K, V)],
        below: u32,
        has_ties: bool,
    ) {
        let grouped = routes.len().min(items.len()) / LANES * LANES;
        let child = |parent: Link, place| {
            // SAFETY: the caller's promise.
            unsafe { &raw mut (*parent.node()).children[place % FANOUT] }
        };
        // SAFETY: the caller's promise.
        unsafe {
            for (routes, items) in routes.chunks_exact_mut(LANES).zip(items.chunks_exact(LANES)) {
                let search = |lane: usize| Search::new(*routes[lane], &items[lane].0);
                let mut lanes: [_; LANES] = [search(0), search(1), search(2), search(3)];
                let is_decided = (K::EXACT_SUMMARY || !has_ties) && Self::by_summaries(&mut lanes);
                if !K::EXACT_SUMMARY && !is_decided {
                    Self::by_keys(&mut lanes, below);
                }
                for lane in 0..LANES {
                    routes[lane] = child(lanes[lane].parent, lanes[lane].place);
                }
            }
            for index in grouped..items.len() {
                let parent = *routes[index];
                routes[index] = child(parent, Self::place_of(parent, below, &items[index].0));
            }
        }
    }

    /// Does new searches in step, and says `false` if a summary ties with a pivot that matters.
    ///
    /// # Safety
    /// The parents are nodes.
    #[inline(always)]
    unsafe fn by_summaries<const N: usize>(lanes: &mut [Search<'_, K>; N]) -> bool {
        // SAFETY: the caller's promise.
        let pivot = |lane: &Search<'_, K>, place| unsafe { lane.pivot(place) };
        for lane in &*lanes {
            Part::Nodes.read::<K>(lane.parent.node().cast::<u64>(), FANOUT);
        }
        for bit in (0..FANOUT.ilog2()).rev() {
            for lane in &mut *lanes {
                let later = lane.place + (1 << bit);
                lane.place =
                    select_unpredictable(lane.summary < pivot(lane, later), lane.place, later);
            }
        }
        let mut is_decided = true;
        for lane in lanes {
            // The padding counts too if a summary is `MAX`.
            if K::SUMMARY_BITS == 64 {
                lane.place = lane.place.min(lane.last());
            }
            is_decided &= K::EXACT_SUMMARY || pivot(lane, lane.place) != lane.summary;
        }
        is_decided
    }

    /// Does the searches anew, for any keys. It adds up the answers, as LLVM would make branches of
    /// selections.
    ///
    /// # Safety
    /// The parents are nodes with `below` more levels of nodes under them.
    #[inline(always)]
    unsafe fn by_keys<const N: usize>(lanes: &mut [Search<'_, K>; N], below: u32) {
        let mut bits = 0;
        for lane in &mut *lanes {
            (lane.place, bits) = (0, bits | lane.last());
        }
        for bit in (0..usize::BITS - bits.leading_zeros()).rev() {
            for lane in &mut *lanes {
                let later = lane.last().min(lane.place + (1 << bit));
                // SAFETY: the caller's promise, and the node has that child.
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
