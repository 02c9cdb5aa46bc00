//! How much memory many items take, and that it comes back.

use std::sync::Arc;

use numaq::{MultiQueue, Preset};

use crate::{PRESETS, queue, scramble};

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
fn a_few_survivors_do_not_hold_on_to_the_memory_of_all() {
    const ITEMS: u64 = 300_000;
    let queue = queue::<u64, u64>(Preset::Exact, 1);
    let fill = |round| (0..ITEMS).for_each(|key| queue.push(round * ITEMS + key, key).unwrap());
    fill(0);
    let full = queue.stats().bytes_committed;
    for round in 0..4 {
        // Any number that is prime to `ITEMS` goes through all keys.
        let keys = (0..ITEMS).map(|step| round * ITEMS + step * 7919 % ITEMS);
        keys.filter(|key| key % 64 > 0).for_each(|key| assert!(queue.remove(&key).is_some()));
        fill(round + 1);
    }
    assert!(queue.stats().bytes_committed < 2 * full, "{:?}", queue.stats());
    let kept = (0..5 * ITEMS).filter(|key| key % 64 == 0 || *key >= 4 * ITEMS);
    assert!(queue.drain().map(|(key, _)| key).eq(kept));
}

#[test]
fn a_prefaulted_queue_commits_nothing_within_its_capacity_and_grows_past_it() {
    for preset in PRESETS {
        let one_domain = numaq::Topology::discover().unwrap();
        let one_domain = one_domain.restrict_to_cpus(one_domain.domains()[0].cpus()).unwrap();
        let builder =
            MultiQueue::<u64, u64>::builder().preset(preset).threads(8).topology(one_domain);
        let queue = builder.capacity(500_000).prefault(true).build().unwrap();
        let committed = queue.stats().bytes_committed;
        (0..500_000).for_each(|key| queue.push(key, 0).unwrap());
        assert_eq!(queue.stats().bytes_committed, committed, "{preset:?}");
        (0..1_500_000).for_each(|key| queue.push(key, 0).unwrap());
        assert!(queue.stats().bytes_committed > committed);
    }
}

#[test]
fn handles_that_fill_the_queue_in_turn_share_its_memory() {
    let queue = MultiQueue::builder().threads(8).capacity(100_000).prefault(true).build().unwrap();
    let committed = queue.stats().bytes_committed;
    for mut handle in [(); 8].map(|()| queue.handle_in(0).unwrap()) {
        for index in 0..100_000 / queue.topology().domains().len() as u64 {
            (0..2).for_each(|half| handle.push(scramble(2 * index + half), ()).unwrap());
            handle.pop().unwrap();
        }
        while handle.pop().is_some() {}
    }
    assert!(queue.stats().bytes_committed <= committed + committed / 4);
}
