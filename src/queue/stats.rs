//! What a queue can say about itself.

use numaq_platform::{Binding, Domain, MemoryError, NodeId};

use crate::key::Key;
use crate::memory::Residence;
use crate::queue::MultiQueue;
use crate::sync::Ordering::Relaxed;

/// A snapshot for a service's metrics. Counts run from the queue's creation.
///
/// These are the queue's own software counts. They say nothing of cache misses. While no thread is
/// using the queue, `pushed` is `popped + removed + len`. While some are, it is at least
/// `popped + removed`, and none of the three ever falls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Queued items.
    pub len: usize,
    /// Items that have entered the queue.
    pub pushed: u64,
    /// Items that were popped or received, or dropped with a channel's last receiver.
    pub popped: u64,
    /// Items that were taken out by `remove`, shed by `force_send`, or dropped by `retain`.
    pub removed: u64,
    /// Items that were handed back without entering, as memory was refused or the channel was full.
    pub refused: u64,
    /// Times that a sender, thread or task, went to sleep as the channel was full.
    pub sender_sleeps: u64,
    /// Times that a receiver, thread or task, went to sleep as the channel had nothing for it.
    pub receiver_sleeps: u64,
    /// Slots that may take pushes now. At 1 the queue is not relaxed.
    pub active_slots: usize,
    /// Attempts to lock a slot that another thread held.
    pub failed_locks: u64,
    /// Times that a pop found the slots that it chose empty.
    pub empty_probes: u64,
    /// Pushes and pops that locked no slot of another domain.
    pub local_operations: u64,
    /// Pushes and pops that locked a slot of another domain. A batch counts once for each lock.
    pub remote_operations: u64,
    /// How often an item has crossed to another domain, as a thread there pushed, popped or stole it. With
    /// `Balanced`, `1 - remote_items / popped` is the share of items that stayed at home, or a little less.
    pub remote_items: u64,
    /// Address space that the queue holds.
    pub bytes_reserved: usize,
    /// The part of it that is backed by memory.
    pub bytes_committed: usize,
}

impl Stats {
    /// How far each running count has grown since an `earlier` snapshot, by its field's name.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// let before = queue.stats();
    /// queue.push(1, ())?;
    /// assert!(queue.stats().counts_since(&before).any(|count| count == ("pushed", 1)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn counts_since(
        &self,
        earlier: &Self,
    ) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        [
            ("failed_locks", self.failed_locks, earlier.failed_locks),
            ("empty_probes", self.empty_probes, earlier.empty_probes),
            ("local_operations", self.local_operations, earlier.local_operations),
            ("remote_operations", self.remote_operations, earlier.remote_operations),
            ("remote_items", self.remote_items, earlier.remote_items),
            ("pushed", self.pushed, earlier.pushed),
            ("popped", self.popped, earlier.popped),
            ("removed", self.removed, earlier.removed),
            ("refused", self.refused, earlier.refused),
            ("sender_sleeps", self.sender_sleeps, earlier.sender_sleeps),
            ("receiver_sleeps", self.receiver_sleeps, earlier.receiver_sleeps),
        ]
        .into_iter()
        .map(|(name, now, then)| (name, now.saturating_sub(then)))
    }
}

/// Where one domain's pages are, as the kernel reports it.
#[derive(Debug)]
#[non_exhaustive]
pub struct DomainMemory {
    /// An index into the queue's [`topology`](MultiQueue::topology).
    pub domain: usize,
    /// That domain's node.
    pub node: NodeId,
    /// How its pages are steered.
    pub binding: Binding,
    /// How many of its pages each node holds, or why the kernel would not say.
    pub pages: Result<Vec<(NodeId, usize)>, MemoryError>,
}

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Reads the counts. It takes no lock, so it holds up no push or pop.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push(1, ())?;
    /// let stats = queue.stats();
    /// assert_eq!((stats.len, stats.pushed, stats.popped), (1, 1, 0));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn stats(&self) -> Stats {
        let mut stats = Stats::default();
        (0..self.topology().domains().len()).for_each(|domain| self.add_stats(domain, &mut stats));
        // An item may have been pushed in a slot that was read before the one that it has left.
        stats.pushed = self.selector.slots.iter().map(|slot| slot.pushed()).sum();
        stats
    }

    /// The counts of [`stats`](Self::stats) for the slots and the memory of each domain, in the
    /// order of the [`topology`](Self::topology). A domain's `remote_operations` and `remote_items` are those that
    /// threads of other domains made on its slots, but a thief's `failed_locks` count in its own
    /// domain. An item may be pushed in one domain and popped in another. Refusals, and what small slots
    /// have on the heap, count towards the first domain.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push(1, ())?;
    /// assert_eq!(queue.domain_stats().iter().map(|stats| stats.len).sum::<usize>(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn domain_stats(&self) -> Vec<Stats> {
        let mut all = vec![Stats::default(); self.topology().domains().len()];
        all.iter_mut().enumerate().for_each(|(domain, stats)| self.add_stats(domain, stats));
        all
    }

    fn add_stats(&self, domain: usize, stats: &mut Stats) {
        let slots = &self.selector.slots;
        let (mut operations, mut remote) = (0, 0);
        for slot in slots.iter().filter(|slot| slots.domain_of(slot) == domain) {
            stats.len += slot.len();
            stats.pushed += slot.pushed();
            stats.popped += slot.popped();
            stats.removed += slot.counts.removed.get();
            stats.failed_locks += slot.counts.failed_locks.get();
            stats.empty_probes += slot.counts.empty_probes.get();
            stats.remote_items += slot.remote_items();
            remote += slot.remote_locks();
            operations += slot.operations();
        }
        stats.refused += if domain == 0 { self.refused.load(Relaxed) } else { 0 };
        stats.active_slots += self.selector.open_slots(domain);
        stats.local_operations += operations.saturating_sub(remote);
        stats.remote_operations += remote;
        let usage = slots.store.usage(domain);
        stats.bytes_reserved += usage.reserved;
        stats.bytes_committed += usage.committed;
    }

    /// Asks the kernel where the pages of each domain that can have slots really are. It takes time
    /// in proportion to the queue's memory, but locks no slot.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::<u64, u64>::new()?;
    /// for memory in queue.memory_report() {
    ///     println!("node {}: {:?}, pages {:?}", memory.node, memory.binding, memory.pages);
    /// }
    /// # Ok::<(), numaq::BuildError>(())
    /// ```
    pub fn memory_report(&self) -> Vec<DomainMemory> {
        let domains = self.topology().domains().iter().enumerate();
        let used = domains.filter(|&(domain, _)| self.selector.layout.limit(domain) > 0);
        let report = |(domain, cpus): (usize, &Domain)| {
            let Residence { binding, pages } = self.selector.slots.store.residence(domain);
            DomainMemory { domain, node: cpus.node(), binding, pages }
        };
        used.map(report).collect()
    }
}
