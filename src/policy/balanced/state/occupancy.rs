//! How many slots are in use, as estimated from the signs that a cursor reads anyway.

use std::cell::Cell;

/// Shares are kept in units of this part of all slots.
const WHOLE: u32 = 1 << 24;

/// Until it knows better, it takes every slot for active.
#[derive(Default)]
pub struct Occupancy {
    /// Running averages of the share of slots that are empty, and of those that are not active.
    empty: Cell<u32>,
    inactive: Cell<u32>,
    /// A bit for each of its last visits, which is set if it found another domain at work.
    visits: Cell<u8>,
}

impl Occupancy {
    /// The averages span two rounds of all the `slots`, as alike ones often come in a row.
    #[inline]
    pub fn note(&self, is_empty: bool, is_active: bool, slots: usize) {
        let shift = (2 * slots).max(16).ilog2();
        for (share, counts) in [(&self.empty, is_empty), (&self.inactive, !is_active)] {
            share.set(share.get() - (share.get() >> shift) + u32::from(counts) * (WHOLE >> shift));
        }
    }

    pub fn note_visit(&self, is_at_work: bool) {
        self.visits.set(self.visits.get() << 1 | u8::from(is_at_work));
    }

    /// Whether cursors pop outside its domain.
    #[inline]
    pub fn other_domains_pop(&self) -> bool {
        self.visits.get() != 0
    }

    /// The slots that hold items, the home included.
    #[inline]
    pub fn occupied(&self, slots: usize) -> usize {
        1 + others_without(self.empty.get(), slots)
    }

    /// The other slots that hold items, and that a cursor pops from.
    pub fn active(&self, slots: usize) -> usize {
        others_without(self.inactive.get(), slots)
    }
}

/// It rounds up from an eighth, so that a slot counts even if it is often empty.
#[inline]
fn others_without(share: u32, slots: usize) -> usize {
    let units = (slots as u64 - 1) * u64::from(WHOLE.saturating_sub(share));
    ((units + u64::from(WHOLE / 8 * 7)) / u64::from(WHOLE)) as usize
}
