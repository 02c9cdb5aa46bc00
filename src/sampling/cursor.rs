//! One thread's sampling state.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::leads::Leads;
use super::random::Draws;
use super::throttle::{Gauge, Setting};
use crate::seq::Hint;

/// It holds no item and no claim that others must respect, so an idle or leaked one hides nothing.
#[repr(align(128))]
pub struct Cursor {
    /// Pops that may go to `home`, and pushes that may go to `push_slot`, before it chooses again.
    pub(super) pops_left: Cell<u32>,
    pub(super) pushes_left: Cell<u32>,
    /// The run of pops also ends at a key beyond this. It is below `Hint::EMPTY`.
    pub(super) ceiling: Cell<Hint>,
    pub(super) home: Cell<usize>,
    pub(super) push_slot: Cell<usize>,
    /// The throttle's setting when those two were chosen.
    pub(super) setting: Cell<Setting>,
    /// Not 0, and all but certainly unique in its queue.
    pub(super) id: u32,
    pub(super) follows_thread: bool,
    pub(super) domain: Cell<usize>,
    /// Which of its domain's open slots is its home, modulo their number.
    pub(super) seat: Cell<usize>,
    /// Whether it has claimed its home since it moved there.
    pub(super) settled: Cell<bool>,
    pub(super) leads: Leads,
    pub(super) gauge: Gauge,
    pub(super) draws: RefCell<Draws>,
    rng: RefCell<SmallRng>,
}

impl Cursor {
    pub(super) fn new(id: u32, seed: u64, follows_thread: bool, domains: usize) -> Self {
        Self {
            pops_left: Cell::new(0),
            pushes_left: Cell::new(0),
            ceiling: Cell::new(Hint::LARGEST),
            home: Cell::new(0),
            push_slot: Cell::new(0),
            setting: Cell::new(Setting::NONE),
            id,
            follows_thread,
            domain: Cell::new(0),
            seat: Cell::new(0),
            settled: Cell::new(false),
            leads: Leads::new(domains),
            gauge: Gauge::default(),
            draws: RefCell::default(),
            rng: RefCell::new(SmallRng::seed_from_u64(seed.rotate_left(32) ^ u64::from(id))),
        }
    }

    /// A slot's index that differs between cursors as far as their work does.
    #[inline]
    pub fn home(&self) -> usize {
        self.home.get()
    }

    pub fn domain(&self) -> usize {
        self.domain.get()
    }

    #[inline(always)]
    pub fn spend_pushes(&self, count: u32) {
        self.pushes_left.set(self.pushes_left.get().saturating_sub(count));
    }

    #[inline(always)]
    pub fn spend_pops(&self, count: u32) {
        self.pops_left.set(self.pops_left.get().saturating_sub(count));
    }

    /// Makes the next push and the next pop choose their slots.
    #[inline]
    pub(super) fn end_runs(&self) {
        self.pushes_left.set(0);
        self.pops_left.set(0);
    }

    /// How many items may be popped from the slot that was just locked for a pop.
    pub fn pops_allowed(&self) -> usize {
        self.pops_left.get().max(1) as usize
    }

    /// A random member of a range that is not empty. Its bias, under `len / 2^32`, buys a multiply
    /// in place of a rejection loop.
    #[inline]
    pub(super) fn pick(&self, range: Range<usize>) -> usize {
        let random = u64::from(self.rng.borrow_mut().random::<u32>());
        range.start + ((random * range.len() as u64) >> 32) as usize
    }

    #[inline]
    pub(super) fn one_in(&self, odds: u32) -> bool {
        self.pick(0..odds as usize) == 0
    }
}
