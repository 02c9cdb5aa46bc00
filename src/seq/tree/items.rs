//! Small loops over the items of a leaf.

use std::ptr;

use super::leaves::Leaves;
use super::ties::spread;
use crate::key::Sealed;
use crate::seq::kernel::{Order, SORT_WIDTH, prefetch};
use crate::sync::hook::Part;

impl<K: Sealed, V> Leaves<K, V> {
    /// The order of a leaf's items, or `None` if they are in order already.
    #[inline]
    pub(super) fn order(&self, items: &[(K, V)]) -> Option<Order> {
        if ascends(items) {
            Part::Leaves.read::<K>(items.as_ptr(), items.len());
            return None;
        }
        Part::Sorting.read::<K>(items.as_ptr(), items.len());
        let mut offsets = [0; SORT_WIDTH];
        let used = &mut offsets[..items.len()];
        let summary = |index: usize| items[index].0.summarized();
        if K::EXACT_SUMMARY || summary(0) != summary(items.len() - 1) {
            let smallest = summary(0);
            for (offset, (key, _)) in used.iter_mut().zip(items) {
                *offset = key.summarized().wrapping_sub(smallest);
            }
        } else {
            spread(items, used);
        }
        let mut order = self.kernel.order(&offsets, items.len());
        if order.rounded || !K::EXACT_SUMMARY {
            order.break_ties(|a, b| items[a].0.sorts_before(&items[b].0));
        }
        Some(order)
    }
}

/// It looks at the end first, where a leaf's newest items are.
#[inline]
pub fn ascends<K: Sealed, V>(items: &[(K, V)]) -> bool {
    items.windows(2).rev().all(|pair| !pair[1].0.sorts_before(&pair[0].0))
}

/// Copies the items of these `ranks` to the places from `to` on.
///
/// # Safety
/// `order` is that of `items`, the ranks are below their number, and the places lie elsewhere.
#[inline]
pub unsafe fn move_ranks<T>(
    items: &[T],
    order: Option<&Order>,
    ranks: std::ops::Range<usize>,
    to: *mut T,
) {
    // SAFETY: the caller's promise. An order is a permutation.
    unsafe {
        let Some(order) = order else {
            return ptr::copy_nonoverlapping(items.as_ptr().add(ranks.start), to, ranks.len());
        };
        for (index, rank) in (ranks.start..ranks.end.min(SORT_WIDTH)).enumerate() {
            ptr::copy_nonoverlapping(items.as_ptr().add(order.position(rank)), to.add(index), 1);
        }
    }
}

/// Moves the `later` items behind `gap` down by one.
///
/// # Safety
/// They are initialised, and the item at `gap` is forgotten.
pub unsafe fn close_gap<K: Sealed, V>(gap: *mut (K, V), later: usize) {
    Part::Leaves.write::<K>(gap, later);
    // SAFETY: the caller's promise.
    unsafe { ptr::copy(gap.add(1), gap, later) };
}

/// Asks for `count` values from `first` on, or for as many as can be in flight at once.
#[inline(always)]
pub fn prefetch_all<K: Sealed, T>(part: Part, first: *const T, count: usize) {
    let bytes = (count * size_of::<T>()).min(1024);
    part.prefetch::<K>(first.cast::<u8>(), bytes);
    for offset in (0..bytes).step_by(64) {
        prefetch(first.cast::<u8>().wrapping_add(offset));
    }
}
