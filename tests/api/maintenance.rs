//! `retain`, `shrink_to_fit`, and how much memory items take.

use std::collections::VecDeque;
use std::panic::{catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use numaq::{MultiQueue, Preset, Summarize};

use crate::{PRESETS, queue, scramble, sorted};

/// By the kernel's count where there is one, and else by the queue's.
fn resident_bytes<K: numaq::Key, V: Send>(queue: &MultiQueue<K, V>) -> usize {
    let pages: Result<Vec<_>, _> =
        queue.memory_report().into_iter().map(|domain| domain.pages).collect();
    pages.map_or(queue.stats().bytes_committed, |pages| {
        pages.iter().flatten().map(|(_, count)| count * numaq_platform::page_size()).sum()
    })
}

/// The bytes that `items` keys of an order take, over their own.
fn overhead<const PADDING: usize>(items: u32, key: fn(u32) -> u32) -> f64 {
    let queue = queue(Preset::Exact, 1);
    let mut worst = 0f64;
    for index in 1..=items {
        queue.push(key(index), [0u8; PADDING]).unwrap();
        // Leaves that fill in step also split in step, so the worst size must be looked for.
        if index >= items / 2 && index % (items / 32) == 0 {
            let bytes = index as usize * size_of::<(u32, [u8; PADDING])>();
            worst = worst.max(queue.stats().bytes_committed as f64 / bytes as f64);
        }
    }
    assert!(resident_bytes(&queue) <= queue.stats().bytes_committed);
    worst
}

#[test]
fn items_take_at_most_1_7_times_their_bytes_in_any_order() {
    type Order = (&'static str, fn(u32) -> u32);
    let orders: [Order; 13] = [
        ("random", |i| scramble(i.into()) as u32),
        ("rising", |i| i),
        ("falling", |i| !i),
        ("equal", |_| 7),
        ("three priorities", |i| scramble(i.into()) as u32 % 3),
        ("each key a little more often than a leaf holds", |i| i % 22_000),
        ("each such key in a row", |i| scramble((i / 66).into()) as u32),
        ("short sawtooth", |i| i % 1000),
        ("long sawtooth", |i| i % 100_003),
        ("falling runs", |i| (i % 100) << 24 | !i & 0xFF_FFFF),
        ("from both ends", |i| if i % 2 == 0 { i } else { !i }),
        ("evenly spread", |i| i.wrapping_mul(0x9E37_79B9)),
        ("always in the widest gap", u32::reverse_bits),
    ];
    for (name, key) in orders {
        let ratios = [overhead::<4>(1_500_000, key), overhead::<60>(300_000, key)];
        eprintln!("{name}: {ratios:.2?} times the items' bytes");
        assert!(ratios.iter().all(|ratio| (1.0..=1.7).contains(ratio)), "{name}: {ratios:?}");
    }
}

#[test]
fn a_few_priorities_fill_their_leaves_well_beyond_half() {
    let ratio = overhead::<60>(40_000, |i| scramble(i.into()) as u32 % 5);
    assert!(ratio < 1.5, "{ratio}");
}

#[test]
fn retain_and_shrink_to_fit_work_in_place() {
    for preset in [Preset::Exact, Preset::Paper] {
        for (key, odds) in [scramble, |index| index].into_iter().zip([2, 50]) {
            let (queue, token) = (queue(preset, 1), Arc::new(()));
            (0..300_000).for_each(|index| queue.push(key(index), token.clone()).unwrap());
            let committed = || queue.stats().bytes_committed;
            let (full, reserved) = (committed(), queue.stats().bytes_reserved);
            queue.retain(|key, _| key % odds != 0).unwrap();
            assert_eq!(Arc::strong_count(&token), 1 + queue.len());
            let sifted = committed();
            assert!(sifted < full + full / 20, "{full} {sifted}");
            queue.shrink_to_fit();
            let needed = queue.len() * size_of::<(u64, Arc<()>)>();
            assert!(committed() <= sifted.min(needed + needed / 6), "{needed} {}", committed());
            assert_eq!(queue.stats().bytes_reserved, reserved);
        }
    }
}

#[test]
fn every_drop_may_panic_and_no_item_is_stranded() {
    struct Bomb(#[expect(dead_code)] Arc<()>);
    impl Drop for Bomb {
        fn drop(&mut self) {
            resume_unwind(Box::new("a drop"));
        }
    }
    let builder = |preset| MultiQueue::builder().preset(preset).threads(2);
    let custom = builder(Preset::Balanced).sequential(VecDeque::new);
    for builder in [builder(Preset::Exact), builder(Preset::Paper), custom] {
        let (queue, token) = (builder.build().unwrap(), Arc::new(()));
        (0..12_000).for_each(|index| assert!(queue.push(index, Bomb(token.clone())).is_ok()));
        assert!(catch_unwind(|| queue.retain(|key, _| key % 4 == 0)).is_err());
        assert!(queue.len() < 12_000 && Arc::strong_count(&token) == 1 + queue.len());
        assert!(catch_unwind(|| drop(queue)).is_err());
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[test]
fn items_may_be_empty_huge_or_highly_aligned() {
    #[repr(align(32768))]
    struct Aligned;
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Unit;
    impl Summarize for Unit {
        fn summary(&self) -> u64 {
            0
        }
    }
    fn check<K: numaq::Key, V: Send>(count: u64, item: fn(u64) -> (K, V)) {
        for preset in [Preset::Exact, Preset::Paper] {
            let queue = queue(preset, 1);
            for (index, (key, value)) in (0..count).map(item).enumerate() {
                assert!(queue.push(key, value).is_ok());
                assert!(index > 0 || queue.stats().bytes_committed < 1 << 20);
            }
            let mut seen = 0;
            let keep = |_: &K, value: &V| {
                assert!(std::ptr::from_ref(std::hint::black_box(value)).is_aligned());
                seen += 1;
                seen % 2 == 0
            };
            queue.retain(keep).unwrap();
            queue.shrink_to_fit();
            assert_eq!(queue.drain().count() as u64, count / 2);
        }
    }
    check(70_000, |_| (Unit, ()));
    check(3000, |_| (Unit, Aligned));
    check(300, |index| (scramble(index), Aligned));
    check(300, |index| (scramble(index), [1u8; 64 << 10]));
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

#[test]
fn falling_keys_behind_equal_ones_leave_no_leaf_nearly_empty() {
    for equal in 64..192 {
        let queue = queue(Preset::Exact, 1);
        (0..equal)
            .map(|_| 0)
            .chain((1..4000u64).rev())
            .for_each(|key| queue.push(key, 0u64).unwrap());
        let ratio = queue.stats().bytes_committed as f64 / (16 * queue.len()) as f64;
        assert!(ratio < 4.5, "{equal} equal keys: {ratio}");
    }
}
