//! Judges a history of pushes and pops against an exact queue.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::rivals::Port;

/// An operation on the item with this number.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    Push(u32),
    Pop(u32),
    /// A set has not kept the item that was pushed.
    Discard(u32),
}

#[derive(Default)]
pub struct History {
    /// Each item's key.
    pub keys: Vec<u32>,
    pub steps: Vec<Step>,
}

impl History {
    /// Records the push of a new item, and gives its number.
    pub fn push(&mut self, key: u32) -> u32 {
        let item = self.keys.len() as u32;
        self.keys.push(key);
        self.steps.push(Step::Push(item));
        item
    }

    /// Pushes a new item to `port`, records what came of it, and gives its number.
    pub fn push_to(&mut self, port: &mut dyn Port, key: u32) -> Result<u32> {
        let item = self.push(key);
        self.steps.extend((!port.offer(key, item)?).then_some(Step::Discard(item)));
        Ok(item)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Distribution {
    pub mean: f64,
    pub q25: u32,
    pub q50: u32,
    pub q75: u32,
    pub q99: u32,
    pub max: u32,
}

impl Distribution {
    pub fn of(samples: &[u32]) -> Self {
        let mut sorted = samples.to_vec();
        sorted.sort_unstable();
        let at = |percent: usize| sorted.get(sorted.len().saturating_sub(1) * percent / 100);
        let [q25, q50, q75, q99, max] = [25, 50, 75, 99, 100].map(|p| at(p).copied().unwrap_or(0));
        Self { mean: mean(samples), q25, q50, q75, q99, max }
    }
}

pub fn mean(samples: &[u32]) -> f64 {
    samples.iter().map(|&sample| f64::from(sample)).sum::<f64>() / samples.len().max(1) as f64
}

pub struct Verdict {
    /// For each pop, the queued keys that were strictly smaller.
    pub rank_errors: Vec<u32>,
    /// For each pop, the strictly larger keys that were popped while its item waited.
    pub delays: Vec<u32>,
    /// The longest such delay of an item that was never popped.
    pub longest_wait: u32,
}

/// # Errors
/// If an item is popped that is not queued.
pub fn judge(history: &History) -> Result<Verdict> {
    let (places, distinct) = places(&history.keys);
    let (mut queued, mut popped) = (Counts::new(distinct), Counts::new(distinct));
    // For each queued item, how many larger keys had been popped before it came.
    let mut waiting: Vec<Option<u32>> = vec![None; places.len()];
    let (mut rank_errors, mut delays) = (Vec::new(), Vec::new());
    for &step in &history.steps {
        match step {
            Step::Push(item) => {
                let place = places[item as usize];
                queued.add(place, 1);
                waiting[item as usize] = Some(popped.above(place));
            }
            Step::Pop(item) => {
                let before = waiting.get_mut(item as usize).and_then(Option::take);
                ensure!(before.is_some(), "the queue gave item {item}, which it did not hold");
                let place = places[item as usize];
                rank_errors.push(queued.below(place));
                delays.extend(before.map(|before| popped.above(place) - before));
                queued.add(place, -1);
                popped.add(place, 1);
            }
            Step::Discard(item) => {
                waiting[item as usize] = None;
                queued.add(places[item as usize], -1);
            }
        }
    }
    let waits = waiting
        .iter()
        .zip(&places)
        .filter_map(|(&before, &place)| before.map(|before| popped.above(place) - before));
    Ok(Verdict { rank_errors, delays, longest_wait: waits.max().unwrap_or(0) })
}

/// The longest wait of any item, over the longest in an exact queue that gets the same pushes and
/// pops and serves equal keys by age. Items must be numbered in the order of their pushes.
pub fn longest_wait_over_fifo(history: &History) -> f64 {
    let mut exact = BinaryHeap::new();
    let in_order = history.steps.iter().filter_map(|&step| match step {
        Step::Push(item) => {
            exact.push(Reverse((history.keys[item as usize], item)));
            Some(step)
        }
        Step::Pop(_) => exact.pop().map(|Reverse((_, item))| Step::Pop(item)),
        Step::Discard(_) => None,
    });
    f64::from(longest_wait(history.steps.iter().copied())) / f64::from(longest_wait(in_order))
}

/// The most pushes from an item's own until its pop, or until the end if it has none.
fn longest_wait(steps: impl Iterator<Item = Step>) -> u32 {
    let (mut queued, mut longest) = (Vec::new(), 1);
    for step in steps {
        match step {
            Step::Push(_) => queued.push(true),
            Step::Pop(item) | Step::Discard(item) => {
                queued[item as usize] = false;
                longest = longest.max(queued.len() as u32 - item);
            }
        }
    }
    let oldest = queued.iter().position(|&queued| queued).unwrap_or(queued.len());
    longest.max((queued.len() - oldest) as u32)
}

/// Each key's place among the distinct keys, and their number.
fn places(keys: &[u32]) -> (Vec<u32>, usize) {
    let mut order: Vec<u64> =
        keys.iter().zip(0..).map(|(&key, item)| u64::from(key) << 32 | item).collect();
    order.sort_unstable();
    let (mut places, mut distinct) = (vec![0; keys.len()], 0);
    for equals in order.chunk_by(|a, b| a >> 32 == b >> 32) {
        equals.iter().for_each(|&entry| places[entry as u32 as usize] = distinct as u32);
        distinct += 1;
    }
    (places, distinct)
}

/// A multiset of places, as a Fenwick tree.
struct Counts {
    sums: Vec<u32>,
    total: u32,
}

impl Counts {
    fn new(places: usize) -> Self {
        Self { sums: vec![0; places], total: 0 }
    }

    fn add(&mut self, place: u32, change: i32) {
        self.total = self.total.wrapping_add_signed(change);
        let mut index = place as usize;
        while let Some(sum) = self.sums.get_mut(index) {
            *sum = sum.wrapping_add_signed(change);
            index |= index + 1;
        }
    }

    fn below(&self, place: u32) -> u32 {
        let ends =
            std::iter::successors(Some(place as usize), |end| Some(end & end.wrapping_sub(1)));
        ends.take_while(|&end| end > 0).map(|end| self.sums[end - 1]).sum()
    }

    fn above(&self, place: u32) -> u32 {
        self.total - self.below(place + 1)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn agrees_with_counting_one_by_one(script in prop::collection::vec((any::<bool>(), 0..20u32), 0..300)) {
            let mut history = History::default();
            let mut queued: Vec<(u32, u32, u32)> = Vec::new();
            let (mut rank_errors, mut delays) = (Vec::new(), Vec::new());
            for (is_push, number) in script {
                if is_push || queued.is_empty() {
                    queued.push((number, history.push(number), 0));
                    continue;
                }
                let (key, item, delay) = queued.swap_remove(number as usize % queued.len());
                history.steps.push(Step::Pop(item));
                rank_errors.push(queued.iter().filter(|other| other.0 < key).count() as u32);
                delays.push(delay);
                queued.iter_mut().filter(|other| other.0 < key).for_each(|other| other.2 += 1);
            }
            let verdict = judge(&history).unwrap();
            prop_assert_eq!(verdict.rank_errors, rank_errors);
            prop_assert_eq!(verdict.delays, delays);
            prop_assert_eq!(verdict.longest_wait, queued.iter().map(|item| item.2).max().unwrap_or(0));
        }
    }

    #[test]
    fn a_stack_keeps_its_first_item_waiting_and_a_fifo_does_not() {
        let ratio = |popped: fn(u32) -> u32| {
            let mut history = History::default();
            for item in 0..40 {
                history.push(7);
                history.steps.extend((item >= 3).then(|| Step::Pop(popped(item))));
            }
            longest_wait_over_fifo(&history)
        };
        assert_eq!(ratio(|newest| newest - 3), 1.0);
        assert_eq!(ratio(|newest| newest), 10.0);
    }

    #[test]
    fn an_item_popped_twice_is_an_error() {
        let history =
            History { keys: vec![5], steps: vec![Step::Push(0), Step::Pop(0), Step::Pop(0)] };
        assert!(judge(&history).is_err());
    }
}
