//! Small loops over the items of a leaf.

use std::ptr;

use crate::key::Sealed;
use crate::seq::kernel::{Order, SORT_WIDTH};
use crate::seq::prefetch;
use crate::sync::hook::Part;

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
    // SAFETY: the ranks are below the number of items, and `to` has a place elsewhere for each. An
    // order is a permutation.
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
    // SAFETY: the `later` items are initialised, and the first of the places is free.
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
