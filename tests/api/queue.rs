//! Pushing and popping on one thread.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use numaq::{Handle, MultiQueue, Preset, TryPopError};

use crate::{PRESETS, queue, scramble, sorted};

#[test]
fn every_preset_gives_back_every_key_the_largest_too() {
    for preset in PRESETS {
        let queue = queue(preset, 4);
        let keys = || (0..5000).map(scramble).chain([0, u64::MAX, u64::MAX, u64::MAX - 1]);
        keys().for_each(|key| queue.push(key, !key).unwrap());
        assert_eq!((queue.len(), queue.is_empty()), (5004, false));
        assert_eq!(sorted(queue.drain()), sorted(keys().map(|key| (key, !key))));
        assert_eq!((queue.len(), queue.is_empty()), (0, true));
        assert_eq!(queue.try_pop(), Err(TryPopError::Empty));
    }
}

#[test]
fn keys_of_each_kind_come_out_in_their_order() {
    fn order<K: numaq::Key>(ascending: Vec<K>) {
        let (queue, count) = (queue(Preset::Exact, 1), ascending.len());
        ascending
            .into_iter()
            .enumerate()
            .rev()
            .for_each(|(rank, key)| queue.push(key, rank).unwrap());
        assert!(queue.drain().map(|(_, rank)| rank).eq(0..count));
    }
    let now = Instant::now();
    order(vec![i64::MIN, -1, 0, i64::MAX]);
    order(vec![-f64::NAN, f64::NEG_INFINITY, -0.0, 0.0, 1e-300, f64::INFINITY, f64::NAN]);
    order(vec![Duration::ZERO, Duration::from_secs(u64::MAX), Duration::MAX]);
    order(vec![now - Duration::from_millis(1), now, now + Duration::from_nanos(1)]);
    order(vec![Reverse(u8::MAX), Reverse(0)]);
    order(vec![(0u8, 9.5f32), (1, -2.0), (1, 3.0)]);
}

#[test]
fn values_may_be_empty_over_aligned_huge_or_borrowed() {
    #[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
    #[repr(align(8192))]
    struct Aligned(u32);
    impl Drop for Aligned {
        fn drop(&mut self) {
            assert_eq!(std::hint::black_box(std::ptr::from_ref(self)).addr() % 8192, 0);
        }
    }
    fn round_trip<V: Send + Ord>(value: impl Fn(u32) -> V) {
        for preset in [Preset::Paper, Preset::Balanced] {
            let queue = queue(preset, 2);
            (0..300).for_each(|key| queue.push(key, value(key)).unwrap());
            assert!(
                queue.drain().take(200).filter(|(key, popped)| *popped == value(*key)).count()
                    == 200
            );
        }
    }
    let text = String::from("borrowed");
    round_trip(|_| ());
    round_trip(Aligned);
    round_trip(|key| [key; 4000]);
    round_trip(|key| &text[key as usize % 8..]);
}

#[test]
fn idle_and_leaked_handles_hide_nothing() {
    for preset in PRESETS {
        let queue = queue::<u64, u64>(preset, 8);
        for key in 0..100 {
            let mut handle = queue.handle();
            (0..3).for_each(|value| handle.push(key, value).unwrap());
            handle.pop().unwrap();
            std::mem::forget(handle);
        }
        assert_eq!(queue.handle().pop_batch(&mut Vec::new(), usize::MAX), 200);
    }
}

#[test]
fn an_urgent_item_in_an_idle_slot_is_not_starved() {
    let queue = queue::<u32, ()>(Preset::Balanced, 2);
    let (mut idle, mut busy) = (queue.handle(), queue.handle());
    [0, 900, 901, 902, 903, 904].into_iter().for_each(|key| idle.push(key, ()).unwrap());
    (0..10).for_each(|_| busy.push(500, ()).unwrap());
    let mut popped = std::iter::repeat_with(|| {
        busy.push(500, ()).unwrap();
        busy.pop().unwrap().0
    });
    assert!(popped.by_ref().take(1000).any(|key| key == 0));
}

#[test]
fn a_tie_of_summaries_or_of_keys_starves_nobody() {
    fn surfaces<K: numaq::Key>(key: fn(u64) -> K) -> bool {
        let queue = queue(Preset::Balanced, 2);
        let (mut idle, mut busy) = (queue.handle(), queue.handle());
        idle.push(key(0), true).unwrap();
        (1..10).for_each(|serial| busy.push(key(serial), false).unwrap());
        (10..1000).any(|serial| busy.push(key(serial), false).is_ok() && busy.pop().unwrap().1)
    }
    assert!(surfaces(|serial| (1u32, serial)));
    assert!(surfaces(|_| 1u32));
    assert!(surfaces(|_| (1u64, 1u64)));
}

#[test]
fn a_thread_may_use_a_queue_as_it_ends() {
    struct Farewell(numaq::channel::Sender<u8, ()>, numaq::channel::Receiver<u8, ()>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.send(2, ()).unwrap();
            assert!(self.1.try_recv().is_err());
        }
    }
    thread_local!(static LAST: std::cell::Cell<Option<Farewell>> = const { std::cell::Cell::new(None) });
    let (tx, rx) = numaq::channel::unbounded();
    let thread = std::thread::spawn(move || {
        LAST.set(Some(Farewell(tx.clone(), numaq::channel::unbounded().1)));
        tx.send(1, ()).unwrap();
    });
    thread.join().unwrap();
    assert_eq!(rx.iter().count(), 2);
}

#[test]
fn one_producer_of_sorted_keys_leaves_many_consumers_a_good_order() {
    let queue = queue(Preset::Balanced, 16);
    let mut waiting: BTreeSet<u32> = (0..100_000).collect();
    waiting.iter().for_each(|&key| queue.push(key, ()).unwrap());
    let mut handles: Vec<Handle<u32, ()>> = (0..16).map(|_| queue.handle()).collect();
    let errors = (0..50_000).map(|turn| {
        let (key, ()) = handles[turn % 16].pop().unwrap();
        waiting.remove(&key);
        waiting.range(..key).count()
    });
    let mean = errors.sum::<usize>() / 50_000;
    assert!(mean < 400, "mean rank error {mean}");
}

#[test]
fn batches_keep_order_and_count() {
    let queue = queue(Preset::Exact, 1);
    let mut items: Vec<_> = (0..1000u64).map(|value| (value % 3, value)).collect();
    let expected = sorted(items.clone());
    queue.push_batch(&mut items).unwrap();
    assert_eq!(queue.pop_batch(&mut items, 0), 0);
    assert_eq!(queue.pop_batch(&mut items, 100), 100);
    assert_eq!(queue.pop_batch(&mut items, 5000), 900);
    assert_eq!(items, expected);
    assert_eq!(queue.stats().local_operations + queue.stats().remote_operations, 2000);
}

#[test]
fn a_seed_repeats_a_run() {
    let run = |seed| {
        let queue =
            MultiQueue::builder().preset(Preset::Paper).threads(4).seed(seed).build().unwrap();
        (0..500u32).for_each(|key| queue.push(key, ()).unwrap());
        queue.drain().collect::<Vec<_>>()
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn a_pop_from_an_empty_paper_queue_draws_once_for_each_pair_of_slots() {
    for threads in [2, 5, 16] {
        let builder = MultiQueue::<u32, ()>::builder().preset(Preset::Paper);
        let queue = builder.threads(threads).build().unwrap();
        assert_eq!(queue.handle().pop(), None);
        let stats = queue.stats();
        assert_eq!(stats.empty_probes, stats.active_slots as u64 / 2);
    }
}
