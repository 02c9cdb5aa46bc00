//! The queue behind a channel, as what receivers wait for.

use std::sync::OnceLock;

use numaq_platform::Topology;

use super::flood::Flood;
use super::wait::{Micros, Supply, Turns};
use crate::queue::implicit::ImplicitCursors;
use crate::sampling::Cursor;
use crate::seq::Structure;
use crate::slot::Slot;
use crate::sync::Ordering::{Acquire, Relaxed};
use crate::sync::{AtomicBool, advisory};
use crate::{Key, MultiQueue, host};

const NOBODY: usize = 0;
const SEVERAL: usize = 1;

pub struct Items<K, V> {
    pub queue: MultiQueue<K, V>,
    /// For each domain, the cursors of the ends that keep to it. It is made with the first such end.
    cursors: OnceLock<Box<[ImplicitCursors]>>,
    flood: Flood,
    /// The one thread that has waited for an item, or `NOBODY`, or `SEVERAL`.
    waiter: advisory::AtomicUsize,
    pub turns: Turns,
    /// Every send that will ever succeed has pushed its item.
    pub is_closed: AtomicBool,
}

impl<K: Key, V: Send> Items<K, V> {
    pub fn new(queue: MultiQueue<K, V>) -> Self {
        let turns = Turns::new(queue.threads(), queue.topology().domains().len());
        let (cursors, flood, waiter) = Default::default();
        Self { queue, cursors, flood, waiter, turns, is_closed: AtomicBool::new(false) }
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
        let choose = || {
            let domain = domain.map(usize::from);
            let named = domain.and_then(|domain| self.cursors.get()?.get(domain));
            (named.unwrap_or(&self.queue.cursors), domain)
        };
        ImplicitCursors::with_one_of(choose, &self.queue.sampler, work)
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
    pub fn has_spread_waiters(&self) -> bool {
        self.turns.sleeping_lobbies() > 1 && self.waiter.load(Relaxed) == SEVERAL
    }

    /// Given that `count` items have been seen to leave, how many have left that were counted in. The
    /// two differ after a custom queue's panic.
    #[inline(always)]
    pub fn correct(&self, count: usize) -> usize {
        match self.queue.sampler.slots.store.structure() {
            Structure::Custom(_, miscount) => miscount.correct(count),
            _ => count,
        }
    }
}

impl<K: Key, V: Send> Supply for Items<K, V> {
    fn turns(&self) -> &Turns {
        &self.turns
    }

    /// Items that move during the count are taken to be enough. At worst a waiter then finds none.
    fn count(&self, domain: Option<usize>, enough: usize) -> usize {
        self.queue.sampler.slots.try_count(domain, enough).unwrap_or(enough)
    }

    fn has_ended(&self) -> bool {
        self.is_closed.load(Acquire)
    }

    fn barrier(&self) {
        self.queue.sampler.slots.visit_listed(drop);
    }

    fn is_flood(&self) -> bool {
        self.flood.is_on()
    }

    fn review_flood(&self, now: Micros) {
        let slots = &self.queue.sampler.slots;
        self.flood.review(now, || slots.listed(None).map(Slot::recent_operations).sum());
    }

    fn topology(&self) -> Option<&Topology> {
        Some(self.queue.topology())
    }

    fn is_split(&self) -> bool {
        self.queue.sampler.is_split()
    }

    fn take_shift(&self) -> bool {
        self.queue.sampler.take_shift()
    }

    /// Receivers that sleep seldom collide, but they still need their own domain's items.
    fn note_spread(&self, is_spread: bool) {
        self.queue.sampler.prop_open(is_spread);
    }
}
