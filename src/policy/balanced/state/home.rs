//! The slots that a cursor owns.

use std::cell::Cell;

use crate::policy::notes::{Lease, Slot, Slots};
use crate::policy::tuning::BLOCKS_OF_A_PRODUCER;

const NONE: usize = usize::MAX;

struct Owned {
    /// The slot's index, or `NONE`.
    index: Cell<usize>,
    /// `None` too if there was no memory for it.
    lease: Cell<Option<Lease>>,
}

impl Default for Owned {
    fn default() -> Self {
        Self { index: Cell::new(NONE), lease: Cell::new(None) }
    }
}

impl Owned {
    #[inline]
    fn index(&self) -> Option<usize> {
        Some(self.index.get()).filter(|&index| index != NONE)
    }

    fn set(&self, index: usize, lease: Option<Lease>) {
        self.index.set(index);
        self.lease.set(lease);
    }
}

#[derive(Default)]
pub struct HomeSlots {
    home: Owned,
    /// A busy producer's second slot.
    spare: Owned,
    /// The pushes in this run that have found a thief at home.
    blocks: Cell<u32>,
}

impl HomeSlots {
    #[inline]
    pub fn index(&self) -> Option<usize> {
        self.home.index()
    }

    pub fn spare_index(&self) -> Option<usize> {
        self.spare.index()
    }

    #[inline(always)]
    pub fn slot<'a, K, V>(&self, slots: &'a Slots<K, V>) -> Option<&'a Slot<K, V>> {
        slots.entries().get(self.home.index.get()).map(|entry| entry.slot())
    }

    pub fn set(&self, index: usize, lease: Option<Lease>) {
        self.home.set(index, lease);
    }

    pub fn set_spare(&self, index: usize, lease: Option<Lease>) {
        self.spare.set(index, lease);
    }

    /// Makes the spare slot the home, and the home the spare one.
    pub fn swap(&self) {
        self.home.index.swap(&self.spare.index);
        self.home.lease.swap(&self.spare.lease);
    }

    pub fn leave(&self) {
        self.home.set(NONE, None);
        self.spare.set(NONE, None);
    }

    /// Whether another cursor has the same home.
    pub fn is_shared(&self) -> bool {
        let lease = self.home.lease.take();
        // The slot holds one of the clones.
        let is_shared = lease.as_ref().is_none_or(|lease| Lease::strong_count(lease) > 2);
        self.home.lease.set(lease);
        is_shared
    }

    /// Counts a push that has found a thief at home, and says whether the cursor only pushes.
    pub fn count_block(&self) -> bool {
        self.blocks.replace(self.blocks.get().saturating_add(1)) >= BLOCKS_OF_A_PRODUCER
    }

    #[inline]
    pub fn forget_blocks(&self) {
        self.blocks.set(0);
    }
}
