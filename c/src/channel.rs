//! Making, closing and freeing a channel.

use std::sync::OnceLock;
use std::time::Duration;

use numaq::channel::{self, Receiver, Sender};

use crate::bell::Bell;
use crate::options::Options;
use crate::pointer::{create, free, required};
use crate::status::{Failure, Status, call};
use crate::{domain, heap, sanitizer};

/// A timeout that never runs out.
pub const NUMAQ_FOREVER: u64 = u64::MAX;

/// A priority channel, on which senders wait for room and receivers for items. While one thread at
/// a time receives, the order is exact by default, and equal keys come in the order sent.
pub struct Channel {
    pub(crate) sender: Sender<u64, u64>,
    pub(crate) receiver: Receiver<u64, u64>,
    pub(crate) bell: Bell,
    /// One for each domain, from the first send that names one.
    named: OnceLock<Box<[Sender<u64, u64>]>>,
}

#[inline(always)]
pub(crate) fn timeout(nanoseconds: u64) -> Duration {
    if nanoseconds == NUMAQ_FOREVER { Duration::MAX } else { Duration::from_nanos(nanoseconds) }
}

impl Channel {
    pub(crate) fn sender_in(&self, domain: usize) -> Result<&Sender<u64, u64>, Failure> {
        if self.named.get().is_none() {
            heap::check_margin()?;
        }
        let all = || (0..).map_while(|domain| self.sender.in_domain(domain)).collect();
        domain::pick(self.named.get_or_init(all), domain)
    }

    /// To the sanitizer, the close is an item that every receiver takes.
    pub(crate) fn close_mark(&self) -> (u64, u64) {
        (u64::MAX, std::ptr::from_ref(self).addr() as u64)
    }
}

/// Makes a channel that holds at most `bound` items, and sets `*channel` to it, or to NULL on an
/// error. `bound` is at least 1, or SIZE_MAX for no bound. `options` may be NULL, for the defaults.
///
/// Gives: NUMAQ_OK, NUMAQ_INVALID, NUMAQ_NO_MEMORY or NUMAQ_SYSTEM.
/// Ownership: the caller's, until numaq_channel_free. `options` is not kept.
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_channel_new(
    options: *const Options,
    bound: usize,
    channel: *mut *mut Channel,
) -> Status {
    let build = |queue| {
        let builder = channel::builder().queue(queue);
        let builder = if bound == usize::MAX { builder } else { builder.bound(bound) };
        let (bell, named) = (Bell::new(), OnceLock::new());
        builder.build().map(|(sender, receiver)| Channel { sender, receiver, bell, named })
    };
    // SAFETY: the caller passes each pointer valid or null.
    unsafe { create(channel, "channel", || Options::read(options)?.build(build)) }
}

/// Frees a channel. NULL does nothing.
///
/// Ownership: its items are forgotten, so receive first any whose values own something.
/// Threads: any, once every other call on it has returned. Close it, and join its users, first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_channel_free(channel: *mut Channel) {
    // SAFETY: the caller gives up a channel that nothing uses, or passes null.
    unsafe { free(channel) }
}

/// Closes a channel, and ends every wait on it. Sends then give NUMAQ_CLOSED. Receivers get the
/// remaining items first. Closing it again does nothing.
///
/// Gives: NUMAQ_OK or NUMAQ_INVALID.
/// Ownership: the channel must still be freed.
/// Threads: any number at once, also while others send and receive.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_channel_close(channel: *mut Channel) -> Status {
    call(|| {
        // SAFETY: the caller keeps the channel alive, and it is `Sync`.
        let channel = unsafe { required(channel, "channel")?.as_ref() };
        sanitizer::release(channel.close_mark());
        channel.sender.close();
        channel.bell.closed();
        Ok(())
    })
}
