//! Taking items from a channel, and learning when there are some.

use std::ffi::c_int;

use numaq::channel::{RecvTimeoutError, TryRecvError};

use crate::channel::{Channel, timeout};
use crate::pointer::{deliver, give, required};
use crate::queue::{empty, found};
use crate::sanitizer;
use crate::status::{Failure, Status, call};

/// Takes the next item, and waits at most `timeout_ns` nanoseconds for one. That may be 0 or
/// NUMAQ_FOREVER. `*key` and `*value` are written only on NUMAQ_OK. It needs no memory.
///
/// Gives: NUMAQ_OK, NUMAQ_TIMEOUT, NUMAQ_CLOSED or NUMAQ_INVALID.
/// Ownership: the item is the caller's.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_recv(
    channel: *mut Channel,
    key: *mut u64,
    value: *mut u64,
    timeout_ns: u64,
) -> Status {
    let receive = |channel: &Channel| {
        let result = match timeout_ns {
            0 => channel.receiver.try_recv().map_err(|error| match error {
                TryRecvError::Disconnected => RecvTimeoutError::Disconnected,
                _ => RecvTimeoutError::Timeout,
            }),
            _ => channel.receiver.recv_timeout(timeout(timeout_ns)),
        };
        match result {
            Err(RecvTimeoutError::Timeout) => channel.bell.found_none(&channel.receiver),
            _ => channel.bell.took(&channel.receiver),
        }
        result.map_err(|error| match error {
            RecvTimeoutError::Timeout => {
                Failure::fixed(Status::NUMAQ_TIMEOUT, c"timed out waiting for an item")
            }
            RecvTimeoutError::Disconnected => {
                sanitizer::acquire(channel.close_mark());
                Failure::fixed(Status::NUMAQ_CLOSED, c"the channel is closed and empty")
            }
            _ => Failure::new(Status::NUMAQ_INTERNAL, error),
        })
    };
    // SAFETY: the caller passes each pointer valid or null, and the channel is `Sync`.
    call(|| unsafe {
        let channel = required(channel, "channel")?.as_ref();
        deliver(key, value, || receive(channel))
    })
}

/// Sets `*fd` to a file descriptor for epoll, poll or select. It is readable while the channel has an
/// item or is closed. Then call numaq_recv with a timeout of 0, which may
/// still find nothing. If you wait for edges, go on until it gives NUMAQ_TIMEOUT or NUMAQ_CLOSED.
///
/// Gives: NUMAQ_OK, NUMAQ_INVALID or NUMAQ_SYSTEM.
/// Ownership: the channel's, which gives the same one each time and closes it when it is freed. Never
/// read, write or close it. It is closed on exec.
/// Threads: any number at once, also while others send and receive.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_channel_fd(channel: *mut Channel, fd: *mut c_int) -> Status {
    let open = |channel: &Channel| {
        channel.bell.fd(&channel.receiver).map_err(|error| {
            let number = error.raw_os_error().unwrap_or(0);
            let text =
                format_args!("the system refused an eventfd (error {number}); raise `ulimit -n`");
            Failure::new(Status::NUMAQ_SYSTEM, text)
        })
    };
    // SAFETY: the caller passes each pointer valid or null, and the channel is `Sync`.
    call(|| unsafe {
        let channel = required(channel, "channel")?.as_ref();
        give(fd, "fd", || open(channel))
    })
}

/// numaq_peek for a channel, with the same statuses.
///
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_channel_peek(channel: *const Channel, key: *mut u64) -> Status {
    // SAFETY: the caller passes each pointer valid or null, and the channel is `Sync`.
    call(|| unsafe {
        let channel = required(channel.cast_mut(), "channel")?.as_ref();
        give(key, "key", || channel.receiver.peek_key().ok_or_else(empty))
    })
}

/// numaq_remove for a channel, with the same statuses and ownership. It frees the item's place in the bound.
///
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_channel_remove(
    channel: *mut Channel,
    key: u64,
    value: *mut u64,
) -> Status {
    let remove = |channel: &Channel| {
        let item = channel.receiver.remove(&key);
        channel.bell.took(&channel.receiver);
        found(item)
    };
    // SAFETY: the caller passes each pointer valid or null, and the channel is `Sync`.
    call(|| unsafe {
        let channel = required(channel, "channel")?.as_ref();
        give(value, "value", || remove(channel))
    })
}
