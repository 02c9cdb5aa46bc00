//! What the queue offers to the code that is built on it, besides its public methods and its [operations].
//!
//! [operations]: super::operations

use super::MultiQueue;
use super::implicit::ImplicitCursors;
use crate::key::Key;
use crate::policy::{Cursor, Slot};
use crate::seq::{Hint, Structure};

/// Counting, and ordering a thread after the pushes of others.
impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Counts the items of the `domain`, or of all, and may stop once it has `enough`. A lower count misses no
    /// item that stayed there for the whole call. It gives `None` if items have moved meanwhile.
    #[inline]
    pub(crate) fn try_count(&self, domain: Option<usize>, enough: usize) -> Option<usize> {
        self.selector.slots.try_count(domain, enough)
    }

    /// Pushes and pops since the last call.
    pub(crate) fn recent_operations(&self) -> u64 {
        self.selector.slots.listed(None).map(Slot::recent_operations).sum()
    }

    /// Each push by another thread either is visible to the caller after this, or ends seeing what the caller
    /// did before it.
    pub(crate) fn order_after_pushes(&self) {
        self.selector.slots.visit_listed(drop);
    }

    /// The same for what a push asks under its slot's lock. It visits every slot that was ever made.
    pub(crate) fn order_after_admissions(&self) {
        self.selector.slots.visit_all(drop);
    }

    /// Whether the slots hold a user's own queues. One that panics may lose an item, or keep one.
    #[inline]
    pub(crate) fn is_custom(&self) -> bool {
        self.is_custom
    }

    /// Given that `count` items have been seen to leave, how many have left that were counted in. The two
    /// differ after a custom queue's panic.
    #[inline(always)]
    pub(crate) fn correct_count(&self, count: usize) -> usize {
        match self.selector.slots.store.structure() {
            Structure::Custom(_, miscount) => miscount.correct(count),
            _ => count,
        }
    }
}

/// Domains.
impl<K: Key, V: Send> MultiQueue<K, V> {
    /// The number of threads that it was built for.
    pub(crate) fn threads(&self) -> usize {
        self.selector.layout.threads
    }

    #[inline]
    pub(crate) fn has_domains(&self) -> bool {
        self.selector.layout.has_domains()
    }

    /// The calling thread's domain, if there are several and the system can tell.
    #[inline]
    pub(crate) fn running_in(&self) -> Option<usize> {
        self.selector.layout.running_in()
    }

    #[inline]
    pub(crate) fn domain_of_slot(&self, index: usize) -> usize {
        self.selector.slots.entries()[index].domain()
    }

    /// Whether each item belongs to the domain of its slot, and pops prefer those of their own.
    #[inline]
    pub(crate) fn is_partitioned(&self) -> bool {
        self.selector.is_partitioned()
    }

    /// Whether, since the last call, a domain may have got items other than by a push: they have moved there, or
    /// the queue has become partitioned. The operation that does so makes this true before it returns.
    #[inline]
    pub(crate) fn take_migration(&self) -> bool {
        self.selector.take_migration()
    }

    /// Relaxes an adaptive queue for good, or else as collisions would, if that takes no wait. Says whether it
    /// has done so.
    pub(crate) fn relax(&self, is_for_good: bool) -> bool {
        self.selector.relax(is_for_good)
    }

    /// Adds a reason for an adaptive queue that has relaxed to stay so, or takes one away.
    pub(crate) fn keep_relaxed(&self, adds: bool) {
        self.selector.keep_relaxed(adds);
    }

    /// Calls `work` with the calling thread's cursor. If `choose` gives cursors, it is one of those, and keeps to
    /// the domain beside them. That must be the same in every call.
    #[inline(always)]
    pub(crate) fn with_cursor_from<'a, R>(
        &'a self,
        choose: impl FnOnce() -> Option<(&'a ImplicitCursors, usize)>,
        work: impl FnOnce(Option<&Cursor>) -> R,
    ) -> R {
        let choose =
            || choose().map_or((&self.cursors, None), |(cursors, domain)| (cursors, Some(domain)));
        ImplicitCursors::with_one_of(choose, &self.selector, work)
    }
}

/// Waiting for an item, in the simplest way.
impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Sleeps if the queue is empty and `check` agrees, until a push or a wake-up. A push wakes one sleeper, and
    /// only a slot's first push does, so a thread that wakes should wake the next.
    pub(crate) fn sleep_if_empty(&self, check: impl FnOnce() -> bool) {
        self.not_empty.sleep_if(|| {
            // Any push to a slot whose floor is `EMPTY` is below it, and so looks for sleepers.
            let slots = &self.selector.slots;
            slots.visit_listed(|slot| slot.post_at_unlock());
            slots.listed(None).all(|slot| slot.floor() == Hint::EMPTY)
                && slots.is_empty()
                && check()
        });
    }

    pub(crate) fn wake_one(&self) {
        self.not_empty.wake_one();
    }

    /// A later `check` sees the caller's stores.
    pub(crate) fn wake_all(&self) {
        self.not_empty.wake_all();
    }
}
