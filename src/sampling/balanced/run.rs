//! How many pops a cursor makes between two looks, and how far others may get ahead of it.
//!
//! The number of better items that a look finds, times the number of slots, estimates the rank
//! error. Runs shorten while that number is too high and lengthen while it is not, so the queue
//! spends on order only when the keys and the threads demand it.

use std::cell::Cell;

use crate::sampling::MAX_STICKINESS;

/// The most slack, which is the furthest rank that a slot can show.
pub const MAX_SLACK: usize = 32;
/// Contended threads are allowed the rank error of this many slots, if they have fewer. A steal
/// stops two of them for dozens of operations, and a lead of that many is over in a microsecond.
const CONTENDED_SLOTS: usize = 28;
/// A run's length is kept in units of this part of a pop. Each look gives back a unit for each item of
/// slack, and each better item that it finds beyond that costs half a pop.
const UNITS_PER_POP: u32 = 16;
/// The most pops during which the next look's cache lines arrive. With more, those lines would often
/// be out of date again by then.
const PREFETCH_POPS: u32 = 8;
/// A run among equal keys is this many times as long, but no longer than the second number. With more,
/// the slots' ages would drift far apart between two looks.
const TIED_RUNS: u32 = 4;
const LONGEST_TIED_RUN: u32 = 256;

/// How much a cursor has to do with others.
#[derive(Clone, Copy)]
pub enum Load {
    /// It has the queue's only slot, so a look has nothing to find.
    Alone,
    Calm,
    /// Steals often find locks held, as threads spend most of their time inside the queue.
    Contended {
        occupied: usize,
    },
}

/// How loosely a cursor keeps step with the others.
#[derive(Clone, Copy)]
pub struct Stride {
    /// The pops of a full run.
    pops: u32,
    slack: usize,
}

impl Stride {
    pub fn new(stickiness: u32) -> Self {
        // Slots drift apart at random, by about this much between two looks.
        Self { pops: stickiness, slack: (3 * stickiness).isqrt() as usize }
    }

    /// As loose as if the `occupied` slots were `CONTENDED_SLOTS`.
    fn stretched(self, occupied: usize) -> Self {
        let quarters = (4 * CONTENDED_SLOTS / occupied.max(2)).max(4);
        let pops = (self.pops * quarters as u32 / 4).min(MAX_STICKINESS as u32);
        Self { pops, slack: self.slack * quarters / 4 }
    }
}

#[derive(Default)]
pub struct Run {
    /// The pops that are left, and at how many of them the next look is prefetched.
    left: Cell<u32>,
    prefetch_at: Cell<u32>,
    /// The pops that the run makes at home in all.
    length: Cell<u32>,
    /// By how many units runs fall short of the stride's.
    shortfall: Cell<u32>,
    slack: Cell<usize>,
    is_contended: Cell<bool>,
    is_long: Cell<bool>,
    /// A contended run is over soon enough anyway, and so is one batch.
    ignores_alerts: Cell<bool>,
    /// How many items the cursor pops at a time, if that is more than one.
    batch: Cell<u32>,
}

impl Run {
    /// Begins a run, and says how many pops the last one made at home.
    #[inline]
    pub fn restart(&self, calm: Stride, load: Load) -> usize {
        let stride = match load {
            Load::Calm => calm,
            Load::Alone => calm.stretched(1),
            Load::Contended { occupied } => calm.stretched(occupied),
        };
        let longest = stride.pops.max(self.batch.get());
        let slack = stride.slack.max(self.batch.get() as usize).min(MAX_SLACK);
        let most = (longest - 1) * UNITS_PER_POP;
        let shortfall = self.shortfall.get().saturating_sub(slack as u32).min(most);
        let length = longest - shortfall / UNITS_PER_POP;
        self.shortfall.set(shortfall);
        self.slack.set(slack);
        self.is_long.set(longest as usize >= MAX_SLACK);
        self.is_contended.set(matches!(load, Load::Contended { .. }));
        self.ignores_alerts.set(self.is_contended());
        self.prefetch_at.set((length * 2 / 3).min(PREFETCH_POPS));
        self.length.replace(length).saturating_sub(self.left.replace(length)) as usize
    }

    #[inline(always)]
    pub fn goes_on(&self) -> bool {
        self.left.get() > 0
    }

    /// Counts a pop of a run that [`Self::goes_on`], and says whether it is time to prefetch.
    #[inline(always)]
    pub fn step(&self) -> bool {
        self.left.set(self.left.get() - 1);
        self.left.get() == self.prefetch_at.get()
    }

    #[inline(always)]
    pub fn spend(&self, pops: u32) {
        self.left.set(self.left.get().saturating_sub(pops));
    }

    #[inline(always)]
    pub fn ignores_alerts(&self) -> bool {
        self.ignores_alerts.get()
    }

    /// Has the run last for a batch of so many `items`, whatever alerts there are.
    pub fn cover_batch(&self, items: usize) {
        if !self.is_contended() {
            let pops = items.min(3 * self.slack()) as u32;
            self.left.set(pops);
            self.length.set(pops);
            self.ignores_alerts.set(true);
        }
    }

    /// A run that looks have shortened stays so.
    #[inline]
    pub fn lengthen_among_ties(&self) {
        if self.shortfall.get() == 0 {
            self.lengthen_to((self.length.get() * TIED_RUNS).min(LONGEST_TIED_RUN));
        }
    }

    /// Gives the run at least so many `pops`. Alerts cannot wait for a longer one to end.
    #[inline]
    pub fn lengthen_to(&self, pops: u32) {
        if let more @ 1.. = pops.saturating_sub(self.length.get()) {
            self.left.set(self.left.get() + more);
            self.length.set(pops);
            self.ignores_alerts.set(false);
        }
    }

    pub fn note_pop_elsewhere(&self) {
        self.length.set(self.length.get().saturating_sub(1));
    }

    /// Ends the run after at most this many more pops.
    pub fn end_within(&self, pops: usize) {
        let cut = self.left.get().saturating_sub(pops as u32);
        self.spend(cut);
        self.length.set(self.length.get().saturating_sub(cut));
    }

    /// A look has found this many better items in another slot, beyond what its sign allows.
    pub fn found(&self, items: usize) {
        self.shortfall.set(self.shortfall.get().saturating_add(items as u32 * UNITS_PER_POP / 2));
    }

    /// A cursor that pops this many `items` at a time need keep no closer step than that.
    pub fn set_batch(&self, items: u32) {
        self.batch.set(items);
    }

    /// The rank of the key that the home's sign shows, and so the lead that others may take.
    #[inline]
    pub fn slack(&self) -> usize {
        self.slack.get()
    }

    #[inline]
    pub fn left(&self) -> u32 {
        self.left.get()
    }

    #[inline]
    pub fn length(&self) -> u32 {
        self.length.get()
    }

    /// Whether one full run can open the longest lead that a steal counts. That is then no sign of a
    /// slot in trouble.
    #[inline]
    pub fn is_long(&self) -> bool {
        self.is_long.get()
    }

    #[inline(always)]
    pub fn is_contended(&self) -> bool {
        self.is_contended.get()
    }
}
