//! Telling when a channel is *saturated*: its threads do little but send and receive. A wake-up then costs as
//! much as dozens of items, so speed comes before latency.

use super::clock::{Micros, has_passed};
use super::tuning::SATURATION_WINDOW;
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{AtomicBool, AtomicU32};

#[derive(Default)]
pub struct Saturation {
    /// When the present window began.
    start: AtomicU32,
    is_on: AtomicBool,
}

impl Saturation {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Ends the window if it is over. `operations` gives the pushes and pops since its last call.
    #[inline]
    pub fn review(&self, now: Micros, operations: impl FnOnce() -> u64) {
        let start = self.start.load(Relaxed);
        if has_passed(SATURATION_WINDOW, start, now)
            && self.start.compare_exchange(start, now, Relaxed, Relaxed).is_ok()
        {
            self.is_on.store(operations() >= now.wrapping_sub(start).into(), Relaxed);
        }
    }
}
