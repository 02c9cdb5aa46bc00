//! What an executor's channel carries.

use async_task::Runnable;

/// The unit of a stamp's time. No port makes stamps faster, so they do not run ahead of the clock.
pub const TICK_NS: u64 = 16;

/// The channel's key. The stamp orders equal keys by arrival, and names one job for a cancellation.
pub type Stamped<K> = (K, u64);

/// The channel's value.
pub struct Job {
    pub runnable: Runnable,
    /// It has not started, and has a place in the bound.
    pub is_new: bool,
}
