//! The paper's relaxed FIFO: a plain FIFO in each slot, keyed by the time of arrival.

use std::collections::VecDeque;
use std::error::Error;
use std::thread;
use std::time::Instant;

use numaq::MultiQueue;

fn main() -> Result<(), Box<dyn Error>> {
    const ITEMS: usize = 100_000;
    let queue = MultiQueue::builder().threads(4).sequential(VecDeque::new).build()?;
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
