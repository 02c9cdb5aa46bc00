//! One thread's state in one queue.

use std::cell::{Cell, RefCell};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::balanced::state::{HomeSlots, Looks, Occupancy, Run, Visits};
use super::layout::Layout;
use super::tuning::MAX_CHOICES;

/// It holds no item and no claim that others must respect, so an idle or leaked one hides nothing.
#[repr(align(128))]
pub struct Cursor {
    // The balanced policy's.
    pub(super) home: HomeSlots,
    pub(super) run: Run,
    pub(super) looks: Looks,
    pub(super) occupancy: Occupancy,
    pub(super) visits: Visits,
    /// The paper's policy's.
    pub(super) draws: Draws,
    /// How many looks it makes before it next checks whether the queue is calm.
    pub(super) until_probe: Cell<u32>,
    /// How many pops in a row have found the queue empty, since the last full search began.
    pub(super) empty_pops: Cell<u8>,
    /// How many cursors the queue had made before this one.
    number: u32,
    follows_thread: bool,
    domain: Cell<usize>,
    rng: RefCell<SmallRng>,
}

/// The slots that a cursor has drawn, and for how many more operations it keeps them.
#[derive(Default)]
pub struct Draws {
    pub push_slot: Cell<u32>,
    pub pushes_left: Cell<u32>,
    pub candidates: [Cell<u32>; MAX_CHOICES],
    pub pops_left: Cell<u32>,
}

impl Cursor {
    pub(super) fn new(number: u32, seed: u64, domain: Option<usize>, layout: &Layout) -> Self {
        let (home, run, looks, occupancy, visits, draws, until_probe, empty_pops) =
            Default::default();
        Self {
            home,
            run,
            looks,
            occupancy,
            visits,
            draws,
            until_probe,
            empty_pops,
            number,
            follows_thread: domain.is_none(),
            domain: Cell::new(domain.unwrap_or_else(|| layout.current_domain(number as usize))),
            rng: RefCell::new(SmallRng::seed_from_u64(seed.rotate_left(32) ^ u64::from(number))),
        }
    }

    /// A small number that differs between cursors, as far as their slots do.
    #[inline]
    pub fn shard(&self) -> usize {
        self.home.index().unwrap_or(self.number as usize)
    }

    #[inline]
    pub fn domain(&self) -> usize {
        self.domain.get()
    }

    /// Says that the cursor pops this many items at a time, so that it need not keep closer step.
    pub fn pop_in_batches(&self, items: usize) {
        self.run.set_batch(items as u32);
    }

    /// Counts the pops of a batch after its first.
    pub fn spend_pops(&self, pops: usize) {
        self.run.spend(pops as u32);
    }

    /// Catches up with a thread that has migrated, and gives its domain.
    #[inline]
    pub fn locate(&self, layout: &Layout) -> usize {
        if self.follows_thread
            && let Some(domain) = layout.running_in()
            && self.domain.replace(domain) != domain
        {
            self.home.leave();
        }
        self.domain.get()
    }

    /// A random number below `bound`. Its bias, under `bound / 2^32`, buys a multiply in place of a
    /// rejection loop.
    #[inline]
    pub(super) fn below(&self, bound: usize) -> usize {
        ((u64::from(self.rng.borrow_mut().random::<u32>()) * bound as u64) >> 32) as usize
    }

    #[inline]
    pub(super) fn one_in(&self, odds: usize) -> bool {
        self.below(odds) == 0
    }
}
