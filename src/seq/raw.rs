//! Moving and dropping items by their addresses.

use std::mem::ManuallyDrop;

use crate::sync::shield::shield;

/// Has `take` move an item out. It gets a copy of a small one, so that other paths keep that in registers.
///
/// # Safety
/// The item is initialised, and is forgotten where it is.
#[cfg_attr(not(debug_assertions), inline(always))]
pub unsafe fn lend<T>(item: *const T, take: impl FnOnce(*const T)) {
    if const { size_of::<T>() > 64 } {
        return take(item);
    }
    // SAFETY: the item is initialised, and only the copy is used.
    take(&raw const *ManuallyDrop::new(unsafe { item.read() }));
}

/// Copies an item as it was written. One load of both fields would have to wait for two stores.
///
/// # Safety
/// The item is initialised, and the place is another.
#[inline(always)]
pub unsafe fn move_fields<K, V>(item: *const (K, V), place: *mut (K, V)) {
    // SAFETY: the item is initialised, and does not overlap the place.
    unsafe {
        (&raw mut (*place).0).copy_from_nonoverlapping(&raw const (*item).0, 1);
        (&raw mut (*place).1).copy_from_nonoverlapping(&raw const (*item).1, 1);
    }
}

/// Drops `count` values from `first` on, and holds back each one's panic.
///
/// # Safety
/// They are initialised, and are not used again.
pub unsafe fn drop_each<T>(first: *mut T, count: usize) {
    let mut indices = 0..count;
    // SAFETY: the values are initialised and not used again, and each index is used once.
    finish(|| indices.by_ref().for_each(|index| unsafe { first.add(index).drop_in_place() }));
}

/// Runs `resumable` again after each panic, until it returns. The panics are held back.
pub fn finish(mut resumable: impl FnMut()) {
    while shield(&mut resumable).is_none() {}
}
