//! Small loops over a row of items, which may be a leaf, the front or the buffer.

use std::mem::needs_drop;
use std::ptr;

use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::seq::judge::Judge;
use crate::seq::kernel::{Order, SORT_WIDTH};
use crate::seq::prefetch;
use crate::seq::search::{Filter, Wanted, last_largest};

/// Moves the `later` items behind `gap` down by one.
///
/// # Safety
/// They are initialised, and the item at `gap` is forgotten.
pub unsafe fn close_gap<K: Sealed, V>(gap: *mut (K, V), later: usize) {
    observe::write(Part::Leaves, gap, later);
    // SAFETY: the `later` items are initialised, and the first of the places is free.
    unsafe { ptr::copy(gap.add(1), gap, later) };
}

/// Asks for `count` values from `first` on, or for as many as can be in flight at once.
#[inline(always)]
pub fn prefetch_all<T>(part: Part, first: *const T, count: usize) {
    let bytes = (count * size_of::<T>()).min(1024);
    observe::prefetch(part, first.cast::<u8>(), bytes);
    for offset in (0..bytes).step_by(64) {
        prefetch(first.cast::<u8>().wrapping_add(offset));
    }
}

/// Moves the items that the judge keeps to the start, in their order, and says how many they are
/// and whether the first is among them. The others go to `refuse`, which must move them out, unless
/// they need no drop.
///
/// # Safety
/// `len` items, at most `MOST`, are initialised from `first` on. `refuse` does not unwind.
#[inline]
pub unsafe fn filter<K: Sealed, V, const MOST: usize>(
    first: *mut (K, V),
    len: usize,
    judge: &mut Judge<impl FnMut(&K, &V) -> bool>,
    mut refuse: impl FnMut(*const (K, V)),
) -> (usize, bool) {
    observe::read(Part::Leaves, first, len);
    let (mut verdicts, mut kept) = ([true; MOST], 0);
    // SAFETY: the first `len` items are initialised, and `refuse` does not unwind. An item moves only
    // to a place that an earlier one has left.
    unsafe {
        let refused = judge.judge(std::slice::from_raw_parts(first, len), &mut verdicts);
        if refused == 0 || refused == len && !needs_drop::<(K, V)>() {
            return (len - refused, verdicts[0]);
        }
        for (index, &verdict) in verdicts[..len].iter().enumerate() {
            if needs_drop::<(K, V)>() && !verdict {
                refuse(first.add(index));
            }
            // Copying a small item in vain is cheaper than a branch.
            if verdict || size_of::<(K, V)>() <= 32 {
                ptr::copy(first.add(index), first.add(kept), 1);
            }
            kept += usize::from(verdict);
        }
    }
    observe::write(Part::Leaves, first, kept);
    (kept, verdicts[0])
}

/// Moves `item` to the end of `items`, without allocating.
///
/// # Safety
/// `item` is initialised, and is forgotten where it is.
#[inline]
pub unsafe fn move_into<T>(items: &mut Vec<T>, item: *const T) {
    let place = items.spare_capacity_mut().first_mut().expect("room was made for the item");
    // SAFETY: `item` is initialised and moves once, and the place is the one after the last item.
    unsafe {
        ptr::copy_nonoverlapping(item, place.as_mut_ptr(), 1);
        items.set_len(items.len() + 1);
    }
}

/// The first of the smallest wanted keys, with its index.
pub fn first_of<'a, K: Sealed, V>(
    items: &'a [(K, V)],
    wanted: &Wanted<'_, K>,
) -> Option<(&'a K, usize)> {
    observe::read(Part::Leaves, items.as_ptr(), items.len());
    wanted.first_of(items.iter().enumerate().map(|(index, (key, _))| (key, index)))
}

/// The last of the largest keys that pass the `filter`, with its index.
pub fn worst_of<'a, K: Sealed, V>(
    items: &'a [(K, V)],
    filter: Filter<'_, K>,
) -> Option<(&'a K, usize)> {
    observe::read(Part::Leaves, items.as_ptr(), items.len());
    last_largest(items.iter().enumerate().map(|(index, (key, _))| (key, index)), filter)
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
    debug_assert!(ranks.end <= items.len());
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
