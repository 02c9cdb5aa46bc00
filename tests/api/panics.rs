//! Keys, values and closures that panic, lie or call back.

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Weak};

use numaq::{ByOrd, MultiQueue, Preset, SequentialQueue, Summarize, channel, summary_of};

use crate::{PRESETS, queue, scramble, sorted};

thread_local! {
    static CALLS: Cell<u64> = const { Cell::new(0) };
    /// One call of the user's code in this many panics.
    static PANIC_ODDS: Cell<u64> = const { Cell::new(u64::MAX) };
}

/// A random number, or now and then a panic that prints nothing.
fn roll() -> u64 {
    let number = scramble(CALLS.replace(CALLS.get() + 1)) >> 8;
    if number.is_multiple_of(PANIC_ODDS.get()) {
        resume_unwind(Box::new("the user's code"));
    }
    number
}

fn attempt<T>(operation: impl FnOnce() -> T) -> Option<T> {
    let checked = |panic: Box<dyn std::any::Any + Send>| assert!(panic.is::<&str>());
    catch_unwind(AssertUnwindSafe(operation)).map_err(checked).ok()
}

/// Its order and its summary are different every time.
#[derive(Clone, PartialEq, Eq)]
struct Erratic(u8);

impl Ord for Erratic {
    fn cmp(&self, _: &Self) -> Ordering {
        (roll() % 3).cmp(&1)
    }
}

impl PartialOrd for Erratic {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Summarize for Erratic {
    fn summary(&self) -> u64 {
        [0, 1, u64::MAX, roll()][roll() as usize % 4]
    }
}

#[test]
fn an_inconsistent_order_loses_nothing() {
    for preset in PRESETS {
        let queue = queue(preset, 3);
        let mut popped = Vec::new();
        for value in 0..30_000 {
            queue.push(Erratic(0), Box::new(value)).unwrap();
            popped.extend((value % 3 == 0).then(|| queue.handle().pop().unwrap()));
            popped.extend((value % 7 == 0).then(|| queue.remove(&Erratic(0))).flatten());
        }
        queue.shrink_to_fit();
        let values = popped.into_iter().chain(queue.drain()).map(|(_, value)| *value);
        assert!(sorted(values).into_iter().eq(0..30_000));
    }
}

#[test]
fn a_key_that_panics_in_a_spawn_costs_the_caller_no_task() {
    let executor = numaq::Executor::builder().workers(1).build().unwrap();
    PANIC_ODDS.set(5);
    let tasks =
        Vec::from_iter((0..3000).map(|job| executor.spawn(Erratic(0), move || job).unwrap()));
    PANIC_ODDS.set(u64::MAX);
    assert!(tasks.into_iter().map(|task| task.join().unwrap()).eq(0..3000));
}

#[test]
fn peek_worst_key_passes_a_comparisons_panic_on() {
    let queue = queue(Preset::Exact, 1);
    (0..1000).for_each(|_| queue.push(ByOrd(Erratic(0)), ()).unwrap());
    PANIC_ODDS.set(1);
    assert!((0..10).all(|_| attempt(|| queue.peek_worst_key()).is_none()));
    PANIC_ODDS.set(u64::MAX);
    assert!(queue.peek_worst_key().is_some());
}

#[test]
fn keys_without_a_summary_may_lie_and_panic_too() {
    let queue = queue(Preset::Balanced, 3);
    let mut handles = [(); 3].map(|()| queue.handle());
    let mut popped = Vec::new();
    PANIC_ODDS.set(5000);
    for value in 0..30_000 {
        attempt(|| handles[value % 3].push(ByOrd(Erratic(0)), Box::new(value)).unwrap());
        popped.extend((value % 4 == 0).then(|| handles[value / 4 % 3].pop().unwrap()));
    }
    PANIC_ODDS.set(u64::MAX);
    let values = popped.into_iter().chain(queue.drain()).map(|(_, value)| *value);
    assert!(sorted(values).into_iter().eq(0..30_000));
}

#[test]
fn a_panicking_key_reaches_a_pusher_and_costs_no_item() {
    for preset in PRESETS {
        let (queue, token) = (queue(preset, 3), Arc::new(()));
        PANIC_ODDS.set(500);
        let pushes = (0..10_000).filter_map(|_| attempt(|| queue.push(Erratic(0), token.clone())));
        assert!(pushes.count() < 10_000);
        assert_eq!(queue.drain().take(9900).count(), 9900);
        PANIC_ODDS.set(1);
        assert_eq!(queue.drain().count(), 100);
        PANIC_ODDS.set(u64::MAX);
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[test]
fn a_comparison_that_panics_removes_nothing() {
    let fifo = MultiQueue::builder().sequential(std::collections::VecDeque::new).build().unwrap();
    for queue in PRESETS.map(|preset| queue(preset, 3)).into_iter().chain([fifo]) {
        (0..500).for_each(|value| queue.push(Erratic(0), Box::new(value)).unwrap());
        PANIC_ODDS.set(1);
        assert!(attempt(|| queue.remove(&Erratic(0))).is_none());
        assert!(attempt(|| queue.remove_in(Erratic(0)..=Erratic(0))).is_none());
        PANIC_ODDS.set(u64::MAX);
        assert_eq!(queue.drain().count(), 500);
    }
}

#[test]
fn a_panicking_key_leaks_no_place_in_a_channel() {
    let (tx, rx) = channel::bounded(3);
    PANIC_ODDS.set(10);
    for _ in 0..1000 {
        attempt(|| tx.try_send(Erratic(0), ()).unwrap());
        attempt(|| rx.try_recv().map(drop).unwrap());
    }
    PANIC_ODDS.set(u64::MAX);
    assert_eq!((0..5).filter(|_| tx.try_send(Erratic(0), ()).is_ok()).count(), 3);
}

#[test]
fn a_panicking_predicate_keeps_what_it_has_not_refused() {
    let queue = queue::<u32, ()>(Preset::Balanced, 4);
    (0..10_000).for_each(|key| queue.push(key, ()).unwrap());
    let mut refused = 0;
    let keep = |_: &u32, _: &()| {
        refused += 1;
        refused > 3000 && resume_unwind(Box::new("the predicate"))
    };
    assert!(attempt(|| queue.retain(keep)).is_none());
    assert_eq!(queue.drain().count(), 7000);
}

#[test]
fn a_drop_may_panic_or_use_the_queue() {
    thread_local!(static DROPS: Cell<u32> = const { Cell::new(0) });
    struct Value(Weak<MultiQueue<u32, Option<Value>>>, bool);
    impl Drop for Value {
        fn drop(&mut self) {
            DROPS.set(DROPS.get() + 1);
            self.0.upgrade().inspect(|queue| queue.push(0, None).unwrap());
            if self.1 {
                resume_unwind(Box::new("a drop"));
            }
        }
    }
    let queue = Arc::new(queue(Preset::Exact, 1));
    let fill = || {
        (0..500)
            .for_each(|key| queue.push(key, Some(Value(Arc::downgrade(&queue), key == 9))).unwrap())
    };
    fill();
    assert!(attempt(|| queue.retain(|_, _| false)).is_none());
    assert_eq!(queue.drain().filter(|(_, value)| value.is_none()).count(), 500);
    fill();
    assert!(attempt(|| drop(queue)).is_none());
    assert_eq!(DROPS.get(), 1000);
}

/// A user's sequential queue, which panics before it changes anything.
#[derive(Default)]
struct Flaky(BTreeMap<u32, ()>);

impl SequentialQueue<u32, ()> for Flaky {
    fn push(&mut self, key: u32, value: ()) {
        roll();
        self.0.insert(key, value);
    }

    fn pop(&mut self) -> Option<(u32, ())> {
        roll();
        self.0.pop_first()
    }

    fn peek(&self) -> Option<&u32> {
        roll();
        self.0.keys().next()
    }
}

#[test]
fn a_panicking_sequential_queue_loses_no_other_item() {
    for preset in PRESETS {
        let queue = MultiQueue::builder().preset(preset).threads(3).sequential(Flaky::default);
        let queue = queue.build().unwrap();
        (0..3000).for_each(|key| queue.push(key, ()).unwrap());
        PANIC_ODDS.set(20);
        let pushed = (3000..6000).filter(|&key| attempt(|| queue.push(key, ())).is_some());
        let expected: Vec<u32> = (0..3000).chain(pushed).collect();
        let mut popped = Vec::new();
        assert!(
            (0..2000).filter_map(|_| attempt(|| queue.pop_batch(&mut popped, 1))).count() < 2000
        );
        attempt(|| queue.shrink_to_fit());
        PANIC_ODDS.set(u64::MAX);
        let found = sorted(popped.into_iter().chain(queue.drain()).map(|(key, ())| key));
        assert!(expected.iter().all(|key| found.binary_search(key).is_ok()), "{preset:?}");
        assert!(queue.is_empty());
    }
}

#[test]
fn a_panicking_sequential_queue_leaks_no_place_in_a_channel() {
    let queue = MultiQueue::builder().sequential(Flaky::default);
    let (tx, rx) = channel::builder().queue(queue).bound(3000).build().unwrap();
    PANIC_ODDS.set(5);
    for key in (0..3000).step_by(3) {
        attempt(|| tx.try_send(key, ()));
        attempt(|| rx.recv_timeout(std::time::Duration::ZERO));
        attempt(|| tx.send_batch(&mut vec![(key + 1, ()), (key + 2, ())]));
        if !rx.is_empty() {
            attempt(|| rx.recv_batch(&mut Vec::new(), 2));
        }
    }
    PANIC_ODDS.set(u64::MAX);
    rx.try_iter().for_each(drop);
    assert_eq!((0..4000).filter(|&key| tx.try_send(key, ()).is_ok()).count(), 3000);
}

/// One that also panics after a change, and so keeps or loses an item without a word.
#[derive(Default)]
struct Fickle(Flaky);

impl SequentialQueue<u32, ()> for Fickle {
    fn push(&mut self, key: u32, value: ()) {
        self.0.push(key, value);
        roll();
    }

    fn pop(&mut self) -> Option<(u32, ())> {
        self.0.pop().inspect(|_| _ = roll())
    }

    fn peek(&self) -> Option<&u32> {
        self.0.0.keys().next()
    }
}

#[test]
fn a_channel_has_its_bound_again_once_a_miscounted_queue_has_run_empty() {
    for (preset, bound) in PRESETS.into_iter().flat_map(|preset| [(preset, 1), (preset, 9)]) {
        let queue = MultiQueue::builder().preset(preset).threads(2).sequential(Fickle::default);
        let (tx, rx) = channel::builder().queue(queue).bound(bound).build().unwrap();
        let mut keys = 0..;
        for steps in 0..200 {
            PANIC_ODDS.set(4);
            for key in keys.by_ref().take(steps % 20) {
                match scramble(key.into()) % 7 {
                    0 | 1 => attempt(|| _ = tx.try_send(key, ())),
                    2 => attempt(|| _ = tx.force_send(key, ())),
                    3 => attempt(|| _ = rx.try_recv()),
                    4 => attempt(|| _ = rx.try_recv_if(|_| true)),
                    5 => attempt(|| _ = rx.remove(&key.saturating_sub(2))),
                    _ => attempt(|| _ = rx.retain(|key, ()| key % 3 > 0)),
                };
            }
            PANIC_ODDS.set(u64::MAX);
            while rx.try_recv().is_ok() || !rx.is_empty() {}
            let sent = keys.by_ref().take_while(|&key| tx.try_send(key, ()).is_ok()).count();
            assert_eq!((sent, rx.try_iter().count()), (bound, bound), "{preset:?}");
        }
    }
}

#[test]
fn a_panicking_closure_leaks_no_place_in_a_channel() {
    let (tx, rx) = channel::bounded(100);
    let fill = || std::iter::from_fn(|| tx.try_send(0u8, ()).ok()).count();
    let mut calls = 0..30;
    let mut refuse = || calls.next().is_none() && resume_unwind(Box::new("the closure"));
    assert_eq!(fill(), 100);
    assert!(attempt(|| rx.retain(|_, _| refuse())).is_none());
    assert!(attempt(|| rx.try_recv_if(|_| refuse())).is_none());
    assert_eq!((rx.len(), fill()), (70, 30));
}

#[test]
fn the_last_receiver_drops_every_item_even_if_some_drops_panic() {
    struct Value(#[expect(dead_code, reason = "it is counted")] Arc<()>, bool);
    impl Drop for Value {
        fn drop(&mut self) {
            if self.1 {
                resume_unwind(Box::new("a drop"));
            }
        }
    }
    for is_unwinding in [false, true] {
        let ((tx, rx), token) = (channel::unbounded(), Arc::new(()));
        (0..500).for_each(|key| tx.send(key, Value(token.clone(), key % 7 == 0)).unwrap());
        let lose_receiver = move || {
            let _last = rx;
            is_unwinding && resume_unwind(Box::new("another panic"))
        };
        assert!(attempt(lose_receiver).is_none());
        assert_eq!((tx.len(), Arc::strong_count(&token)), (0, 1));
    }
}

/// A correct key whose code calls back into the crate.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Nested(String);

impl Summarize for Nested {
    fn summary(&self) -> u64 {
        thread_local!(static OTHER: MultiQueue<ByOrd<u8>, ()> = MultiQueue::default());
        OTHER.with(|other| other.push(ByOrd(0), ()).map(|()| other.pop()).unwrap());
        summary_of(&self.0)
    }
}

#[test]
fn a_held_panic_does_not_reach_a_nested_call() {
    let queue = queue(Preset::Exact, 1);
    let push = |serial| queue.push(Nested(format!("{:x}", scramble(serial))), ()).unwrap();
    (0..1500).for_each(push);
    assert!(attempt(|| queue.retain(|_, _| resume_unwind(Box::new("the predicate")))).is_none());
    (1500..2000).for_each(push);
    let keys = Vec::from_iter(queue.into_iter().map(|(key, ())| key));
    assert!(keys.len() == 2000 && keys.is_sorted());
}
