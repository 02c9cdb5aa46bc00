//! `retain`, `shrink_to_fit`, and how much memory items take.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use numaq::{MultiQueue, Preset};

use crate::{PRESETS, queue, scramble, sorted};

/// By the kernel's count where there is one, and else by the queue's.
fn resident_bytes<K: numaq::Key, V: Send>(queue: &MultiQueue<K, V>) -> usize {
    let pages: Result<Vec<_>, _> =
        queue.memory_report().into_iter().map(|domain| domain.pages).collect();
    pages.map_or(queue.stats().bytes_committed, |pages| {
        pages.iter().flatten().map(|(_, count)| count * numaq_platform::page_size()).sum()
    })
}

#[test]
fn ten_million_items_take_at_most_two_and_a_quarter_times_their_bytes() {
    const ITEMS: u32 = 10_000_000;
    let orders: [fn(u32) -> u32; 3] = [|i| scramble(i.into()) as u32, |i| i, |i| !i];
    for key in orders {
        let queue = queue(Preset::Balanced, 2);
        (0..ITEMS).for_each(|index| queue.push(key(index), index).unwrap());
        let ratio = resident_bytes(&queue) as f64 / f64::from(8 * ITEMS);
        eprintln!("{ratio:.2} times the items' bytes");
        assert!((1.0..=2.25).contains(&ratio), "{ratio}");
    }
}

#[test]
fn memory_comes_back_after_a_burst_and_is_reused() {
    for preset in PRESETS {
        let queue = queue(preset, 2);
        let mut reserved = Vec::new();
        for _ in 0..3 {
            (0..400_000).for_each(|index| queue.push(scramble(index), index).unwrap());
            let peak = resident_bytes(&queue);
            queue.drain().take(queue.len() - 100).for_each(drop);
            queue.shrink_to_fit();
            assert!(resident_bytes(&queue) < peak / 10, "{preset:?}");
            assert_eq!(queue.len(), 100);
            reserved.push(queue.stats().bytes_reserved);
        }
        assert_eq!(reserved[1], reserved[2], "{preset:?}");
        assert_eq!(queue.drain().filter(|&(key, index)| key == scramble(index)).count(), 100);
    }
}

#[test]
fn retain_drops_what_it_refuses_once_and_keeps_equal_keys_in_order() {
    for preset in PRESETS {
        let (queue, token) = (queue(preset, 3), Arc::new(()));
        (0..30_000u32).for_each(|index| queue.push(index % 5, (index, token.clone())).unwrap());
        queue.retain(|_, (index, _)| index % 3 == 0).unwrap();
        assert_eq!(Arc::strong_count(&token), 10_001);
        let kept: Vec<_> = queue.drain().map(|(key, (index, _))| (key, index)).collect();
        let expected = sorted((0..30_000).step_by(3).map(|index| (index % 5, index)));
        assert_eq!(if preset == Preset::Exact { kept } else { sorted(kept) }, expected);
    }
}

#[test]
fn retain_misses_nothing_while_others_steal() {
    let queue = queue::<u64, bool>(Preset::Balanced, 8);
    for round in 0..30 {
        (0..20_000).for_each(|index| queue.push(scramble(index + round), index % 2 == 0).unwrap());
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Relaxed) && queue.handle().pop().is_some() {
                    std::hint::spin_loop()
                }
            });
            queue.retain(|_, &wanted| wanted).unwrap();
            done.store(true, Relaxed);
        });
        assert!(queue.drain().all(|(_, wanted)| wanted));
    }
}

#[test]
fn dropping_a_queue_drops_its_items() {
    for preset in PRESETS {
        let (queue, token) = (queue(preset, 3), Arc::new(()));
        (0..20_011).for_each(|index| queue.push(scramble(index), token.clone()).unwrap());
        queue.drain().take(777).for_each(drop);
        drop(queue);
        assert_eq!(Arc::strong_count(&token), 1);
    }
}
