//! Many more threads than cores.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::thread;

use numaq::{MultiQueue, Preset};

use crate::{PRESETS, queue, scramble};

const THREADS: u64 = 12;
const EACH: u64 = 40_000;

fn conserves_items(queue: &MultiQueue<u64, Box<u64>>) {
    let seen: Vec<AtomicU8> = (0..THREADS * EACH).map(|_| AtomicU8::new(0)).collect();
    let record = |(key, id): (u64, Box<u64>)| {
        assert_eq!(key, scramble(*id) >> 40);
        seen[*id as usize].fetch_add(1, Relaxed);
    };
    let work = |thread: u64| {
        let (mut handle, mut batch) = (queue.handle(), Vec::new());
        for id in thread * EACH..(thread + 1) * EACH {
            let (key, value) = (scramble(id) >> 40, Box::new(id));
            match scramble(!id >> 1) >> 61 {
                0 => queue.push(key, value).unwrap(),
                1 => handle.push_batch(&mut vec![(key, value)]).unwrap(),
                _ => handle.push(key, value).unwrap(),
            }
            // A third of the threads only push, so that the others have to steal.
            match (thread % 3, id % 4) {
                (0, _) => {}
                (_, 0) => batch.extend(queue.try_pop()),
                (_, 1) => _ = handle.pop_batch(&mut batch, 3),
                _ => batch.extend(handle.pop()),
            }
            batch.drain(..).for_each(record);
            if id % 30_000 == 0 {
                queue.shrink_to_fit();
            }
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|thread| drop(scope.spawn(move || work(thread)))));
    queue.drain().for_each(record);
    assert_eq!(seen.iter().position(|count| count.load(Relaxed) != 1), None);
}

#[test]
fn nothing_is_lost_or_doubled() {
    for preset in PRESETS {
        conserves_items(&queue(preset, THREADS as usize));
    }
}

#[test]
fn nothing_is_lost_or_doubled_with_fewer_slots_than_threads() {
    for preset in [Preset::Paper, Preset::Balanced] {
        let builder = MultiQueue::builder().preset(preset).threads(12).factor(0.25);
        conserves_items(&builder.choices(3).stickiness(2).build().unwrap());
    }
}

#[test]
fn adaptive_opens_under_contention_and_is_exact_again_soon_after() {
    let queue = queue::<(u64, u64), ()>(Preset::Adaptive, 4);
    let key = |index: u64| (scramble(index) >> 58, scramble(index));
    (0..50_000).for_each(|index| queue.push(key(index), ()).unwrap());
    assert!(queue.drain().take(10_000).is_sorted());

    // The burst lasts until it has opened slots and left items in them.
    let relaxed_rounds = AtomicU32::new(0);
    thread::scope(|scope| {
        for thread in 1..=4u64 {
            let (queue, relaxed_rounds) = (&queue, &relaxed_rounds);
            scope.spawn(move || {
                for index in (thread << 32..).take(50_000_000) {
                    queue.push(key(index), ()).unwrap();
                    queue.pop().unwrap();
                    let relaxed = index % 256 == 0 && queue.stats().active_slots > 1;
                    if relaxed_rounds.fetch_add(relaxed.into(), Relaxed) > 100 {
                        break;
                    }
                }
            });
        }
    });
    assert!(relaxed_rounds.into_inner() > 100, "contention never opened a slot");

    queue.drain().take(300).for_each(drop);
    assert_eq!(queue.stats().active_slots, 1);
    (0..1000).for_each(|index| queue.push(key(!index >> 1), ()).unwrap());
    let rest: Vec<_> = queue.drain().collect();
    assert_eq!(rest.len(), 40_700);
    assert!(rest.is_sorted());
}
