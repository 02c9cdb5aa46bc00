//! Putting a leaf in order, also where summaries tie, as those of a class and a sequence number do.

use std::hint::select_unpredictable;

use super::Leaves;
use crate::key::{Digest, Sealed};
use crate::observe::{self, Part};
use crate::seq::kernel::{Order, SORT_WIDTH};

impl<K: Sealed, V> Leaves<K, V> {
    /// The order of a leaf's items, or `None` if they are in order already.
    #[inline(never)]
    pub(super) fn order(&self, items: &[(K, V)]) -> Option<Order> {
        debug_assert!(items.len() <= Self::LEAF);
        if ascends(items) {
            observe::read(Part::Leaves, items.as_ptr(), items.len());
            return None;
        }
        observe::read(Part::Sorting, items.as_ptr(), items.len());
        let precedes = |a: usize, b: usize| items[a].0.sorts_before(&items[b].0);
        let len = items.len();
        let mut order = if K::EXACT_SUMMARY {
            let (mut offsets, smallest) = ([0; SORT_WIDTH], items[0].0.summarized());
            for (offset, (key, _)) in offsets.iter_mut().zip(items) {
                *offset = key.summarized().wrapping_sub(smallest);
            }
            self.kernel.order(&offsets, len, true)
        } else {
            let mut digest = Digest::new(len);
            let are_whole = K::tell_apart(items.iter().map(|(key, _)| key), &mut digest);
            if digest.is_blank() {
                // A leaf starts with the sorted items of its last split.
                let sorted = (1..len).find(|&next| precedes(next, next - 1)).unwrap_or(len);
                if !precedes(len - 1, sorted - 1) {
                    // Keys that nearly rise are quicker to insert one by one.
                    return Some(Order::by_insertion(sorted, len, precedes));
                }
                rank_among(items, sorted, &mut digest.words[..len]);
            }
            self.kernel.order(&digest.words, len, are_whole)
        };
        order.break_ties(precedes);
        Some(order)
    }
}

/// It looks at the end first, where a leaf's newest items are.
#[inline]
pub fn ascends<K: Sealed, V>(items: &[(K, V)]) -> bool {
    items.windows(2).rev().all(|pair| !pair[1].0.sorts_before(&pair[0].0))
}

/// Gives the first items, which are `sorted`, the odd offsets, and each other one the even offset of
/// the gap that it falls in. Those are 0 at first. The searches go in step, so that they overlap.
fn rank_among<K: Sealed, V>(items: &[(K, V)], sorted: usize, offsets: &mut [u64]) {
    let (sorted, others) = items.split_at(sorted);
    let (odd, even) = offsets.split_at_mut(sorted.len());
    odd.iter_mut().zip((1..).step_by(2)).for_each(|(offset, odd)| *offset = odd);
    let mut gaps = sorted.len() + 1;
    while gaps > 1 {
        let step = gaps / 2;
        for (gap, (key, _)) in even.iter_mut().zip(others) {
            // SAFETY: there are at least `gaps` gaps from this one on.
            let (middle, _) = unsafe { sorted.get_unchecked(*gap as usize + step - 1) };
            *gap = select_unpredictable(key.sorts_before(middle), *gap, *gap + step as u64);
        }
        gaps -= step;
    }
    even.iter_mut().for_each(|gap| *gap *= 2);
}

/// Brings the oldest of the smallest items to the start, and keeps the order of the others.
#[inline]
pub fn smallest_to_start<K: Sealed, V>(items: &mut [(K, V)]) {
    let mut smallest = &items[0].0;
    let mut place = 0;
    for (index, (key, _)) in items.iter().enumerate() {
        let is_smaller = key.sorts_before(smallest);
        (smallest, place) =
            std::hint::select_unpredictable(is_smaller, (key, index), (smallest, place));
    }
    items[..=place].rotate_right(1);
}
