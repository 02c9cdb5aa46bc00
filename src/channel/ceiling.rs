//! What lets a full channel turn a hopeless key away without locking a slot.

use crate::key::Sealed;
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::AtomicU64;

const UNKNOWN: u64 = u64::MAX;

/// No key that has been sent and is still queued has a larger summary than this.
///
/// It is unknown, and costs a send one load, until a key is turned away under the slots' locks. Each
/// send raises it after its push, so the slot's lock orders that with the scan that sets it.
pub struct Ceiling(AtomicU64);

impl Default for Ceiling {
    fn default() -> Self {
        Self(AtomicU64::new(UNKNOWN))
    }
}

impl Ceiling {
    /// Whether no queued key comes after `key`.
    #[inline]
    pub fn is_below<K: Sealed>(&self, key: &K) -> bool {
        let (level, summary) = (self.0.load(Relaxed), key.summarized());
        level < summary || level == summary && K::EXACT_SUMMARY
    }

    /// With `u64::MAX` it becomes unknown.
    #[inline]
    pub fn raise(&self, summary: u64) {
        if summary > self.0.load(Relaxed) {
            self.0.fetch_max(summary, Relaxed);
        }
    }

    /// Says whether that has changed it.
    pub fn set(&self, summary: u64) -> bool {
        self.0.swap(summary, Relaxed) != summary
    }
}
