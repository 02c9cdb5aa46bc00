//! The statistics of a queue or a channel, in a struct that can grow.

use std::mem::offset_of;

use crate::channel::Channel;
use crate::options::check_size;
use crate::pointer::required;
use crate::queue::Queue;
use crate::status::{Failure, Status, call};

/// A snapshot for a service's metrics. Counts run from the creation of the queue or channel, and
/// are estimates while other threads use it. Later releases may add fields at the end.
#[repr(C)]
pub struct Stats {
    /// Queued items.
    pub len: u64,
    /// Items that have entered. At rest, it is popped + removed + len.
    pub pushed: u64,
    /// Items that were popped or received.
    pub popped: u64,
    /// Items that were removed or shed.
    pub removed: u64,
    /// Items that stayed with the caller, as memory was refused or the channel was full.
    pub refused: u64,
    /// Times that a sender went to sleep as the channel was full.
    pub sender_sleeps: u64,
    /// Times that a receiver went to sleep as the channel had nothing for it.
    pub receiver_sleeps: u64,
    /// Slots that may take pushes now. A slot is one sequential queue behind a lock.
    pub active_slots: u64,
    /// Attempts to lock a slot that another thread held.
    pub failed_locks: u64,
    /// Times that a pop found the slots that it chose empty.
    pub empty_probes: u64,
    /// Pushes and pops that locked no slot of another domain.
    pub local_operations: u64,
    /// Pushes and pops that locked a slot of another domain.
    pub remote_operations: u64,
    /// Address space that it holds.
    pub bytes_reserved: u64,
    /// The part of that which is backed by memory.
    pub bytes_committed: u64,
    /// How often an item has crossed to another domain.
    pub remote_items: u64,
}

/// The size of the first release's statistics.
const LEAST_SIZE: usize = offset_of!(Stats, bytes_committed) + size_of::<u64>();

/// Fills in statistics that may be of another release.
///
/// # Safety
/// `out` is null, or has `size` bytes that can be written.
unsafe fn write(stats: numaq::Stats, out: *mut Stats, size: usize) -> Result<(), Failure> {
    let out = required(out, "stats")?.cast::<u8>().as_ptr();
    check_size(size, LEAST_SIZE, "numaq_stats")?;
    let stats = Stats {
        len: stats.len as u64,
        pushed: stats.pushed,
        popped: stats.popped,
        removed: stats.removed,
        refused: stats.refused,
        sender_sleeps: stats.sender_sleeps,
        receiver_sleeps: stats.receiver_sleeps,
        active_slots: stats.active_slots as u64,
        failed_locks: stats.failed_locks,
        empty_probes: stats.empty_probes,
        local_operations: stats.local_operations,
        remote_operations: stats.remote_operations,
        bytes_reserved: stats.bytes_reserved as u64,
        bytes_committed: stats.bytes_committed as u64,
        remote_items: stats.remote_items,
    };
    // SAFETY: neither write goes past `size` bytes, nor the read past `stats`.
    unsafe {
        out.write_bytes(0, size);
        out.copy_from((&raw const stats).cast(), size.min(size_of::<Stats>()));
    }
    Ok(())
}

/// Reads a queue's statistics, without locking any slot. `size` is sizeof(numaq_stats). An older
/// library sets the fields that it does not know to 0.
///
/// Gives: NUMAQ_OK or NUMAQ_INVALID.
/// Ownership: `stats` is the caller's, and is not kept.
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_queue_stats(
    queue: *const Queue,
    stats: *mut Stats,
    size: usize,
) -> Status {
    // SAFETY: the caller passes each pointer valid or null, and the queue is `Sync`.
    call(|| unsafe { write(required(queue.cast_mut(), "queue")?.as_ref().0.stats(), stats, size) })
}

/// numaq_queue_stats for a channel, with the same statuses and ownership.
///
/// Threads: any number at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numaq_channel_stats(
    channel: *const Channel,
    stats: *mut Stats,
    size: usize,
) -> Status {
    // SAFETY: the caller passes each pointer valid or null, and the channel is `Sync`.
    call(|| unsafe {
        write(required(channel.cast_mut(), "channel")?.as_ref().receiver.stats(), stats, size)
    })
}
