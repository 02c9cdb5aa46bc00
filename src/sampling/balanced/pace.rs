//! How many pops a cursor makes between two looks.
//!
//! The number of better items that a look finds, times the number of slots, estimates the rank
//! error. A cursor shortens its runs while that number is too high and lengthens them while it is
//! not, so the queue spends on order only when the keys and the threads demand it.

use std::cell::Cell;
use std::ops::Range;

/// The length of a run is kept in units of this part of a pop.
const UNITS_PER_POP: u32 = 16;
/// Each better item that a look finds shortens runs by this many units. With more, the rank error
/// is lower when threads work in bursts, and even work looks more often than it needs to.
const UNITS_PER_ITEM: u32 = 4;
/// The last pops of a run, while the next look's cache lines arrive. If they were more, those lines
/// would often be out of date again by then.
const PREFETCH_POPS: Range<u32> = 4..12;
/// Saturated threads are allowed the rank error of this many slots, if they have fewer.
const SATURATED_SLOTS: usize = 28;
/// Many saturated threads tolerate only this many quarters of the usual lead, as the items that they
/// have in hand or in locked slots add to the error. It keeps that within twice the paper's.
const LEAST_QUARTERS: usize = 3;
/// Saturation stretches no run beyond this. Slots would drift further apart than a steal makes up.
const LONGEST_STRETCH: u32 = 4 * FURTHEST as u32;
/// The pops of a run while there is one slot. A second thread goes unnoticed for that long.
const LONE_RUN: u32 = 64;
/// The stickiness of a saturated cursor whose pops are mostly of its own last pushes.
const STACKING_RUN: u32 = 24;
/// A cursor whose pushes meet this many thieves between two of its looks is a producer. One that
/// pops must never be taken for one, as it would leave its items behind.
const BLOCKS_OF_A_PRODUCER: u32 = 32;
/// The furthest rank that a slot can show.
pub const FURTHEST: usize = 32;

/// How loosely a cursor keeps step with the others.
#[derive(Clone, Copy, Default)]
pub struct Gear {
    /// The pops of a full run.
    pub pops: u32,
    /// The rank of the key that the home's sign shows, and so the lead that others tolerate.
    pub horizon: usize,
    /// The part of that lead which is tolerated only because the threads are saturated.
    pub excused: usize,
}

impl Gear {
    pub fn new(stickiness: u32) -> Self {
        // Slots drift apart at random, by about this much between two looks.
        let drift = (3 * stickiness).isqrt() as usize;
        Self { pops: stickiness, horizon: drift.min(FURTHEST), excused: 0 }
    }

    /// A cursor that pops this many `items` at a time need keep no closer step than that.
    #[inline]
    pub fn for_batches(self, items: u32) -> Self {
        let horizon = self.horizon.max(FURTHEST.min(items as usize));
        Self { pops: self.pops.max(items), horizon, ..self }
    }

    /// For the queue's only slot. A look has nothing to find, and a new slot raises an alert.
    #[inline]
    pub fn alone(self) -> Self {
        Self { pops: self.pops.max(LONE_RUN), ..self }
    }

    /// For a cursor that mostly pops what it has just pushed. Its backlog hardly moves.
    #[inline]
    pub fn stacking(self) -> Self {
        let least = Self::new(STACKING_RUN);
        Self { pops: self.pops.max(least.pops), horizon: self.horizon.max(least.horizon), ..self }
    }

    /// Threads are saturated when they spend most of their time inside the queue. A steal then stops
    /// two of them for as long as dozens of operations take, and a lead of that many items is over
    /// in a microsecond. So if they are few, they look less often and tolerate more.
    #[inline]
    pub fn saturated(self, occupied: usize) -> Self {
        let quarters = (4 * SATURATED_SLOTS / occupied.max(2)).max(LEAST_QUARTERS);
        let horizon = (self.horizon * quarters).div_ceil(4).min(FURTHEST);
        let pops = (self.pops * quarters as u32).div_ceil(4).min(self.pops.max(LONGEST_STRETCH));
        Self { pops, horizon, excused: horizon.saturating_sub(self.horizon) }
    }
}

#[derive(Default)]
pub struct Pace {
    /// Pops until the cursor next leaves the fast path.
    left: Cell<u32>,
    /// The pops that follow those, once the next look has been prefetched.
    tail: Cell<u32>,
    /// The length of this run, and how many of its pops were not made at home.
    run: Cell<u32>,
    away: Cell<u32>,
    /// By how many units runs fall short of the gear's.
    shortfall: Cell<u32>,
    gear: Cell<Gear>,
    /// How many items the cursor pops at a time, if that is more than one.
    batch: Cell<u32>,
    /// Its pushes since its last look that have found a thief at home.
    blocked: Cell<u32>,
}

impl Pace {
    #[inline(always)]
    pub fn is_running(&self) -> bool {
        self.left.get() > 0
    }

    /// Counts a pop.
    #[inline(always)]
    pub fn step(&self) {
        self.left.set(self.left.get().saturating_sub(1));
    }

    /// Counts many pops at once.
    pub fn spend(&self, pops: u32) {
        let beyond = pops.saturating_sub(self.left.get());
        self.left.set(self.left.get().saturating_sub(pops));
        self.tail.set(self.tail.get().saturating_sub(beyond));
    }

    pub fn set_batch(&self, items: u32) {
        self.batch.set(items);
    }

    #[inline]
    pub fn batch(&self) -> u32 {
        self.batch.get()
    }

    /// Counts a pop from another slot.
    pub fn step_away(&self) {
        self.step();
        self.away.set(self.away.get() + 1);
    }

    /// Says, once in a run, that it is time to prefetch for the next look.
    #[inline]
    pub fn nears_look(&self) -> bool {
        let is_time = self.left.get() == 0 && self.tail.get() > 0;
        if is_time {
            self.left.set(self.tail.take());
        }
        is_time
    }

    /// Begins a run, and says how many pops the last one made at home.
    #[inline]
    pub fn restart(&self, gear: Gear) -> usize {
        let made = self.run.get() - self.left.get() - self.tail.get();
        // Runs stay as they are while a look finds a quarter of the horizon, on average.
        let relief = gear.horizon as u32 * UNITS_PER_ITEM / 4;
        let most = (gear.pops - 1).saturating_mul(UNITS_PER_POP);
        let shortfall = self.shortfall.get().saturating_sub(relief).min(most);
        let run = gear.pops - shortfall / UNITS_PER_POP;
        let tail = (run / 4).clamp(PREFETCH_POPS.start, PREFETCH_POPS.end);
        let tail = if run > tail + 1 { tail } else { 0 };
        self.gear.set(gear);
        self.blocked.set(0);
        self.shortfall.set(shortfall);
        self.run.set(run);
        self.left.set(run - tail);
        self.tail.set(tail);
        made.saturating_sub(self.away.take()) as usize
    }

    /// Counts a push that has found a thief at home, and says whether the cursor only pushes.
    pub fn blocks_producer(&self) -> bool {
        self.blocked.replace(self.blocked.get().saturating_add(1)) >= BLOCKS_OF_A_PRODUCER
    }

    /// A look has found this many better items in another slot.
    pub fn found(&self, items: usize) {
        self.shortfall.set(self.shortfall.get().saturating_add(items as u32 * UNITS_PER_ITEM));
    }

    /// Whether these are most of a run's pops.
    #[inline]
    pub fn is_mostly(&self, pops: u32) -> bool {
        2 * pops > self.run.get()
    }

    /// Whether looks have been finding too much.
    #[inline]
    pub fn is_hurried(&self) -> bool {
        self.run.get() <= self.gear().pops.saturating_sub(2) * 3 / 4
    }

    #[inline]
    pub fn gear(&self) -> Gear {
        self.gear.get()
    }
}
