//! The queue against the operating system: what it asks for when, and what it does when refused.
#![cfg(all(target_os = "linux", not(loom)))]

mod child;
#[path = "../guest/filter.rs"]
mod filter;
mod footprint;
mod forking;
mod limits;
mod moving;
#[cfg(feature = "observe")]
mod observer;
mod refusals;
mod seccomp;
mod soak;
mod spy;
#[cfg(feature = "observe")]
mod under_lock;

use numaq::Preset;

const PRESETS: [Preset; 4] = [Preset::Paper, Preset::Balanced, Preset::Exact, Preset::Adaptive];

fn scramble(index: u64) -> u64 {
    index.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}
