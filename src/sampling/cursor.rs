//! One thread's sampling state.

use std::cell::{Cell, RefCell};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::Layout;
use super::balanced::Worker;
use super::between::Visits;
use super::gate::Probes;
use super::paper::Draws;

/// It holds no item and no claim that others must respect, so an idle or leaked one hides nothing.
/// Each policy keeps its own part, whose fields the others cannot see.
#[repr(align(128))]
pub struct Cursor {
    pub(super) worker: Worker,
    pub(super) visits: Visits,
    pub(super) draws: Draws,
    pub(super) probes: Probes,
    /// How many pops in a row have found the queue empty, since the last full search began.
    pub(super) empty_pops: Cell<u8>,
    /// How many cursors the queue had made before this one.
    number: u32,
    follows_thread: bool,
    domain: Cell<usize>,
    rng: RefCell<SmallRng>,
}

impl Cursor {
    pub(super) fn new(number: u32, seed: u64, domain: Option<usize>, layout: &Layout) -> Self {
        Self {
            worker: Worker::default(),
            visits: Visits::default(),
            draws: Draws::default(),
            probes: Probes::default(),
            empty_pops: Cell::new(0),
            number,
            follows_thread: domain.is_none(),
            domain: Cell::new(domain.unwrap_or_else(|| layout.current_domain(number as usize))),
            rng: RefCell::new(SmallRng::seed_from_u64(seed.rotate_left(32) ^ u64::from(number))),
        }
    }

    /// A small number that differs between cursors, as far as their slots do.
    #[inline]
    pub fn lane(&self) -> usize {
        self.worker.home.index().unwrap_or(self.number as usize)
    }

    #[inline]
    pub fn domain(&self) -> usize {
        self.domain.get()
    }

    /// Says that the cursor pops this many items at a time, so that it need not keep closer step.
    pub fn pop_in_batches(&self, items: usize) {
        self.worker.run.set_batch(items as u32);
    }

    /// Counts the pops of a batch after its first.
    pub fn spend_pops(&self, pops: usize) {
        self.worker.run.spend(pops as u32);
    }

    /// Catches up with a thread that has migrated, and gives its domain.
    #[inline]
    pub fn locate(&self, layout: &Layout) -> usize {
        if self.follows_thread
            && let Some(domain) = layout.running_in()
            && self.domain.replace(domain) != domain
        {
            self.worker.home.leave();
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
