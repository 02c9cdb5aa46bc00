//! The workloads: which keys are pushed.

use std::fmt;

use clap::ValueEnum;
use rand::rngs::SmallRng;
use rand::{Rng, RngExt, SeedableRng};
use serde::{Serialize, Serializer};

use crate::output::name_of;
use crate::trace::{Feed, Trace};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    /// Keys in 0..=10^8, whatever was popped (the paper's).
    Uniform,
    /// The popped key plus 1..=100 (the paper's).
    Monotonic,
    /// The popped key plus 1..=10^6, which works the depth of the queue.
    Hold,
    /// All threads push uniform keys, meet, and pop them all.
    FillDrain,
    /// The popped key plus 1..=1,000: hold for a shallow queue.
    ShortHold,
    /// Keys in 0..=2, whatever was popped.
    ThreeKeys,
    /// Always the same key.
    OneKey,
    /// Keys in 0..=99, whatever was popped.
    ManyKeys,
    /// The popped key plus 1..=1,000, or one time in ten plus 1..=64,000.
    Deadlines,
    /// The popped key plus 10^4 and 0..=99 more, so that keys nearly always rise.
    Timeouts,
    /// A user's own keys, whatever was popped.
    #[value(skip)]
    Trace(&'static Trace),
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.trace().is_some() { f.write_str("trace") } else { name_of(self).fmt(f) }
    }
}

impl Serialize for Workload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Workload {
    pub fn trace(self) -> Option<&'static Trace> {
        if let Self::Trace(trace) = self { Some(trace) } else { None }
    }

    /// Whether most keys are equal, so that the order among equals matters.
    pub fn has_few_keys(self) -> bool {
        matches!(self, Self::ThreeKeys | Self::OneKey)
    }
}

/// One thread's source of keys.
pub struct Keys {
    workload: Workload,
    /// With one, nothing is drawn.
    feed: Option<Feed>,
    rng: SmallRng,
    /// First keys are below this.
    first_span: u32,
    /// A later key is `(popped & carry) + least` and up to `span - 1` more.
    carry: u32,
    least: u32,
    span: u32,
}

impl Keys {
    /// A source for each of `threads`, which share a `prefill`. See [`Feed::deal`] for the rest.
    pub fn deal(
        workload: Workload,
        seed: u64,
        (threads, prefill): (usize, usize),
        take_turns: bool,
    ) -> Vec<Self> {
        let feeds = workload.trace().map(|trace| Feed::deal(trace, threads, prefill, take_turns));
        let mut feeds = feeds.into_iter().flatten();
        (0..threads).map(|thread| Self::new(workload, feeds.next(), seed, thread)).collect()
    }

    /// The only source of a run.
    pub fn alone(workload: Workload, seed: u64, prefill: usize) -> Self {
        Self::deal(workload, seed, (1, prefill), true).remove(0)
    }

    fn new(workload: Workload, feed: Option<Feed>, seed: u64, thread: usize) -> Self {
        const WIDE: u32 = 100_000_001;
        let (first_span, carry, least, span) = match workload {
            Workload::Uniform | Workload::FillDrain => (WIDE, 0, 0, WIDE),
            Workload::Monotonic => (WIDE, u32::MAX, 1, 100),
            Workload::Hold => (1_000_000, u32::MAX, 1, 1_000_000),
            Workload::ShortHold => (1000, u32::MAX, 1, 1000),
            Workload::ThreeKeys => (3, 0, 0, 3),
            Workload::OneKey | Workload::Trace(_) => (1, 0, 0, 1),
            Workload::ManyKeys => (100, 0, 0, 100),
            Workload::Deadlines => (64_000, u32::MAX, 1, 64_000),
            Workload::Timeouts => (10_000, u32::MAX, 10_000, 100),
        };
        let rng = SmallRng::seed_from_u64(!seed.rotate_left(20) ^ thread as u64);
        Self { workload, feed, rng, first_span, carry, least, span }
    }

    #[inline]
    fn below(&mut self, span: u32) -> u32 {
        ((u128::from(self.rng.next_u64()) * u128::from(span)) >> 64) as u32
    }

    /// A key for the prefill.
    #[inline]
    pub fn first(&mut self) -> u32 {
        match &mut self.feed {
            Some(feed) => feed.first(),
            None => self.below(self.first_span),
        }
    }

    /// The key of one `item` of the `size` that a queue holds once the workload has run for a while.
    ///
    /// A benchmark spends nearly all of its time in that state, and simulating the way there would
    /// take a thousand times longer than the run itself. A trace starts at its first row.
    pub fn aged(&mut self, size: usize, item: usize) -> u32 {
        /// Pops so far: those of a second at 20 Mops/s.
        const AGE: f64 = 1e7;
        const SPAN: f64 = 1e8;
        if let Some(trace) = self.workload.trace() {
            return trace.key(item as u64);
        }
        let (size, fresh) = (size as f64, f64::from(self.first()));
        let key = match self.workload {
            // The largest of all the keys that were ever pushed remain.
            Workload::Uniform => SPAN - fresh * size / (size + AGE),
            // Popped items come back at most 100 further on, so they travel as one wave, which
            // absorbs the items that it reaches.
            Workload::Monotonic if (item as f64) < (101.0 * AGE * size / SPAN).sqrt() => {
                fresh / 1e6
            }
            // Keys thin out evenly from the front to the longest step.
            Workload::Hold | Workload::ShortHold | Workload::Deadlines => {
                fresh.min(self.first().into())
            }
            // Only the last priority ever has to wait.
            Workload::ThreeKeys | Workload::ManyKeys => (self.span - 1).into(),
            _ => fresh,
        };
        key as u32
    }

    /// The key to push after popping `popped`. It wraps at 2^32.
    #[inline]
    pub fn after(&mut self, popped: u32) -> u32 {
        if let Some(feed) = &mut self.feed {
            return feed.later();
        }
        let is_soon = matches!(self.workload, Workload::Deadlines) && self.below(10) > 0;
        let span = if is_soon { self.span / 64 } else { self.span };
        (popped & self.carry).wrapping_add(self.least + self.below(span))
    }
}

/// Exponentially distributed, with a mean of 1.
pub fn exponential(rng: &mut SmallRng) -> f64 {
    -(1.0 - rng.random::<f64>()).ln()
}
