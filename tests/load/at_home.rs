//! Items stay in their domain, and cross when the order or the load demands it.
#![cfg(feature = "hwloc")]

use std::collections::BTreeMap;

use numaq::{ByOrd, Handle, Key, MultiQueue};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::machine;

const POPS: usize = 30_000;

/// Each domain has so many threads. Without dispatchers, a worker pushes after each pop.
#[derive(Clone, Copy, Debug)]
struct Shape {
    domains: usize,
    workers: usize,
    dispatchers: usize,
    depth: u64,
    /// Without classes, each key lies a little beyond the last that was popped.
    classes: Option<u64>,
}

const SERVICE: Shape =
    Shape { domains: 2, workers: 12, dispatchers: 2, depth: 2000, classes: None };

/// Plays all threads on one. A value is the domain of its push.
struct Replay<'a, K: Key> {
    shape: Shape,
    handles: Vec<Vec<Handle<'a, K, u64>>>,
    key: fn(u64) -> K,
    /// How many items have each key, and their number for each key that was made.
    queued: BTreeMap<K, (usize, u64)>,
    dice: SmallRng,
    front: u64,
}

impl<'a, K: Key + Ord + Clone> Replay<'a, K> {
    fn new(queue: &'a MultiQueue<K, u64>, shape: Shape, key: fn(u64) -> K) -> Self {
        let threads = 0..shape.workers + shape.dispatchers;
        let of = |domain| threads.clone().map(|_| queue.handle_in(domain).unwrap()).collect();
        let (handles, dice) = ((0..shape.domains).map(of).collect(), SmallRng::seed_from_u64(7));
        Self { shape, handles, key, queued: BTreeMap::new(), dice, front: 0 }
    }

    fn roll(&mut self, sides: usize) -> usize {
        self.dice.random_range(0..sides)
    }

    fn push(&mut self, domain: usize, worker: usize) {
        let Shape { workers, dispatchers, depth, classes, .. } = self.shape;
        let thread = if dispatchers > 0 { workers + self.roll(dispatchers) } else { worker };
        let number = match classes {
            Some(classes) => self.dice.random_range(0..classes),
            None => self.front + self.dice.random_range(1..10 * depth),
        };
        self.queued.entry((self.key)(number)).or_insert((0, number)).0 += 1;
        self.handles[domain][thread].push((self.key)(number), domain as u64).unwrap();
    }

    /// Gives whether the item was at home, and its rank error.
    fn pop(&mut self, domain: usize, worker: usize) -> (bool, usize) {
        let (key, origin) = self.handles[domain][worker].pop().unwrap();
        let error = self.queued.range(..&key).map(|(_, (count, _))| count).sum();
        let (count, number) = self.queued.get_mut(&key).unwrap();
        (*count, self.front) = (*count - 1, *number);
        if *count == 0 {
            self.queued.remove(&key);
        }
        (origin == domain as u64, error)
    }

    /// Gives the share of items at home, and the mean rank error for each worker.
    fn run(&mut self, sender: impl Fn(&mut Self) -> usize) -> (f64, f64) {
        let Shape { domains, workers, dispatchers, depth, .. } = self.shape;
        for _ in 0..depth {
            let (domain, worker) = (sender(self), self.roll(workers));
            self.push(domain, worker);
        }
        let (mut at_home, mut errors) = (0, 0);
        for _ in 0..POPS {
            let (domain, worker) = (self.roll(domains), self.roll(workers));
            let (is_at_home, error) = self.pop(domain, worker);
            (at_home, errors) = (at_home + usize::from(is_at_home), errors + error);
            let domain = if dispatchers > 0 { sender(self) } else { domain };
            self.push(domain, worker);
        }
        (at_home as f64 / POPS as f64, errors as f64 / (POPS * domains * workers) as f64)
    }
}

fn queue_for<K: Key>(shape: Shape) -> MultiQueue<K, u64> {
    let topology = machine(shape.domains, shape.workers + shape.dispatchers);
    MultiQueue::builder().topology(topology).build().unwrap()
}

fn stays_at_home<K: Key + Ord + Clone>(shape: Shape, key: fn(u64) -> K) {
    let queue = queue_for(shape);
    let (share, error) = Replay::new(&queue, shape, key).run(|replay| replay.roll(shape.domains));
    let least = if shape.domains == 2 { 0.9 } else { 0.85 };
    assert!(share >= least && error <= 3.0, "{shape:?}: {share} at home, error {error}");
    // An item that crosses twice is at home again.
    let crossed = queue.stats().remote_items as f64 / POPS as f64;
    assert!((1.0 - share - 1e-9..0.25).contains(&crossed), "{shape:?}: {crossed} crossed");
}

#[test]
fn with_even_load_items_stay_at_home_in_any_mix_of_roles() {
    for domains in [2, 3, 4] {
        for (workers, dispatchers) in [(12, 2), (15, 1), (6, 6), (10, 0)] {
            for (depth, classes) in [(1000, None), (20_000, None), (5000, Some(3))] {
                let shape = Shape { domains, workers, dispatchers, depth, classes };
                stays_at_home(shape, |key| key);
            }
        }
    }
}

#[test]
fn so_do_items_whose_keys_have_no_summary() {
    for dispatchers in [0, 2] {
        stays_at_home(Shape { dispatchers, ..SERVICE }, ByOrd);
    }
}

#[test]
fn with_uneven_load_about_as_much_crosses_as_must() {
    for percent in [60, 75, 100] {
        let queue = queue_for(SERVICE);
        let sender = |replay: &mut Replay<'_, u64>| usize::from(replay.roll(100) >= percent);
        let (share, error) = Replay::new(&queue, SERVICE, |key| key).run(sender);
        let most = 1.5 - percent as f64 / 100.0;
        assert!(share >= most - 0.06 && error <= 6.0, "{percent}%: {share} at home, error {error}");
    }
}

#[test]
fn an_urgent_item_of_a_domain_whose_workers_are_stuck_waits_for_few_pops() {
    for domains in [2, 4] {
        let shape = Shape { domains, depth: 20_000, ..SERVICE };
        let queue = queue_for(shape);
        let mut replay = Replay::new(&queue, shape, |key| key);
        replay.run(|replay| replay.roll(domains));
        let mut overtaken = 0;
        for _ in 0..50 {
            replay.handles[0][shape.workers].push(0, 0).unwrap();
            loop {
                let (domain, worker) = (1 + replay.roll(domains - 1), replay.roll(shape.workers));
                if replay.handles[domain][worker].pop().unwrap().0 == 0 {
                    break;
                }
                overtaken += 1;
            }
        }
        let each = overtaken as f64 / (50 * (domains - 1) * shape.workers) as f64;
        assert!(each <= 5.0, "{domains} domains: overtaken by {each} pops of each worker");
    }
}
