//! A histogram of the times that jobs have waited. Each worker fills its own, as a recorder's would be
//! shared by all of them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use super::item::TICK_NS;

/// Each doubling of the wait has this many buckets, so the middle of one is within 7% of all in it.
const STEPS: u64 = 8;
/// The last takes all waits of over an hour.
const BUCKETS: usize = 36 * STEPS as usize;
/// A recorder may take time and memory for every wait that it is given.
const MOST_PUBLISHED: u64 = 100_000;

/// How many waits have fallen into each bucket.
pub struct Waits([AtomicU64; BUCKETS]);

impl Default for Waits {
    fn default() -> Self {
        Self([const { AtomicU64::new(0) }; BUCKETS])
    }
}

impl Waits {
    /// Only one thread may call it.
    #[inline]
    pub fn record(&self, ticks: u64) {
        let count = &self.0[bucket_of(ticks)];
        count.store(count.load(Relaxed) + 1, Relaxed);
    }
}

/// The counts of all workers that have been published.
pub struct Published(Mutex<[u64; BUCKETS]>);

impl Default for Published {
    fn default() -> Self {
        Self(Mutex::new([0; BUCKETS]))
    }
}

impl Published {
    /// The waits since the last call, as seconds and how often, or an even sample of them.
    pub fn catch_up<'a>(
        &self,
        workers: impl Iterator<Item = &'a Waits> + Clone,
    ) -> Vec<(f64, usize)> {
        let mut published = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let new: [u64; BUCKETS] = std::array::from_fn(|bucket| {
            let all = workers.clone().map(|waits| waits.0[bucket].load(Relaxed)).sum();
            all - std::mem::replace(&mut published[bucket], all)
        });
        let share = (MOST_PUBLISHED as f64 / new.iter().sum::<u64>() as f64).min(1.0);
        let sample =
            |(bucket, count)| (seconds_in(bucket), (count as f64 * share).round() as usize);
        new.into_iter().enumerate().map(sample).filter(|&(_, count)| count > 0).collect()
    }
}

/// The first `2 * STEPS` buckets are a tick wide, and each `STEPS` after them twice as wide as the last.
#[inline]
fn bucket_of(ticks: u64) -> usize {
    let doublings = (ticks / STEPS).max(1).ilog2();
    (u64::from(doublings) * STEPS + (ticks >> doublings)).min(BUCKETS as u64 - 1) as usize
}

/// The middle of a `bucket`.
fn seconds_in(bucket: usize) -> f64 {
    let doublings = (bucket as u64 / STEPS).saturating_sub(1);
    let steps = (bucket as u64 - doublings * STEPS) as f64 + 0.5;
    steps * (TICK_NS << doublings) as f64 * 1e-9
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_of_up_to_an_hour_is_published_within_a_tenth() {
        let longer = |&ticks: &u64| {
            Some(ticks + 1 + ticks / 50).filter(|ticks| ticks * TICK_NS < 3600e9 as u64)
        };
        for ticks in std::iter::successors(Some(STEPS), longer) {
            let ratio = seconds_in(bucket_of(ticks)) / ((ticks * TICK_NS) as f64 * 1e-9);
            assert!((0.9..1.1).contains(&ratio), "{ticks}: {ratio}");
        }
    }

    #[test]
    fn each_wait_is_published_once_and_a_flood_is_sampled_evenly() {
        let (workers, published) = (<[Waits; 2]>::default(), Published::default());
        let counts = || {
            Vec::from_iter(published.catch_up(workers.iter()).into_iter().map(|(_, count)| count))
        };
        workers.iter().for_each(|waits| waits.record(100));
        assert_eq!((counts(), counts()), (vec![2], vec![]));
        (0..400_000)
            .for_each(|job| workers[job % 2].record(if job % 4 == 0 { u64::MAX } else { 0 }));
        assert_eq!(counts(), [75_000, 25_000]);
    }
}
