//! The state behind both ends, and closing it. [`super::sending`], [`super::receiving`] and
//! [`super::due`] have the operations on it.

use std::num::NonZero;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use triomphe::Arc;

use super::places::{IsUrgent, Places};
use super::sending::Rank;
use super::timers::Timers;
use super::wait::{Ranks, Supply, Turns};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicUsize, shield};
use crate::{Key, MemoryError, MultiQueue, Stats};

/// A counted reference to a channel.
pub struct Shared<K, V>(Arc<State<K, V>>);

pub struct State<K, V> {
    pub items: Items<K, V>,
    /// `None` if there is no bound.
    pub places: Option<Places>,
    /// `None` if there is no headroom.
    pub is_urgent: Option<IsUrgent<K>>,
    /// Sends fail. They check this under their slot's lock.
    closing: AtomicBool,
    pub senders: AtomicUsize,
    pub receivers: AtomicUsize,
    pub for_places: Turns,
    /// Of the senders in that line.
    pub ranks: Ranks<Rank<K>>,
    pub timers: Timers,
}

/// What receivers wait for.
pub struct Items<K, V> {
    pub queue: MultiQueue<K, V>,
    closure: Closure,
    pub turns: Turns,
}

impl<K: Key, V: Send> Supply for Items<K, V> {
    fn turns(&self) -> &Turns {
        &self.turns
    }

    /// The count can miss an item that is pushed or moved meanwhile. But whoever does that goes on
    /// to serve the line, after this count, and so no item stays queued while a receiver sleeps.
    fn count(&self) -> usize {
        if self.closure.is_closed.load(Acquire) { usize::MAX } else { self.queue.len() }
    }

    fn barrier(&self) {
        self.queue.barrier();
    }

    fn operations(&self) -> u64 {
        self.queue.operations()
    }
}

/// What a wait for the close waits for.
#[derive(Default)]
struct Closure {
    /// Every send that will ever succeed has pushed its item.
    is_closed: AtomicBool,
    turns: Turns,
}

impl Supply for Closure {
    fn turns(&self) -> &Turns {
        &self.turns
    }

    fn count(&self) -> usize {
        if self.is_closed.load(Acquire) { usize::MAX } else { 0 }
    }
}

impl<K, V> Clone for Shared<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, V> Deref for Shared<K, V> {
    type Target = State<K, V>;

    #[inline(always)]
    fn deref(&self) -> &State<K, V> {
        &self.0
    }
}

// Moving a reference moves no item.
impl<K, V> Unpin for Shared<K, V> {}

impl<K: Key, V: Send> Shared<K, V> {
    /// The state for one sender and one receiver.
    pub fn new(
        queue: MultiQueue<K, V>,
        bound: Option<NonZero<usize>>,
        headroom: usize,
        is_urgent: Option<IsUrgent<K>>,
    ) -> Result<Self, MemoryError> {
        let threads = queue.threads();
        let state = State {
            items: Items { queue, closure: Closure::default(), turns: Turns::new(threads) },
            places: bound.map(|bound| Places::new(bound, headroom, threads)),
            is_urgent,
            closing: AtomicBool::new(false),
            senders: AtomicUsize::new(1),
            receivers: AtomicUsize::new(1),
            for_places: Turns::new(threads),
            ranks: Ranks::new(),
            timers: Timers::default(),
        };
        Arc::try_new(state).map(Self).map_err(|_| MemoryError::heap(size_of::<State<K, V>>()))
    }

    #[inline(always)]
    pub fn queue(&self) -> &MultiQueue<K, V> {
        &self.items.queue
    }

    #[inline]
    pub fn is_closing(&self) -> bool {
        self.closing.load(Relaxed)
    }

    /// An empty queue is final only if this was true before it was found empty.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.items.closure.is_closed.load(Acquire)
    }

    pub fn closure(&self) -> &dyn Supply {
        &self.items.closure
    }

    /// Says whether this call was the first.
    pub fn close(&self) -> bool {
        let first = !self.closing.swap(true, Relaxed);
        if !self.is_closed() {
            // A send that saw the channel open still holds its slot.
            self.queue().barrier();
            // Closing runs in drops, where passing on a key's panic could abort the process.
            shield::discard();
            self.items.closure.is_closed.store(true, Release);
            self.items().serve();
            self.room().serve();
            self.closure().serve();
            self.timers.alarm.ring();
        }
        first
    }

    /// Drops every item of a closed channel, and then passes on the first panic.
    pub fn drop_items(&self) {
        // Each try takes an item, unless the user's own queue panics. That may go on for ever.
        persist(self.queue().len().saturating_mul(2) + 1, &|| self.queue().clear());
    }

    /// Adds what the queue does not know of to its `stats`.
    pub fn with_own_counts(&self, stats: Stats) -> Stats {
        Stats {
            refused: stats.refused + self.places.as_ref().map_or(0, Places::refused),
            sender_sleeps: self.for_places.sleeps(),
            receiver_sleeps: self.items.turns.sleeps() + self.timers.sleeps(),
            ..stats
        }
    }

    pub fn len(&self) -> usize {
        // The estimate can count an item twice while it moves between slots.
        self.queue().len().min(self.places.as_ref().map_or(usize::MAX, |places| places.bound.get()))
    }
}

/// Runs `work` until it returns or the `tries` are used up, and then passes on its first panic.
fn persist(tries: usize, work: &dyn Fn()) {
    let mut first_panic = None;
    for _ in 0..tries {
        let Err(panic) = catch_unwind(AssertUnwindSafe(work)) else { break };
        first_panic.get_or_insert(panic);
    }
    if let Some(panic) = first_panic.filter(|_| !std::thread::panicking()) {
        resume_unwind(panic);
    }
}
