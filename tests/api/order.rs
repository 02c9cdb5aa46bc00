//! The order of the relaxed presets in shapes that the tool's scenarios do not have.

use std::collections::BTreeSet;

use numaq::{ByOrd, Handle, MultiQueue, Preset};

use crate::{queue, scramble};

const BACKLOG: u64 = 1 << 32;

/// Workers on a backlog, each of which replaces the backlog item that it pops with a later one.
struct Workers<'a> {
    handles: Vec<Handle<'a, u64, ()>>,
    turn: u64,
}

impl<'a> Workers<'a> {
    fn new(queue: &'a MultiQueue<u64, ()>, count: usize) -> Self {
        let mut handles: Vec<_> = (0..count).map(|_| queue.handle()).collect();
        for index in 0..20_000 {
            handles[index % count].push(BACKLOG + (scramble(index as u64) >> 40), ()).unwrap();
        }
        Self { handles, turn: 0 }
    }

    /// One pop by a random one of the first `active` workers.
    fn step(&mut self, active: usize) -> u64 {
        self.turn += 1;
        let worker = &mut self.handles[(scramble(self.turn) >> 32) as usize % active];
        let (key, ()) = worker.pop().unwrap();
        if key >= BACKLOG {
            worker.push(key + (scramble(self.turn << 32) >> 40), ()).unwrap();
        }
        key
    }

    /// How many backlog items are popped before the last of `burst` urgent ones.
    fn overtaking(&mut self, active: usize, burst: usize) -> usize {
        let (mut urgent, mut others) = (0, 0);
        while urgent < burst {
            *(if self.step(active) < BACKLOG { &mut urgent } else { &mut others }) += 1;
        }
        others
    }
}

#[test]
fn urgent_items_are_served_when_the_worker_that_pushed_them_falls_idle() {
    for (count, burst) in [(2, 1), (5, 1), (24, 1), (5, 300), (24, 300)] {
        let queue = queue(Preset::Balanced, count);
        let (mut workers, active) = (Workers::new(&queue, count), count - 1);
        for _ in 0..10 {
            (0..50 * count * count).for_each(|_| _ = workers.step(count));
            (0..burst).for_each(|key| workers.handles[active].push(key as u64, ()).unwrap());
            let overtaken = workers.overtaking(active, burst);
            assert!(
                overtaken <= 8 * active + 16,
                "{overtaken} with {count} workers, {burst} urgent"
            );
        }
    }
}

#[test]
fn a_workers_one_urgent_item_is_the_next_that_anybody_pops() {
    for count in [2, 8, 24] {
        let queue = queue(Preset::Balanced, count);
        let (mut workers, others) = (Workers::new(&queue, count), count - 1);
        for _ in 0..10 {
            (0..50 * count * count).for_each(|_| _ = workers.step(count));
            workers.handles[others].push(0, ()).unwrap();
            assert_eq!(workers.overtaking(others, 1), 0, "with {count} workers");
        }
    }
}

#[test]
fn urgent_items_of_many_senders_are_all_announced() {
    // Slots whose indices differ by 64 share an alert.
    let queue = queue(Preset::Balanced, 200);
    let mut workers = Workers::new(&queue, 4);
    let mut senders: Vec<_> = (0..150).map(|_| queue.handle()).collect();
    for round in 0..100 {
        (0..300).for_each(|_| _ = workers.step(4));
        (0..5).for_each(|key| senders[(round * 5 + key) % 150].push(key as u64, ()).unwrap());
        assert!(workers.overtaking(4, 5) <= 8 * 4 + 16);
    }
}

/// The mean rank error of four handles, which `arrive` makes.
fn error_of_four(
    arrive: impl for<'a> Fn(&'a MultiQueue<u64, ()>) -> Vec<Handle<'a, u64, ()>>,
    threads: usize,
) -> f64 {
    let queue = queue(Preset::Balanced, threads);
    let (mut handles, mut waiting, mut total) = (arrive(&queue), BTreeSet::new(), 0);
    for turn in 0..60_000 {
        let (handle, mut key) = (&mut handles[(scramble(turn) >> 62) as usize], 0);
        if turn >= 10_000 {
            key = handle.pop().unwrap().0;
            waiting.remove(&key);
            total += waiting.range(..key).count();
        }
        key += scramble((turn + 1) << 32) >> 20;
        waiting.insert(key);
        handle.push(key, ()).unwrap();
    }
    total as f64 / 50_000.0
}

#[test]
fn the_order_follows_the_handles_at_work() {
    fn fresh(queue: &MultiQueue<u64, ()>) -> Vec<Handle<'_, u64, ()>> {
        (0..4).map(|_| queue.handle()).collect()
    }
    fn after_a_crowd(queue: &MultiQueue<u64, ()>) -> Vec<Handle<'_, u64, ()>> {
        let mut crowd: Vec<_> = (0..100).map(|_| queue.handle()).collect();
        crowd.iter_mut().for_each(|handle| handle.push(0, ()).unwrap());
        crowd.iter_mut().for_each(|handle| assert!(handle.pop().is_some()));
        drop(crowd);
        fresh(queue)
    }
    let base = error_of_four(fresh, 4);
    assert!(base > 1.0, "{base}");
    assert_eq!(error_of_four(fresh, 128), base);
    for threads in [4, 128] {
        let error = error_of_four(after_a_crowd, threads);
        assert!((error / base - 1.0).abs() < 0.2, "{error} against {base}, built for {threads}");
    }
}

#[test]
fn equal_keys_of_unequal_producers_wait_about_as_long_as_in_a_fifo() {
    const DEPTH: u64 = 5000;
    for consumers in [1, 6] {
        let queue = queue(Preset::Balanced, 12);
        let mut handles: Vec<_> = (0..12).map(|_| queue.handle()).collect();
        let mut longest = 0;
        for now in 0..30 * DEPTH {
            // Each producer has half the rate of the one before, and the busiest stops halfway.
            let producer =
                (scramble(now).leading_zeros() as usize + usize::from(now > 15 * DEPTH)).min(5);
            handles[producer].push(0u8, now).unwrap();
            if now >= DEPTH {
                let consumer =
                    &mut handles[6 + (scramble((now + 1) << 32) >> 32) as usize % consumers];
                longest = longest.max(now - consumer.pop().unwrap().1);
            }
        }
        assert!(longest <= 2 * DEPTH, "{longest} with {consumers} consumers");
    }
}

#[test]
fn the_few_items_of_an_idle_worker_are_not_starved() {
    for seed in 0..20 {
        let queue = MultiQueue::builder().threads(3).seed(seed).build().unwrap();
        let [mut idle, mut producer, mut consumer] = [(); 3].map(|()| queue.handle_in(0).unwrap());
        (0..2).for_each(|key| idle.push(key, ()).unwrap());
        assert_eq!(idle.pop(), Some((0, ())));
        let mut step = |key| (producer.push(key, ()).unwrap(), consumer.pop().unwrap().0).1;
        assert!((100..120).any(|key| step(key) == 1));
    }
}

#[test]
fn handles_that_live_for_one_operation_find_every_slot() {
    for seed in 0..20 {
        let queue = MultiQueue::builder().threads(4).seed(seed).build().unwrap();
        let mut earlier = [(); 4].map(|()| queue.handle_in(0).unwrap());
        for (handle, key) in earlier.iter_mut().zip([500, 9000, 1, 9000]) {
            [0, key].into_iter().for_each(|key| handle.push(key, ()).unwrap());
            assert_eq!(handle.pop(), Some((0, ())));
        }
        drop(earlier);
        let brief = || queue.handle_in(0).unwrap();
        assert!(
            (0..300).any(|_| (brief().push(500, ()).unwrap(), brief().pop().unwrap().0).1 == 1)
        );
    }
}

#[test]
fn a_newcomer_to_a_used_slot_announces_its_urgent_item() {
    let queue = queue(Preset::Balanced, 6);
    let mut workers = Workers::new(&queue, 6);
    for active in [5, 4, 3] {
        (0..2000).for_each(|_| _ = workers.step(active + 1));
        workers.handles.pop();
        queue.handle().push(0, ()).unwrap();
        assert!(workers.overtaking(active, 1) <= 2 * active + 4);
    }
}

#[test]
fn urgent_items_are_served_at_once_even_if_all_summaries_tie() {
    const WORKERS: u64 = 12;
    let queue = MultiQueue::builder().threads(13).build().unwrap();
    let mut handles: Vec<_> = (0..=WORKERS).map(|_| queue.handle_in(0).unwrap()).collect();
    for item in 0..20_000 {
        let key = ByOrd(BACKLOG + (scramble(item) >> 40));
        handles[(item % WORKERS) as usize].push(key, ()).unwrap();
    }
    let mut turns = 20_000..;
    for burst in [1, 200, 1, 30, 1, 200] {
        (0..burst).for_each(|key| handles[WORKERS as usize].push(ByOrd(key), ()).unwrap());
        let (mut left, mut overtaken) = (burst, 0);
        for turn in turns.by_ref().take(2000) {
            let worker = &mut handles[((scramble(turn) >> 32) % WORKERS) as usize];
            match worker.pop().unwrap().0.0 {
                ..BACKLOG => left -= 1,
                key => {
                    overtaken += u64::from(left > 0);
                    worker.push(ByOrd(key + (scramble(turn << 32) >> 40)), ()).unwrap();
                }
            }
        }
        assert!(left == 0 && overtaken <= 8 * WORKERS + 16, "{overtaken} overtook {burst}");
    }
}

#[test]
fn an_old_item_is_not_starved_by_a_worker_that_pushes_and_pops_its_equals() {
    let queue = queue(Preset::Balanced, 2);
    let [mut idle, mut busy] = [(); 2].map(|()| queue.handle_in(0).unwrap());
    idle.push(5u64, "old").unwrap();
    assert!((0..200).any(|_| (busy.push(5, "new").unwrap(), busy.pop().unwrap().1).1 == "old"));
}
