//! Telling a *flood*, in which the threads do little but send and receive. A wake-up then costs as much
//! as dozens of items, so speed comes before latency.

use super::wait::{Micros, has_passed};
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{AtomicBool, AtomicU32};

/// It is a flood if there was a push or a pop for each microsecond of a window this long. With a
/// shorter one, the bursts of a service would pass for one.
const WINDOW: Micros = 1000;

#[derive(Default)]
pub struct Flood {
    /// When the present window began.
    start: AtomicU32,
    is_on: AtomicBool,
}

impl Flood {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Ends the window if it is over. `operations` gives the pushes and pops since its last call.
    #[inline]
    pub fn review(&self, now: Micros, operations: impl FnOnce() -> u64) {
        let start = self.start.load(Relaxed);
        if has_passed(WINDOW, start, now)
            && self.start.compare_exchange(start, now, Relaxed, Relaxed).is_ok()
        {
            self.is_on.store(operations() >= now.wrapping_sub(start).into(), Relaxed);
        }
    }
}
