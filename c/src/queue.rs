//! The queue.

use numaq::{Builder, MultiQueue};

use crate::options::Options;
use crate::pointer::{create, deliver, free, give, required};
use crate::status::{Failure, Status, call};
use crate::{heap, sanitizer};

/// A relaxed priority queue: a pop gives one of the smallest keys, not always the smallest.
pub struct Queue(pub(crate) MultiQueue<u64, u64>);

pub(crate) fn empty() -> Failure {
    Failure::fixed(Status::NUMAQ_EMPTY, c"the queue is empty")
}

/// The value of the `item` that a removal has found.
pub(crate) fn found(item: Option<(u64, u64)>) -> Result<u64, Failure> {
    let item = item.ok_or_else(|| Failure::fixed(Status::NUMAQ_EMPTY, c"no item has that key"))?;
    sanitizer::acquire(item);
    Ok(item.1)
}

/// Makes a queue, and sets `*queue` to it, or to NULL on an error. `options` may be NULL, for the
/// defaults.
///
/// Gives: NUMAQ_OK, NUMAQ_INVALID, NUMAQ_NO_MEMORY or NUMAQ_SYSTEM.
/// Ownership: the caller's, until numaq_queue_free. `options` is not kept.
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_queue_new(
    options: *const Options,
    queue: *mut *mut Queue,
) -> Status {
    // SAFETY: the caller passes each pointer valid or null.
    unsafe { create(queue, "queue", || Options::read(options)?.build(Builder::build).map(Queue)) }
}

/// Frees a queue. NULL does nothing.
///
/// Ownership: its items are forgotten, so pop first any whose values own something.
/// Threads: any, once its handles are freed and every other call on it has returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_queue_free(queue: *mut Queue) {
    // SAFETY: the caller gives up a queue that nothing uses, or passes null.
    unsafe { free(queue) }
}

/// Adds an item.
///
/// Gives: NUMAQ_OK, NUMAQ_INVALID or NUMAQ_NO_MEMORY.
/// Ownership: after NUMAQ_OK, the item is its popper's. Otherwise it is still the caller's.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_push(queue: *mut Queue, key: u64, value: u64) -> Status {
    call(|| {
        // SAFETY: the caller keeps the queue alive, and it is `Sync`.
        let Queue(queue) = unsafe { required(queue, "queue")?.as_ref() };
        sanitizer::release((key, value));
        queue.push(key, value).map_err(|_| heap::refused())
    })
}

/// Takes one of the smallest items. It needs no memory, and does not wait for a push.
/// `*key` and `*value` are written only on NUMAQ_OK.
///
/// Gives: NUMAQ_OK, NUMAQ_EMPTY or NUMAQ_INVALID.
/// Ownership: the item is the caller's.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_pop(queue: *mut Queue, key: *mut u64, value: *mut u64) -> Status {
    // SAFETY: the caller passes each pointer valid or null, and the queue is `Sync`.
    call(|| unsafe {
        let Queue(queue) = required(queue, "queue")?.as_ref();
        deliver(key, value, || queue.pop().ok_or_else(empty))
    })
}

/// Sets `*key` to the smallest key, which another thread may pop at any time. It compares all slots, so
/// in a relaxed queue it is slower than a pop.
///
/// Gives: NUMAQ_OK, NUMAQ_EMPTY or NUMAQ_INVALID.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_peek(queue: *const Queue, key: *mut u64) -> Status {
    // SAFETY: the caller passes each pointer valid or null, and the queue is `Sync`.
    call(|| unsafe {
        let Queue(queue) = required(queue.cast_mut(), "queue")?.as_ref();
        give(key, "key", || queue.peek_key().ok_or_else(empty))
    })
}

/// Takes out one item with this key, and sets `*value` to its value. If a pop races it, exactly one of the
/// two gets the item. It needs no memory.
///
/// Gives: NUMAQ_OK, NUMAQ_EMPTY if no item has the key, or NUMAQ_INVALID.
/// Ownership: the item is the caller's.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_remove(queue: *mut Queue, key: u64, value: *mut u64) -> Status {
    // SAFETY: the caller passes each pointer valid or null, and the queue is `Sync`.
    call(|| unsafe {
        let Queue(queue) = required(queue, "queue")?.as_ref();
        give(value, "value", || found(queue.remove(&key)))
    })
}
