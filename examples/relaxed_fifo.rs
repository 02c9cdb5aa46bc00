//! The paper's relaxed FIFO: a plain FIFO in each slot, keyed by the time of arrival.

use std::collections::VecDeque;
use std::error::Error;
use std::thread;
use std::time::Instant;

use numaq::{BuildError, MultiQueue, SequentialQueue};

struct Fifo<V>(VecDeque<(Instant, V)>);

impl<V: Send> SequentialQueue<Instant, V> for Fifo<V> {
    fn push(&mut self, arrival: Instant, value: V) {
        self.0.push_back((arrival, value));
    }

    fn pop(&mut self) -> Option<(Instant, V)> {
        self.0.pop_front()
    }

    fn peek(&self) -> Option<&Instant> {
        self.0.front().map(|(arrival, _)| arrival)
    }
}

/// Push with `Instant::now()` as the key.
pub fn relaxed_fifo<V: Send + 'static>(
    threads: usize,
) -> Result<MultiQueue<Instant, V>, BuildError> {
    MultiQueue::builder().threads(threads).sequential(|| Fifo(VecDeque::new())).build()
}

fn main() -> Result<(), Box<dyn Error>> {
    const ITEMS: usize = 100_000;
    let queue = relaxed_fifo(4)?;
    (0..ITEMS).try_for_each(|serial| queue.push(Instant::now(), serial))?;

    let first_half: Vec<usize> = queue.drain().take(ITEMS / 2).map(|(_, serial)| serial).collect();
    let displacement =
        first_half.iter().enumerate().map(|(turn, serial)| turn.abs_diff(*serial)).max();
    println!("no item came out more than {} places from its turn", displacement.unwrap_or(0));
    assert!(displacement < Some(ITEMS / 20));

    let mut all = thread::scope(|scope| {
        let consume = || queue.drain().map(|(_, serial)| serial).collect::<Vec<_>>();
        [scope.spawn(consume), scope.spawn(consume)]
            .map(|consumer| consumer.join().unwrap())
            .concat()
    });
    all.extend(first_half);
    all.sort_unstable();
    assert!(all.into_iter().eq(0..ITEMS));
    Ok(())
}
