//! Finding a key's child in a node, by the pivots and, where those tie, by the children's first keys.

use std::array::from_fn;
use std::hint::select_unpredictable;

use super::leaves::{End, Leaves};
use super::node::{FANOUT, Link, Node};
use crate::key::Sealed;
use crate::sync::hook::Part;

/// Searches that go in step, so that none waits for its own loads. More would not fit in the registers.
const LANES: usize = 4;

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
            match Self::by_summaries([parent], [key]) {
                Some([place]) => place,
                None => Self::place_among_ties(parent, below, key),
            }
        }
    }

    #[inline(never)]
    unsafe fn place_among_ties(parent: Link, below: u32, key: &K) -> usize {
        // SAFETY: as for `place_of`.
        unsafe { Self::by_keys([parent], below, [key])[0] }
    }

    /// Takes each route one level down, to the child in which its item belongs.
    ///
    /// # Safety
    /// The routes point to links to nodes with `below` more levels of nodes under them.
    #[inline(never)]
    pub(super) unsafe fn step_down(routes: &mut [*mut Link], items: &[(K, V)], below: u32) {
        let (groups, odd) = routes.as_chunks_mut::<LANES>();
        let (grouped_items, odd_items) = items.as_chunks::<LANES>();
        // SAFETY: the caller's promise.
        unsafe {
            let child = |parent: Link, place| &raw mut (*parent.node()).children[place % FANOUT];
            for (routes, items) in groups.iter_mut().zip(grouped_items) {
                let (parents, keys) = (routes.map(|route| *route), from_fn(|lane| &items[lane].0));
                let places = match Self::by_summaries(parents, keys) {
                    Some(places) => places,
                    None => Self::by_keys(parents, below, keys),
                };
                *routes = from_fn(|lane| child(parents[lane], places[lane]));
            }
            for (route, (key, _)) in odd.iter_mut().zip(odd_items) {
                *route = child(**route, Self::place_of(**route, below, key));
            }
        }
    }

    /// [`Self::place_of`] for several keys in step, unless a summary ties with a pivot that matters.
    ///
    /// # Safety
    /// The parents are nodes.
    #[inline(always)]
    unsafe fn by_summaries<const N: usize>(
        parents: [Link; N],
        keys: [&K; N],
    ) -> Option<[usize; N]> {
        // SAFETY: the caller's promise.
        let pivots: [_; N] = from_fn(|lane| unsafe { &(*parents[lane].node()).pivots });
        let summaries: [_; N] = from_fn(|lane| keys[lane].summarized());
        pivots.iter().for_each(|&pivots| Part::Nodes.read::<K>(pivots, 1));
        let ties = |lane: usize, place: usize| {
            !K::EXACT_SUMMARY && pivots[lane][place % FANOUT] == summaries[lane]
        };
        // Where all summaries are alike, this saves the search.
        if ties(0, parents[0].len() - 1) {
            return None;
        }
        let mut places = [0; N];
        for step in (0..FANOUT.ilog2()).rev().map(|bit| 1 << bit) {
            for (lane, place) in places.iter_mut().enumerate() {
                let is_before = summaries[lane] < pivots[lane][*place + step];
                *place = select_unpredictable(is_before, *place, *place + step);
            }
        }
        // The padding counts too if a summary is `MAX`.
        if K::SUMMARY_BITS == 64 {
            places = from_fn(|lane| places[lane].min(parents[lane].len() - 1));
        }
        (0..N).all(|lane| !ties(lane, places[lane])).then_some(places)
    }

    /// The same for any keys. It adds up the answers, as LLVM would make branches of selections.
    ///
    /// # Safety
    /// The parents are nodes with `below` more levels of nodes under them.
    #[inline(always)]
    unsafe fn by_keys<const N: usize>(parents: [Link; N], below: u32, keys: [&K; N]) -> [usize; N] {
        let summaries: [_; N] = from_fn(|lane| keys[lane].summarized());
        let (mut places, last): (_, [_; N]) = ([0; N], from_fn(|lane| parents[lane].len() - 1));
        let steps = usize::BITS - last.iter().fold(0, |all, last| all | last).leading_zeros();
        for bit in (0..steps).rev() {
            for (lane, place) in places.iter_mut().enumerate() {
                let later = last[lane].min(*place + (1 << bit));
                // SAFETY: the caller's promise, and the node has that child.
                let is_before = unsafe {
                    let pivot = (*parents[lane].node()).pivots[later % FANOUT];
                    if Node::has_keys::<K>() || summaries[lane] == pivot {
                        keys[lane].sorts_before(Self::key_at(parents[lane], later, below))
                    } else {
                        summaries[lane] < pivot
                    }
                };
                *place += usize::from(!is_before) << bit;
            }
        }
        from_fn(|lane| places[lane].min(last[lane]))
    }
}
