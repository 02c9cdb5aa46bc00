//! A billion mixed operations. `make soak` runs it.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use numaq::{MultiQueue, Preset};

use crate::scramble;

const THREADS: u64 = 4;
const ROUNDS: u64 = 50;
/// For each thread, round and preset. A step is one push and, on average, one pop.
const STEPS: u64 = 1_250_000;

#[test]
#[ignore = "takes minutes"]
fn a_billion_operations_conserve_every_item_in_flat_memory() {
    for preset in [Preset::Balanced, Preset::Adaptive] {
        let queue = MultiQueue::builder().preset(preset).threads(THREADS as usize).build().unwrap();
        // The sum of a hash of every item that went in, less that of every item that came out.
        let balance = AtomicU64::new(0);
        let hash = |(key, id): (u64, u64)| scramble(scramble(id).rotate_left(29) ^ key);
        let work = |first_id: u64| {
            let (mut handle, mut sum, mut front, mut popped) =
                (queue.handle(), 0u64, 0, Vec::new());
            for step in 0..STEPS {
                let (id, dice) = (first_id + step, scramble(first_id + step));
                let key = front + (dice >> 44);
                sum = sum.wrapping_add(hash((key, id)));
                if dice >> 20 & 1 == 0 { handle.push(key, id) } else { queue.push(key, id) }
                    .unwrap();
                // The queue fills for a fifth of the round, holds, and drains for the last fifth.
                match 5 * step / STEPS {
                    0 => {}
                    1 => popped.extend(queue.pop()),
                    2 | 3 => popped.extend(handle.pop()),
                    _ => _ = handle.pop_batch(&mut popped, 2),
                }
                for item in popped.drain(..) {
                    (front, sum) = (item.0, sum.wrapping_sub(hash(item)));
                }
            }
            balance.fetch_add(sum, Relaxed);
        };
        let round = |round: u64| {
            let ids = (0..THREADS).map(|thread| (round * THREADS + thread) * STEPS);
            std::thread::scope(|scope| ids.for_each(|id| drop(scope.spawn(move || work(id)))));
            assert_eq!((queue.len(), balance.load(Relaxed)), (0, 0), "{preset:?}, round {round}");
            queue.stats().bytes_committed >> 10
        };
        let committed: Vec<usize> = (0..ROUNDS).map(round).collect();
        queue.shrink_to_fit();
        let shrunk = queue.stats().bytes_committed >> 10;
        eprintln!("{preset:?}: KiB committed by round: {committed:?}; after shrinking: {shrunk}");
        let (middle, last) = (committed[committed.len() / 2], committed[committed.len() - 1]);
        assert!(last <= middle + middle / 4 && shrunk < 256);
    }
}
