//! Threads that use every operation at random, on channels of random shapes. No item may be lost or
//! doubled, no place may leak, and nobody may sleep beside what they wait for.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use futures_lite::StreamExt;
use futures_lite::future::{block_on, poll_once};
use futures_util::SinkExt;
use numaq::channel::{Receiver, RecvStream, Sender, builder};
use numaq::{MultiQueue, Preset};
use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::{Token, for_each_seed, machine, roll};

const MOMENT: Duration = Duration::from_micros(200);
const SENDS: usize = 300;

/// One thread's part in a run. Keys are times in the past, so that `recv_due` takes them too.
struct Player<'a> {
    dice: SmallRng,
    start: Instant,
    tx: &'a Sender<Instant, Token>,
    rx: &'a Receiver<Instant, Token>,
    drops: &'a Mutex<Vec<Arc<AtomicUsize>>>,
}

impl Player<'_> {
    fn roll(&mut self, sides: u64) -> u64 {
        roll(&mut self.dice, sides)
    }

    fn moment(&mut self) -> Duration {
        Duration::from_micros(self.roll(4).pow(4))
    }

    fn item(&mut self) -> (Instant, Token) {
        let drops = Arc::<AtomicUsize>::default();
        self.drops.lock().unwrap().push(drops.clone());
        (self.start - Duration::from_nanos(self.roll(8)), Token(drops))
    }

    /// Runs a future to its end, cancels it, or keeps it unpolled for a moment before either.
    fn drive(&mut self, future: impl Future) {
        let mut future = std::pin::pin!(future);
        if self.roll(2) == 0 {
            block_on(future);
        } else if block_on(poll_once(&mut future)).is_none() {
            thread::sleep(self.moment());
            (self.roll(2) == 0).then(|| block_on(future));
        }
    }

    fn send(&mut self) {
        let (tx, rx, (key, token)) = (self.tx, self.rx, self.item());
        match self.roll(16) {
            0..4 => _ = tx.send(key, token),
            4 | 5 => _ = tx.try_send(key, token),
            6 | 7 => _ = tx.send_timeout(key, token, self.moment()),
            8 => _ = tx.force_send(key, token),
            9 => _ = tx.send_batch(&mut vec![(key, token), self.item(), self.item()]),
            10 => self.drive(tx.clone().into_sink().send((key, token))),
            11 => rx.retain(|&other, _| other != key).unwrap(),
            12 => _ = (tx.peek_worst_key(), tx.remove(&key)),
            _ => self.drive(tx.send_async(key, token)),
        }
        assert!(tx.len() <= tx.capacity().unwrap_or(usize::MAX));
    }

    /// The stream lives on between the calls, so it is often idle.
    fn receive(&mut self, stream: &mut RecvStream<Instant, Token>) {
        let (rx, start, batch) = (self.rx, self.start, &mut Vec::new());
        match self.roll(14) {
            0..3 => _ = rx.recv(),
            3 => _ = rx.try_recv(),
            4 => _ = (rx.peek_key(), rx.try_recv_if(|&key| key < start)),
            5 => _ = rx.recv_timeout(self.moment()),
            6 => _ = rx.recv_batch(batch, 3),
            7 => self.drive(rx.recv_batch_async(batch, 3)),
            8 => _ = rx.recv_due(),
            9 => self.drive(rx.recv_due_async(|_| async {})),
            10 | 11 => self.drive(stream.next()),
            _ => self.drive(rx.recv_async()),
        }
    }
}

fn run(seed: u64) {
    let (dice, start, drops) =
        (&mut SmallRng::seed_from_u64(seed), Instant::now(), &Mutex::default());
    let presets = [Preset::Adaptive, Preset::Exact, Preset::Balanced, Preset::Paper];
    let queue = MultiQueue::builder().preset(presets[roll(dice, 4) as usize]).threads(4);
    let queue = queue.topology(machine(dice));
    let bound = [1, 2, 5, 600][roll(dice, 4) as usize];
    let mut settings = builder().queue(queue).bound(bound);
    if bound > 1 && roll(dice, 2) == 0 {
        settings = settings.headroom(1, move |&key| key == start);
    }
    let (tx, rx) = &settings.build().unwrap();
    let (senders, receivers, closes_early) =
        (1 + roll(dice, 4), 1 + roll(dice, 4), roll(dice, 4) == 0);
    let named = (0..).map_while(|domain| tx.in_domain(domain).zip(rx.in_domain(domain)));
    let ends = &Vec::from_iter(named.chain([(tx.clone(), rx.clone())]));
    let mut player = || {
        let (tx, rx) = &ends[roll(dice, ends.len() as u64) as usize];
        Player { dice: SmallRng::from_rng(dice), start, tx, rx, drops }
    };
    let is_over = &AtomicBool::new(false);

    thread::scope(|scope| {
        scope.spawn(|| block_on(rx.wait_closed_async()));
        let receivers = Vec::from_iter((0..receivers).map(|_| player()).map(|mut player| {
            scope.spawn(move || {
                let mut stream = player.rx.stream();
                while !is_over.load(SeqCst) {
                    player.receive(&mut stream);
                }
            })
        }));
        let senders = Vec::from_iter((0..senders).map(|_| player()).map(|mut player| {
            scope.spawn(move || {
                for _ in 0..SENDS {
                    player.send();
                    (closes_early && player.roll(SENDS as u64) == 0).then(|| tx.close());
                }
            })
        }));
        senders.into_iter().for_each(|sender| sender.join().unwrap());
        // A close would wake a receiver that has missed its item.
        while !rx.is_empty() {
            thread::sleep(MOMENT);
        }

        is_over.store(true, SeqCst);
        let mut player = player();
        while !receivers.iter().all(|receiver| receiver.is_finished()) {
            _ = tx.try_send(start, player.item().1);
            thread::sleep(MOMENT);
        }
        rx.try_iter().for_each(drop);
        let places = std::iter::from_fn(|| tx.try_send(start, player.item().1).ok()).count();
        let stats = tx.stats();
        assert_eq!(stats.pushed, stats.popped + stats.removed + stats.len as u64);
        let was_open = tx.close();
        assert_eq!([places, rx.iter().count()], [if was_open { bound } else { 0 }; 2]);
    });
    assert!(drops.lock().unwrap().iter().all(|drops| drops.load(SeqCst) == 1));
}

#[test]
fn any_mix_of_operations_keeps_items_and_places_and_ends() {
    for_each_seed(run);
}
