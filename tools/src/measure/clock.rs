//! A clock that all threads agree on.
#![allow(unsafe_code)]

use std::fmt;
use std::time::Instant;

#[derive(Clone, Copy)]
pub enum Clock {
    #[cfg(target_arch = "x86_64")]
    TimeStampCounter,
    Monotonic(Instant),
}

impl Clock {
    /// The time stamp counter if the kernel itself keeps time by it, which it does only after
    /// checking that it runs in step on all CPUs.
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            let source = "/sys/devices/system/clocksource/clocksource0/current_clocksource";
            if std::fs::read_to_string(source).is_ok_and(|name| name.trim() == "tsc") {
                return Self::TimeStampCounter;
            }
        }
        Self::Monotonic(Instant::now())
    }

    /// A reading taken after all earlier instructions, and before all later ones.
    #[inline]
    pub fn now(self) -> u64 {
        match self {
            // SAFETY: every x86-64 CPU has both instructions, and they touch no memory.
            #[cfg(target_arch = "x86_64")]
            Self::TimeStampCounter => unsafe {
                use std::arch::x86_64::{_mm_lfence, _rdtsc};
                _mm_lfence();
                let ticks = _rdtsc();
                _mm_lfence();
                ticks
            },
            Self::Monotonic(start) => start.elapsed().as_nanos() as u64,
        }
    }
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            #[cfg(target_arch = "x86_64")]
            Self::TimeStampCounter => "time stamp counter",
            Self::Monotonic(_) => "monotonic clock",
        })
    }
}
