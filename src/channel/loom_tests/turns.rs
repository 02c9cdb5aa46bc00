//! A pop finds nothing if an item is replaced, behind its scan, by one in a slot that it has passed.
//! A receiver that this happens to must not use up a wake-up and sleep while an item is queued.
//!
//! The real queue scans its slots several times, so that schedule needs more switches and threads
//! than loom has. This queue scans once, which keeps the same promise: `None` means only that no
//! item stayed for the whole call.

use std::sync::Arc;

use loom::sync::Mutex;
use loom::thread::{spawn, yield_now};

use super::check;
use crate::channel::wait::{Request, Supply, Waiters};

#[derive(Default)]
struct Scanned {
    /// Whether each slot has an item.
    slots: [Mutex<bool>; 3],
    waiters: Waiters,
}

impl Supply for Scanned {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    fn count(&self, _: Option<usize>, _: usize) -> usize {
        self.slots.iter().filter(|slot| *slot.lock().unwrap()).count()
    }

    fn barrier(&self) {
        self.slots.iter().for_each(|slot| drop(slot.lock()));
    }
}

impl Scanned {
    fn send(&self, slot: usize) {
        *self.slots[slot].lock().unwrap() = true;
        if self.waiters.has_sleepers() {
            <dyn Supply>::notify_one(self, 0, 0);
        }
    }

    /// Scans the slots in this `order`.
    fn recv(&self, order: [usize; 3]) {
        let take = |slot: usize| std::mem::take(&mut *self.slots[slot].lock().unwrap());
        assert!(<dyn Supply>::block(self, Request::in_domain(0), None, &mut |_| order
            .into_iter()
            .any(take)));
    }
}

#[test]
fn no_item_stays_queued_while_a_receiver_sleeps() {
    check(3, || {
        let queue = Arc::new(Scanned::default());
        loom::stop_exploring();
        let receivers = [[0, 1, 2], [2, 1, 0], [2, 1, 0]].map(|order| {
            let queue = queue.clone();
            let receiver = spawn(move || queue.recv(order));
            // It runs until it sleeps.
            yield_now();
            receiver
        });
        loom::explore();
        for slot in [2, 1, 0] {
            queue.send(slot);
            yield_now();
        }
        receivers.into_iter().for_each(|receiver| receiver.join().unwrap());
    });
}
