//! What the tests of `api` and of `load` both use.

use numaq::{Key, MultiQueue, Preset};

pub const PRESETS: [Preset; 5] =
    [Preset::Paper, Preset::Balanced, Preset::Throughput, Preset::Exact, Preset::Adaptive];

pub fn queue<K: Key, V: Send>(preset: Preset, threads: usize) -> MultiQueue<K, V> {
    MultiQueue::builder().preset(preset).threads(threads).build().unwrap()
}

/// A machine with so many `cpus` in each domain.
#[cfg(feature = "hwloc")]
pub fn machine(domains: usize, cpus: usize) -> numaq::Topology {
    numaq::Topology::from_synthetic(&format!("pack:{domains} node:1 core:{cpus} pu:1")).unwrap()
}

/// A fixed, well-mixed function of `index`.
pub fn scramble(index: u64) -> u64 {
    let mixed = (index + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort();
    items
}
