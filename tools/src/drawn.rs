//! Scenarios drawn from a seed, so that a policy cannot be tuned to a table of them.

use std::fmt;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use crate::item::ItemSize;
use crate::output::name_of;
use crate::scenario::{Pattern, Shape};
use crate::workload::Workload;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Drawn {
    pub seed: u64,
    pub item: ItemSize,
    pub workload: Workload,
    pub prefill: usize,
    /// Those of its replay.
    pub threads: usize,
    /// How many of them only push. With none, every thread pops and pushes.
    pub producers: usize,
    /// Every other thread is this many times slower.
    pub skew: u32,
    pub work_ns: u64,
}

impl Drawn {
    /// The scenarios of `count` seeds, from `first` on.
    pub fn batch(first: u64, count: u16) -> impl Iterator<Item = Self> {
        (0..count).map(move |index| Self::new(first.wrapping_add(index.into())))
    }

    fn new(seed: u64) -> Self {
        use Workload::*;
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        // Each order of magnitude is as likely as any other.
        let mut between = |low: f64, high: f64| (low * (high / low).powf(rng.random())) as usize;
        let [prefill, consumers, producers] =
            [between(30.0, 3e5), between(3.0, 64.0), between(1.0, 48.0)];
        let producers = pick(rng, [0, producers]);
        let hold = if prefill < 3000 { ShortHold } else { Hold };
        Self {
            seed,
            item: pick(rng, [ItemSize::U64, ItemSize::Pair, ItemSize::Name, ItemSize::ByOrd]),
            workload: pick(rng, [hold, hold, Deadlines, Timeouts, Uniform, ThreeKeys, ManyKeys]),
            prefill,
            threads: producers + consumers,
            producers,
            skew: pick(rng, [1, 1, 4, 30]),
            work_ns: pick(rng, [0, 200, 1000, 1000, 5000]),
        }
    }

    /// What it means for so many `threads`, of which the same share only push.
    pub fn shape(&self, threads: usize) -> Shape {
        let pattern = match self.producers {
            producers if producers == 0 || threads == 1 => Pattern::Even,
            producers => {
                let producers = (producers * threads / self.threads).clamp(1, threads - 1);
                Pattern::Roles { producers, paced: true }
            }
        };
        Shape { workload: self.workload, prefill: self.prefill, pattern }
    }
}

fn pick<T: Copy, const N: usize>(rng: &mut Xoshiro256PlusPlus, choices: [T; N]) -> T {
    choices[rng.random_range(0..N as u32) as usize]
}

impl fmt::Display for Drawn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, prefill, threads, producers, skew, work_ns, .. } = self;
        write!(f, "{seed}: {prefill} × {} on {}, ", name_of(&self.item), self.workload)?;
        write!(f, "{producers} of {threads} only push, skew {skew}, {work_ns} ns of work")
    }
}
