//! Pointers from C. The header obliges the caller to pass each valid or null.

use std::ptr::{self, NonNull};

use numaq_platform::uncancellable;

use crate::status::{Failure, Status, call};
use crate::{heap, sanitizer};

/// Refuses a null pointer, by its `name` in the header.
#[inline(always)]
pub(crate) fn required<T>(pointer: *mut T, name: &str) -> Result<NonNull<T>, Failure> {
    NonNull::new(pointer).ok_or_else(|| null(name))
}

#[cold]
fn null(name: &str) -> Failure {
    Failure::new(Status::NUMAQ_INVALID, format_args!("`{name}` must not be NULL"))
}

/// Sets `*out` to the object that `make` gives, or to null if that fails.
///
/// # Safety
/// `out` is null or can be written.
pub(crate) unsafe fn create<T>(
    out: *mut *mut T,
    name: &str,
    make: impl FnOnce() -> Result<T, Failure>,
) -> Status {
    call(|| {
        let out = required(out, name)?;
        // SAFETY: it is not null, so it can be written.
        let set = |object| unsafe { out.write(object) };
        set(ptr::null_mut());
        set(Box::into_raw(heap::boxed(uncancellable(make)?)?));
        Ok(())
    })
}

/// Drops an object.
///
/// # Safety
/// `object` is null, or is from [`create`] and will not be used again.
pub(crate) unsafe fn free<T>(object: *mut T) {
    call(|| {
        // SAFETY: `create` made it from a box, and nothing else uses it.
        drop((!object.is_null()).then(|| unsafe { Box::from_raw(object) }));
        Ok(())
    });
}

/// Writes out what `find` gives. With nowhere to put that, it does not look.
///
/// # Safety
/// `out` is null or can be written.
pub(crate) unsafe fn give<T>(
    out: *mut T,
    name: &str,
    find: impl FnOnce() -> Result<T, Failure>,
) -> Result<(), Failure> {
    let (out, found) = (required(out, name)?, find()?);
    // SAFETY: it is not null, so it can be written.
    unsafe { out.write(found) };
    Ok(())
}

/// Writes out the item that `take` gives. With nowhere to put one, it takes none.
///
/// # Safety
/// `key` and `value` are each null or can be written. They may be the same.
#[inline(always)]
pub(crate) unsafe fn deliver(
    key: *mut u64,
    value: *mut u64,
    take: impl FnOnce() -> Result<(u64, u64), Failure>,
) -> Result<(), Failure> {
    let (key, value) = (required(key, "key")?, required(value, "value")?);
    let item = take()?;
    sanitizer::acquire(item);
    // SAFETY: neither is null, so both can be written.
    unsafe {
        key.write(item.0);
        value.write(item.1);
    }
    Ok(())
}
