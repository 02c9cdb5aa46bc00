//! An event simulation that tolerates relaxed order, checked against a sequential run.
//!
//! A rumour spreads among people who meet at set times. A worker may handle somebody's later
//! hearing before their first. The first then corrects the record and is passed on again, and since
//! events only ever move hearings earlier, the end state is the same in any order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::error::Error;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use numaq::{MultiQueue, PushError};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

const PEOPLE: usize = 200_000;
const NEVER: u64 = u64::MAX;

/// Whom `person` tells after hearing the rumour at `time`, and when. Each acquaintance is met at
/// regular times, so hearing it sooner never means telling it later.
fn tellings(person: usize, time: u64) -> impl Iterator<Item = (u64, usize)> {
    let mut rng = SmallRng::seed_from_u64(person as u64);
    (0..4).map(move |_| {
        let period = rng.random_range(10..500);
        ((time + 1).next_multiple_of(period), rng.random_range(0..PEOPLE))
    })
}

fn sequential() -> Vec<u64> {
    let (mut heard, mut events) = (vec![NEVER; PEOPLE], BinaryHeap::from([Reverse((0, 0))]));
    while let Some(Reverse((time, person))) = events.pop() {
        if heard[person] == NEVER {
            heard[person] = time;
            events.extend(tellings(person, time).map(Reverse));
        }
    }
    heard
}

fn main() -> Result<(), Box<dyn Error>> {
    let heard: Vec<AtomicU64> = (0..PEOPLE).map(|_| AtomicU64::new(NEVER)).collect();
    let queue = MultiQueue::new()?;
    queue.push(0u64, 0usize)?;
    let corrections = queue.pool().run_with(
        |_| 0,
        |corrections, handle, time, person| {
            let before = heard[person].fetch_min(time, Relaxed);
            if time < before {
                *corrections += usize::from(before != NEVER);
                tellings(person, time)
                    .try_for_each(|(time, listener)| handle.push(time, listener))?;
            }
            Ok::<_, PushError<_, _>>(())
        },
    )?;

    let heard: Vec<u64> = heard.into_iter().map(AtomicU64::into_inner).collect();
    assert!(heard == sequential());
    let reached = heard.iter().filter(|&&time| time != NEVER).count();
    println!(
        "{reached} people heard it; {} hearings were corrected",
        corrections.iter().sum::<usize>()
    );
    Ok(())
}
