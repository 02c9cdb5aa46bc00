//! Tells AddressSanitizer which places in a slot's memory are unused. To it, a chunk is one object.
//!
//! Without `--cfg asan` these functions do nothing.
#![allow(unsafe_code)]

#[cfg(asan)]
unsafe extern "C" {
    // SAFETY: these only change or read the sanitizer's own tables.
    safe fn __asan_poison_memory_region(start: *const u8, bytes: usize);
    safe fn __asan_unpoison_memory_region(start: *const u8, bytes: usize);
    #[cfg(test)]
    safe fn __asan_address_is_poisoned(address: *const u8) -> i32;
}

/// Makes any access to `count` values from `first` on an error.
#[inline(always)]
#[cfg_attr(not(asan), expect(unused_variables))]
pub fn poison<T>(first: *const T, count: usize) {
    #[cfg(asan)]
    __asan_poison_memory_region(first.cast(), count * size_of::<T>());
}

#[inline(always)]
#[cfg_attr(not(asan), expect(unused_variables))]
pub fn unpoison<T>(first: *const T, count: usize) {
    #[cfg(asan)]
    __asan_unpoison_memory_region(first.cast(), count * size_of::<T>());
}

/// Of `room` places, leaves only those in `used` open to access.
#[inline(always)]
pub fn poison_all_but<T>(places: *const T, room: usize, used: std::ops::Range<usize>) {
    poison(places, room);
    unpoison(places.wrapping_add(used.start), used.end - used.start);
}

/// # Panics
/// If the sanitizer would miss an access to this `place`. It tracks memory by words.
#[cfg(all(test, not(loom)))]
#[cfg_attr(not(asan), expect(unused_variables))]
pub fn assert_poisoned<T>(place: *const T) {
    #[cfg(asan)]
    assert!(align_of::<T>() < 8 || __asan_address_is_poisoned(place.cast()) != 0, "{place:?}");
}
