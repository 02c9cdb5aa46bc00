//! Best-first branch and bound on the worker pool, checked against dynamic programming.
//!
//! Relaxed order may expand a node that an exact order would have pruned. That costs work, never
//! the optimum.

use std::cmp::Reverse;
use std::error::Error;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use numaq::{MultiQueue, PushError};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

struct Item {
    weight: u64,
    value: u64,
}

/// The items before `next` have been taken or left.
#[derive(Clone, Copy)]
struct Node {
    next: usize,
    room: u64,
    value: u64,
}

/// The most that `node` could reach if items could be cut. `items` descend by value for weight.
fn bound(items: &[Item], mut node: Node) -> u64 {
    for item in &items[node.next..] {
        if item.weight > node.room {
            return node.value + item.value * node.room / item.weight;
        }
        (node.room, node.value) = (node.room - item.weight, node.value + item.value);
    }
    node.value
}

fn dynamic_programming(items: &[Item], capacity: usize) -> u64 {
    let mut best = vec![0; capacity + 1];
    for item in items {
        for room in (item.weight as usize..=capacity).rev() {
            best[room] = best[room].max(best[room - item.weight as usize] + item.value);
        }
    }
    best[capacity]
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut rng = SmallRng::seed_from_u64(1);
    let item = |_| {
        let weight = rng.random_range(100..1000);
        Item { weight, value: weight + rng.random_range(70..130) }
    };
    let mut items: Vec<Item> = (0..100).map(item).collect();
    items.sort_by(|a, b| (b.value * a.weight).cmp(&(a.value * b.weight)));
    let capacity = items.iter().map(|item| item.weight).sum::<u64>() / 2;

    let (queue, best) = (MultiQueue::new()?, AtomicU64::new(0));
    let root = Node { next: 0, room: capacity, value: 0 };
    queue.push(Reverse(bound(&items, root)), root)?;
    let expanded = queue.pool().run_with(
        |_| 0,
        |expanded, handle, Reverse(hope), node: Node| {
            let Some(item) = items.get(node.next).filter(|_| hope > best.load(Relaxed)) else {
                return Ok(());
            };
            *expanded += 1;
            let left = Node { next: node.next + 1, ..node };
            let take = |room| Node { room, value: node.value + item.value, ..left };
            for child in node.room.checked_sub(item.weight).map(take).into_iter().chain([left]) {
                let hope = bound(&items, child);
                if hope > best.fetch_max(child.value, Relaxed) {
                    handle.push(Reverse(hope), child)?;
                }
            }
            Ok::<_, PushError<_, _>>(())
        },
    )?;

    let best = best.into_inner();
    assert_eq!(best, dynamic_programming(&items, capacity as usize));
    println!("best value {best}, after expanding {} nodes", expanded.iter().sum::<u64>());
    Ok(())
}
