//! One thread's way into a queue.

use crate::pointer::{create, deliver, free, required};
use crate::queue::{Queue, empty};
use crate::status::{Status, call};
use crate::{heap, sanitizer};

/// One thread's way into a queue, a little faster than the queue's own calls. It holds no items, so
/// an idle one hides nothing.
pub struct Handle(numaq::Handle<'static, u64, u64>);

/// Makes a handle, and sets `*handle` to it, or to NULL on an error. Keep it for as long as the
/// thread works, as a new one starts with a cold cache.
///
/// Gives: NUMAQ_OK, NUMAQ_INVALID or NUMAQ_NO_MEMORY.
/// Ownership: the caller's, until numaq_handle_free. The queue must outlive it.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_handle_new(queue: *mut Queue, handle: *mut *mut Handle) -> Status {
    // SAFETY: the caller passes each pointer valid or null, and frees the handle before the queue.
    unsafe {
        create(handle, "handle", || Ok(Handle(required(queue, "queue")?.as_ref().0.handle())))
    }
}

/// Frees a handle. NULL does nothing.
///
/// Ownership: the items that it pushed stay in the queue.
/// Threads: any, once every other call on it has returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_handle_free(handle: *mut Handle) {
    // SAFETY: the caller gives up a handle that nothing uses, or passes null.
    unsafe { free(handle) }
}

/// numaq_push through a handle, with the same statuses and ownership.
///
/// Threads: one at a time for each handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_handle_push(handle: *mut Handle, key: u64, value: u64) -> Status {
    call(|| {
        // SAFETY: the caller keeps the handle and its queue alive, and the handle to this thread.
        let Handle(handle) = unsafe { required(handle, "handle")?.as_mut() };
        sanitizer::release((key, value));
        handle.push(key, value).map_err(|_| heap::refused())
    })
}

/// numaq_pop through a handle, with the same statuses and ownership.
///
/// Threads: one at a time for each handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_handle_pop(
    handle: *mut Handle,
    key: *mut u64,
    value: *mut u64,
) -> Status {
    // SAFETY: the caller passes each pointer valid or null, and keeps the handle to this thread.
    call(|| unsafe {
        let Handle(handle) = required(handle, "handle")?.as_mut();
        deliver(key, value, || handle.pop().ok_or_else(empty))
    })
}
