//! Waiting for something that another thread is about to do.

use std::cell::Cell;
use std::time::Duration;

use crate::host;

/// The length of a sleep that nobody ends. A shorter one would be lost in the kernel's timer slack.
pub const NAP: Duration = Duration::from_micros(50);
/// The first waits spin, each for twice as many pauses as the last.
const SPINS: u32 = 7;

/// An exponential wait that spins, and then sleeps.
///
/// It never yields. On a busy host that gives up the CPU for a whole time slice, which no
/// wake-up can cut short, and it gives nothing to a thread of lower priority.
#[derive(Default)]
pub struct Backoff {
    waits: Cell<u32>,
}

impl Backoff {
    pub fn wait(&self) {
        #[cfg(loom)]
        loom::thread::yield_now();
        let waits = self.waits.replace(self.waits.get().saturating_add(1));
        if waits < SPINS {
            (0..1 << waits).for_each(|_| host::spin_loop());
        } else {
            host::sleep(NAP);
        }
    }

    /// Whether the next wait would be a sleep. A caller that can be woken should do that instead.
    pub fn is_long(&self) -> bool {
        !cfg!(loom) && self.waits.get() >= SPINS
    }
}

/// Spins until `is_over` or for this `time`, and says whether it is over. It goes by the clock, as
/// CPUs' pause instructions differ tenfold.
#[inline]
pub fn spin_for(time: Duration, mut is_over: impl FnMut() -> bool) -> bool {
    let end = host::now() + time;
    loop {
        host::spin_loop();
        if is_over() {
            return true;
        } else if cfg!(loom) || host::now() >= end {
            return false;
        }
    }
}
