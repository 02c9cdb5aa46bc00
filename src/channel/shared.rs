//! The state behind both ends, and closing it. [`super::sending`], [`super::receiving`] and
//! [`super::due`] have the operations on it.

use std::cmp::Ordering;
use std::num::NonZero;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use triomphe::Arc;

use super::clock::Micros;
use super::items::Items;
use super::places::{IsUrgent, Places, Rank, Urgency};
use super::timers::Timers;
use super::wait::{Ranks, Supply, Ticket, Waiters};
use crate::policy::{Attempt, Cursor};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::shield::PanicGuard;
use crate::sync::{AtomicBool, AtomicUsize};
use crate::{Key, MemoryError, MultiQueue, Stats};

/// A counted reference to a channel.
pub struct Shared<K, V> {
    state: Arc<Channel<K, V>>,
    /// The domain that this end has been given, if the queue has several.
    pub domain: Option<u16>,
}

pub struct Channel<K, V> {
    pub items: Items<K, V>,
    /// `None` if there is no bound.
    pub places: Option<Places>,
    /// `None` if there is no headroom.
    pub is_urgent: Option<IsUrgent<K>>,
    /// Sends fail. They check this under their slot's lock.
    closing: AtomicBool,
    pub senders: AtomicUsize,
    pub receivers: AtomicUsize,
    pub place_waiters: Waiters,
    /// Of the senders in that line.
    pub ranks: Ranks<Rank<K>>,
    pub timers: Timers,
    close_waiters: Waiters,
}

/// The close.
impl<K: Key, V: Send> Supply for Channel<K, V> {
    fn waiters(&self) -> &Waiters {
        &self.close_waiters
    }

    fn count(&self, _: Option<usize>, _: usize) -> usize {
        0
    }

    fn has_ended(&self) -> bool {
        self.items.has_ended()
    }
}

/// The free places.
impl<K: Key, V: Send> Supply for Shared<K, V> {
    fn waiters(&self) -> &Waiters {
        &self.place_waiters
    }

    fn count(&self, _: Option<usize>, _: usize) -> usize {
        self.places.as_ref().map_or(0, Places::count)
    }

    fn has_ended(&self) -> bool {
        self.is_closing()
    }

    fn headroom(&self) -> usize {
        self.withheld(Urgency::Ordinary)
    }

    fn barrier(&self) {
        self.places.iter().for_each(Places::barrier);
    }

    fn is_saturated(&self) -> bool {
        self.items.is_saturated()
    }

    fn review_saturation(&self, now: Micros) {
        self.items.review_saturation(now);
    }

    fn compare_ranks(&self, a: Ticket, b: Ticket) -> Ordering {
        self.ranks.compare(a, b, Rank::order)
    }
}

impl<K, V> Clone for Shared<K, V> {
    fn clone(&self) -> Self {
        Self { state: self.state.clone(), domain: self.domain }
    }
}

impl<K, V> Deref for Shared<K, V> {
    type Target = Channel<K, V>;

    #[inline(always)]
    fn deref(&self) -> &Channel<K, V> {
        &self.state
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
        let state = Channel {
            items: Items::new(queue),
            places: bound.map(|bound| Places::new(bound, headroom, threads)),
            is_urgent,
            closing: AtomicBool::new(false),
            senders: AtomicUsize::new(1),
            receivers: AtomicUsize::new(1),
            place_waiters: Waiters::new(threads, 1),
            ranks: Ranks::new(),
            timers: Timers::default(),
            close_waiters: Waiters::default(),
        };
        let state =
            Arc::try_new(state).map_err(|_| MemoryError::heap(size_of::<Channel<K, V>>()))?;
        Ok(Self { state, domain: None })
    }

    /// Has this end keep to a `domain`, and says whether there is one of that number.
    pub fn keep_to(&mut self, domain: usize) -> bool {
        let domains = self.queue().topology().domains().len();
        if domain < domains && domains > 1 {
            self.items.allow_named_domains();
            self.domain = domain.try_into().ok();
        }
        domain < domains
    }

    /// The domain that this end has been given, or else the calling thread's, if the system can tell.
    #[inline]
    pub fn known_domain(&self) -> Option<usize> {
        self.domain.map(usize::from).or_else(|| self.queue().running_in())
    }

    #[inline(always)]
    pub fn with_cursor<R>(&self, work: impl FnOnce(Option<&Cursor>) -> R) -> R {
        self.items.with_cursor(self.domain, work)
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
        self.items.is_closed.load(Acquire)
    }

    #[inline]
    pub fn item_supply(&self) -> &dyn Supply {
        &self.items
    }

    #[inline]
    pub fn place_supply(&self) -> &dyn Supply {
        self
    }

    /// The free places that a key of this `urgency` may not use.
    pub fn withheld(&self, urgency: Urgency) -> usize {
        self.places.as_ref().map_or(0, |places| places.withheld(urgency))
    }

    pub fn close_supply(&self) -> &dyn Supply {
        &*self.state
    }

    /// Says whether this call was the first.
    pub fn close(&self) -> bool {
        let first = !self.closing.swap(true, Relaxed);
        if !self.is_closed() {
            // Closing runs in drops, where passing on a key's panic could abort the process.
            let _panics = PanicGuard::new();
            // A send that saw the channel open still holds its slot.
            self.queue().order_after_admissions();
            self.items.is_closed.store(true, Release);
            self.item_supply().notify_all();
            self.place_supply().notify_all();
            self.close_supply().notify_all();
            self.timers.alarm.ring();
        }
        first
    }

    /// Drops every item of a closed channel, and then passes on the first panic.
    pub fn drop_items(&self) {
        // Each try takes an item, unless the user's own queue panics. That may go on for ever.
        let pop = || self.with_cursor(|cursor| self.queue().pop_slowly(cursor, Attempt::Wait));
        persist(self.queue().len().saturating_mul(2) + 1, &|| while pop().is_ok() {});
    }

    /// Adds what the queue does not know of to its `stats`.
    pub fn with_own_counts(&self, stats: Stats) -> Stats {
        Stats {
            refused: stats.refused + self.places.as_ref().map_or(0, Places::refused),
            sender_sleeps: self.place_waiters.sleeps(),
            receiver_sleeps: self.items.waiters.sleeps() + self.timers.sleeps(),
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
