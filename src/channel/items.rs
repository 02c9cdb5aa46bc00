//! The queue behind a channel, as what receivers wait for.

use std::sync::OnceLock;

use numaq_platform::Topology;

use super::clock::Micros;
use super::saturation::Saturation;
use super::wait::{Supply, Waiters};
use crate::policy::Cursor;
use crate::queue::implicit::ImplicitCursors;
use crate::sync::Ordering::{Acquire, Relaxed};
use crate::sync::{AtomicBool, advisory};
use crate::{Key, MultiQueue, host};

const NOBODY: usize = 0;
const SEVERAL: usize = 1;

pub struct Items<K, V> {
    pub queue: MultiQueue<K, V>,
    /// For each domain, the cursors of the ends that keep to it. It is made with the first such end.
    cursors: OnceLock<Box<[ImplicitCursors]>>,
    saturation: Saturation,
    /// The one thread that has waited for an item, or `NOBODY`, or `SEVERAL`.
    waiter: advisory::AtomicUsize,
    pub waiters: Waiters,
    /// Every send that will ever succeed has pushed its item.
    pub is_closed: AtomicBool,
}

impl<K: Key, V: Send> Items<K, V> {
    pub fn new(queue: MultiQueue<K, V>) -> Self {
        let waiters = Waiters::new(queue.threads(), queue.topology().domains().len());
        let (cursors, saturation, waiter) = Default::default();
        Self { queue, cursors, saturation, waiter, waiters, is_closed: AtomicBool::new(false) }
    }

    /// Prepares for ends that keep to a domain.
    pub fn allow_named_domains(&self) {
        let domains = self.queue.topology().domains();
        self.cursors.get_or_init(|| domains.iter().map(|_| ImplicitCursors::default()).collect());
    }

    /// Calls `work` with the calling thread's cursor for the `domain`, or with the one that follows it.
    #[inline(always)]
    pub fn with_cursor<R>(
        &self,
        domain: Option<u16>,
        work: impl FnOnce(Option<&Cursor>) -> R,
    ) -> R {
        let named = || Some((self.cursors.get()?.get(usize::from(domain?))?, usize::from(domain?)));
        self.queue.with_cursor_from(named, work)
    }

    /// Notes that the calling thread is about to wait for an item.
    pub fn note_waiter(&self) {
        host::thread_local! {
            #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro takes no `const`")]
            static PLACE: u16 = 0;
        }
        let own = PLACE.try_with(|place| std::ptr::from_ref(place).addr()).unwrap_or(SEVERAL);
        let after = |waiter| match waiter {
            NOBODY => Some(own),
            _ => (waiter != own && waiter != SEVERAL).then_some(SEVERAL),
        };
        _ = self.waiter.fetch_update(Relaxed, Relaxed, after);
    }

    /// Whether threads wait in several domains, so that none of them is owed the exact order. One
    /// thread's tasks may do so too, if it has moved.
    pub fn has_waiters_apart(&self) -> bool {
        self.waiters.sleeping_lobbies() > 1 && self.waiter.load(Relaxed) == SEVERAL
    }
}

impl<K: Key, V: Send> Supply for Items<K, V> {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    /// Items that move during the count are taken to be enough. At worst a waiter then finds none.
    fn count(&self, domain: Option<usize>, enough: usize) -> usize {
        self.queue.try_count(domain, enough).unwrap_or(enough)
    }

    fn has_ended(&self) -> bool {
        self.is_closed.load(Acquire)
    }

    fn barrier(&self) {
        self.queue.order_after_pushes();
    }

    fn is_saturated(&self) -> bool {
        self.saturation.is_on()
    }

    fn review_saturation(&self, now: Micros) {
        self.saturation.review(now, || self.queue.recent_operations());
    }

    fn topology(&self) -> Option<&Topology> {
        Some(self.queue.topology())
    }

    fn is_partitioned(&self) -> bool {
        self.queue.is_partitioned()
    }

    fn take_migration(&self) -> bool {
        self.queue.take_migration()
    }

    /// Receivers that sleep seldom collide, but they still need their own domain's items.
    fn note_sleepers_apart(&self, are_apart: bool) {
        self.queue.keep_relaxed(are_apart);
    }
}
