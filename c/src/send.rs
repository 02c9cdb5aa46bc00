//! Sending to a channel.

use std::ffi::c_int;

use numaq::channel::{SendError, SendTimeoutError, Sender};

use crate::channel::{Channel, timeout};
use crate::pointer::required;
use crate::status::{Failure, Status, call};
use crate::{heap, sanitizer};

fn closed() -> Failure {
    Failure::fixed(Status::NUMAQ_CLOSED, c"the channel is closed")
}

impl Channel {
    #[inline(always)]
    fn send(
        &self,
        end: &Sender<u64, u64>,
        item: (u64, u64),
        timeout_ns: u64,
    ) -> Result<(), Failure> {
        sanitizer::release(item);
        end.send_timeout(item.0, item.1, timeout(timeout_ns)).map_err(|error| match error {
            SendTimeoutError::Timeout(_) => {
                Failure::fixed(Status::NUMAQ_TIMEOUT, c"timed out waiting for room in the channel")
            }
            SendTimeoutError::Disconnected(_) => closed(),
            SendTimeoutError::OutOfMemory(_) => heap::refused(),
            _ => Failure::new(Status::NUMAQ_INTERNAL, error),
        })?;
        self.bell.sent();
        Ok(())
    }
}

/// Adds an item, and waits at most `timeout_ns` nanoseconds for room. That may be 0 or
/// NUMAQ_FOREVER.
///
/// Gives: NUMAQ_OK, NUMAQ_TIMEOUT, NUMAQ_CLOSED, NUMAQ_INVALID or NUMAQ_NO_MEMORY.
/// Ownership: after NUMAQ_OK, the item is its receiver's. Otherwise it is still the caller's.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_send(
    channel: *mut Channel,
    key: u64,
    value: u64,
    timeout_ns: u64,
) -> Status {
    call(|| {
        // SAFETY: the caller keeps the channel alive, and it is `Sync`.
        let channel = unsafe { required(channel, "channel")?.as_ref() };
        channel.send(&channel.sender, (key, value), timeout_ns)
    })
}

/// numaq_send of an item that prefers the receivers of one domain, with the same statuses and ownership.
/// Those that wait are woken first. It is no guarantee: the item goes elsewhere rather than wait, and a
/// numaq_recv with a timeout of 0 takes from any domain. On a machine with several domains, the first such
/// send ends the exact order, unless the preset is NUMAQ_PRESET_EXACT.
///
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_send_to(
    channel: *mut Channel,
    domain: usize,
    key: u64,
    value: u64,
    timeout_ns: u64,
) -> Status {
    call(|| {
        // SAFETY: the caller keeps the channel alive, and it is `Sync`.
        let channel = unsafe { required(channel, "channel")?.as_ref() };
        channel.send(channel.sender_in(domain)?, (key, value), timeout_ns)
    })
}

/// Adds an item without waiting. If the channel is full, it sheds the item with the largest key, which
/// may be this one. On NUMAQ_OK, `*has_shed` is 1 if it has, and 0 if not. `*shed_key` and `*shed_value`
/// are written only if it has.
///
/// Gives: NUMAQ_OK, NUMAQ_CLOSED, NUMAQ_INVALID or NUMAQ_NO_MEMORY.
/// Ownership: as for numaq_send, and a shed item is the caller's.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_force_send(
    channel: *mut Channel,
    key: u64,
    value: u64,
    has_shed: *mut c_int,
    shed_key: *mut u64,
    shed_value: *mut u64,
) -> Status {
    call(|| {
        // SAFETY: the caller keeps the channel alive, and it is `Sync`.
        let channel = unsafe { required(channel, "channel")?.as_ref() };
        let has_shed = required(has_shed, "has_shed")?;
        let out = (required(shed_key, "shed_key")?, required(shed_value, "shed_value")?);
        sanitizer::release((key, value));
        let shed = channel.sender.force_send(key, value).map_err(|error| match error {
            SendError::OutOfMemory(_) => heap::refused(),
            _ => closed(),
        })?;
        channel.bell.sent();
        // SAFETY: none of the three is null, so the caller lets each be written.
        unsafe {
            has_shed.write(shed.is_some().into());
            if let Some(item) = shed {
                sanitizer::acquire(item);
                out.0.write(item.0);
                out.1.write(item.1);
            }
        }
        Ok(())
    })
}
