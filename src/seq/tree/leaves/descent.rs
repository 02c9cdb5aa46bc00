//! Finding the leaves of a batch by its summaries alone. It is the same code for every type of item.

use std::hint::select_unpredictable;

use crate::observe::{self, Part};
use crate::seq::kernel::SORT_WIDTH;
use crate::seq::prefetch;
use crate::seq::tree::blocks::{FANOUT, Link, Node};

/// The most items in a batch.
pub const BATCH_ROOM: usize = SORT_WIDTH / 2;
/// Searches that go in step, so that none waits for its own loads. More would not fit in the registers.
pub const LANES: usize = 4;
/// From this height on, the lowest nodes are not in the cache either.
const COLD_HEIGHT: u32 = 4;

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

/// For each item of a batch, where the link to its leaf is.
pub type Routes = [*mut Link; BATCH_ROOM];

/// Routes each of the first `len` summaries to the last leaf whose pivot is no larger, or else to the
/// first. It may overwrite later routes.
///
/// # Safety
/// `top` is that of a tree. No summary is `u64::MAX`, which would lead to a node's padding.
pub unsafe fn descend(top: Top, summaries: &[u64; BATCH_ROOM], len: usize, routes: &mut Routes) {
    debug_assert!(top.height > 0 && !summaries[..len].contains(&u64::MAX));
    let groups = len.div_ceil(LANES).min(BATCH_ROOM / LANES);
    let summaries = &summaries.as_chunks::<LANES>().0[..groups];
    let routes = &mut routes.as_chunks_mut::<LANES>().0[..groups];
    // SAFETY: the top has `height` levels of nodes, so until the last step each route points to
    // the link to a node.
    unsafe {
        for (routes, summaries) in routes.iter_mut().zip(summaries) {
            *routes = step([top.link; LANES], summaries);
        }
        for below in (0..top.height - 1).rev() {
            if below == 0 && top.height >= COLD_HEIGHT {
                for &route in routes.as_flattened() {
                    let node = (*route).block::<u8>();
                    observe::prefetch(Part::Nodes, node, size_of::<Node>());
                    (0..size_of::<Node>()).step_by(64).for_each(|at| prefetch(node.add(at)));
                }
            }
            for (routes, summaries) in routes.iter_mut().zip(summaries) {
                *routes = step(routes.map(|route| *route), summaries);
            }
        }
    }
}

/// A binary search in each of the `parents`. It moves only to a pivot that is at most the summary, so
/// it ends at a child even if the pivots are out of order.
///
/// # Safety
/// The parents are nodes, and no summary is `u64::MAX`.
#[inline(always)]
unsafe fn step(parents: [Link; LANES], summaries: &[u64; LANES]) -> [*mut Link; LANES] {
    let mut pivots = parents.map(Link::block::<u64>);
    pivots.iter().for_each(|&first| observe::read(Part::Nodes, first, FANOUT));
    for bit in (0..FANOUT.ilog2()).rev() {
        for (pivot, &summary) in pivots.iter_mut().zip(summaries) {
            let later = pivot.wrapping_add(1 << bit);
            // SAFETY: the steps add up to less than `FANOUT`.
            *pivot = select_unpredictable(summary < unsafe { *later }, *pivot, later);
        }
    }
    pivots.map(Node::child_at)
}
