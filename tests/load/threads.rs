//! Many more threads than cores.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::thread;

use numaq::{MultiQueue, Preset};

use crate::{PRESETS, queue, scramble, sorted};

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

/// Poppers take only even keys, and steal the odd ones along with them.
#[test]
fn a_removal_finds_an_item_that_moves_and_never_shares_one_with_a_pop() {
    const ITEMS: u64 = 20_000;
    for preset in PRESETS {
        let (queue, is_over) = (queue::<u64, u64>(preset, 4), AtomicBool::new(false));
        let mut handles = [(); 2].map(|()| queue.handle());
        (0..ITEMS).for_each(|key| handles[(key / 50 % 2) as usize].push(key, key).unwrap());
        let pop = || {
            let mut items = Vec::new();
            while !is_over.load(SeqCst) {
                match queue.pop_if(|key| key % 2 == 0) {
                    Some(item) => items.push(item),
                    None => thread::yield_now(),
                }
            }
            items
        };
        let (removed, popped) = thread::scope(|scope| {
            let poppers = [(); 2].map(|()| scope.spawn(pop));
            let remove = |key| match key / 2 % 2 {
                0 => queue.remove(&key),
                _ => queue.remove_in(key..key + 1),
            };
            let removed = Vec::from_iter((0..ITEMS).filter_map(remove));
            is_over.store(true, SeqCst);
            (removed, poppers.map(|popper| popper.join().unwrap()).concat())
        });
        let stats = queue.stats();
        assert_eq!([stats.removed, stats.popped], [removed.len() as u64, popped.len() as u64]);
        let all = sorted([removed, popped].concat());
        assert!(all.into_iter().eq((0..ITEMS).map(|key| (key, key))), "{preset:?}");
    }
}
