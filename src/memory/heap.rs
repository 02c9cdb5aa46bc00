//! Asking the global allocator for memory without aborting if it refuses.
#![allow(unsafe_code)]

use std::alloc::{Layout, alloc};
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use numaq_platform::MemoryError;

/// `Box::new`, or `None` if there is no memory.
pub fn try_box<T>(value: T) -> Option<Box<T>> {
    let layout = Layout::new::<T>();
    if layout.size() == 0 {
        return Some(Box::new(value));
    }
    // SAFETY: the layout is not empty. The block is the global allocator's, has the layout of `T`, and
    // is initialised before the box owns it.
    unsafe {
        let block = NonNull::new(alloc(layout).cast::<T>())?;
        block.write(value);
        Some(Box::from_raw(block.as_ptr()))
    }
}

/// So many values that `make` gives, or `None` if there is no memory.
pub fn try_slice<T>(count: usize, make: impl FnMut() -> T) -> Option<Box<[T]>> {
    let mut values = Vec::new();
    values.try_reserve_exact(count).ok()?;
    values.resize_with(count, make);
    Some(values.into())
}

/// Makes room for `count` more items that can be written without an allocation or a page fault.
pub fn reserve_resident<T>(items: &mut Vec<T>, count: usize) -> Result<(), MemoryError> {
    let refused = |_| MemoryError::heap(count.saturating_mul(size_of::<T>()));
    items.try_reserve(count).map_err(refused)?;
    let room = &mut items.spare_capacity_mut()[..count];
    room.fill_with(MaybeUninit::zeroed);
    std::hint::black_box(room);
    Ok(())
}
