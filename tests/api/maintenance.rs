//! `retain`, `shrink_to_fit`, and how much memory items take.

use std::collections::VecDeque;
use std::panic::{catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use numaq::{MultiQueue, Preset, Summarize};

use crate::{PRESETS, queue, scramble, sorted};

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
