//! How many pops a cursor makes between two looks, and how far others may get ahead of it.
//!
//! The number of better items that a look finds, times the number of slots, estimates the rank error. Runs
//! shorten while that number is too high and lengthen while it is not, so the queue spends on order only
//! when the keys and the threads demand it.

use crate::policy::tuning::{
    CONTENDED_SLOTS, LONGEST_TIED_RUN, MAX_SLACK, MAX_STICKINESS, PENALTY_PER_POP, TIED_RUNS,
};

/// How much a cursor has to do with others.
#[derive(Clone, Copy)]
pub enum Load {
    /// It has the queue's only slot, so a look has nothing to find.
    Alone,
    Calm,
    /// Steals often find locks held, as threads spend most of their time inside the queue. So many slots
    /// hold items.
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
    #[inline]
    fn stretched(self, occupied: usize) -> Self {
        let quarters = (4 * CONTENDED_SLOTS / occupied.max(2)).max(4);
        let pops = (self.pops * quarters as u32 / 4).min(MAX_STICKINESS as u32);
        Self { pops, slack: self.slack * quarters / 4 }
    }
}

/// A run that is about to begin.
pub struct Next {
    pub length: u32,
    /// The rank of the key that the home's sign shows, and so the lead that others may take.
    pub slack: usize,
    /// By how much runs fall short of the stride's, as looks have found overdue items.
    pub penalty: u32,
    /// Whether one full run can open the longest lead that a thief counts. That is then no sign of a slot
    /// in trouble.
    pub is_long: bool,
}

/// The next run of a cursor that pops a `batch` of items at a time, and has earned this `penalty`.
#[inline]
pub fn next(calm: Stride, load: Load, batch: u32, penalty: u32) -> Next {
    let stride = match load {
        Load::Calm => calm,
        Load::Alone => calm.stretched(1),
        Load::Contended { occupied } => calm.stretched(occupied),
    };
    let longest = stride.pops.max(batch);
    let slack = stride.slack.max(batch as usize).min(MAX_SLACK);
    let penalty = penalty.saturating_sub(slack as u32).min((longest - 1) * PENALTY_PER_POP);
    let length = longest - penalty / PENALTY_PER_POP;
    Next { length, slack, penalty, is_long: longest as usize >= MAX_SLACK }
}

/// The length of a run while the home and its neighbour are at one key, so that neither can get ahead. A run
/// that looks have shortened stays so.
#[inline]
pub fn length_among_ties(length: u32, penalty: u32) -> u32 {
    if penalty == 0 { (length * TIED_RUNS).min(LONGEST_TIED_RUN) } else { length }
}
