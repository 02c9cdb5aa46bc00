//! Waiting for something that another thread is about to do.

use std::cell::Cell;
use std::time::Duration;

use super::hook::{Event, Hook, pause};

/// The length of a sleep that nobody ends. A shorter one would be lost in the kernel's timer slack.
pub const NAP: Duration = Duration::from_micros(50);
/// The first waits spin, each for twice as many pauses as the last.
const SPINS: u32 = 7;

/// An exponential wait that spins, and then sleeps. Every pause is reported, so that a model can
/// charge for it.
///
/// It never yields. On a busy host that gives up the CPU for a whole time slice, which no
/// wake-up can cut short, and it gives nothing to a thread of lower priority.
#[derive(Default)]
pub struct Backoff {
    waits: Cell<u32>,
}

impl Backoff {
    #[inline]
    pub fn wait<K: Hook>(&self) {
        if K::LISTENS { self.wait_with::<K>() } else { self.wait_unheard() }
    }

    fn wait_unheard(&self) {
        self.wait_with::<u8>();
    }

    fn wait_with<K: Hook>(&self) {
        #[cfg(loom)]
        loom::thread::yield_now();
        let waits = self.waits.replace(self.waits.get().saturating_add(1));
        if waits < SPINS {
            (0..1 << waits).for_each(|_| pause::<K>());
        } else if K::SIMULATED {
            K::observe(Event::Sleep(NAP));
        } else {
            crate::host::sleep(NAP);
        }
    }

    /// Whether the next wait would be a sleep. A caller that can be woken should do that instead.
    pub fn is_long(&self) -> bool {
        !cfg!(loom) && self.waits.get() >= SPINS
    }
}
