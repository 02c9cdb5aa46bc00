//! A cursor's memory of the other domains that have had better items than its own.
//!
//! A fixed share of remote looks is perfect while producers are even, and collapses when they are
//! not. So a domain earns credit whenever it wins, and spends it on being looked at again.

use std::cell::Cell;

use super::Cursor;

/// Credit for one steal. A look costs 1, so a domain stays a lead if it wins a third of the time.
/// More would keep even domains looking at each other for a slightly better order.
pub const STEAL_REWARD: u32 = 3;
/// Credit for being seen with far more items than the home. It outweighs the cost of the look.
pub const DENSITY_REWARD: u32 = 2;
/// The most that a domain can save: enough to outlast a run of bad luck, and spent within a few
/// hundred pops once the domain has stopped winning.
const MAX_CREDIT: u32 = 32;
/// Each time that the credit grows by this much, runs of local pops are halved.
const CREDIT_PER_HALVING: u32 = 4;
/// The most leads that one look follows, on average. Each costs a remote cache miss.
const LEADS_PER_LOOK: u32 = 8;

pub struct Leads {
    /// Each domain's credit.
    credits: Box<[Cell<u32>]>,
    /// Their sum.
    total: Cell<u32>,
}

impl Leads {
    pub fn new(domains: usize) -> Self {
        let others = if domains > 1 { domains } else { 0 };
        Self { credits: vec![Cell::new(0); others].into(), total: Cell::new(0) }
    }

    /// `domain` is not the cursor's own.
    pub fn reward(&self, domain: usize, reward: u32) {
        let credit = &self.credits[domain];
        let reward = reward.min(MAX_CREDIT - credit.get());
        credit.set(credit.get() + reward);
        self.total.set(self.total.get() + reward);
    }

    /// Calls `look_at` with the leads that the cursor follows now, and charges them for it.
    #[inline]
    pub fn pursue(&self, cursor: &Cursor, mut look_at: impl FnMut(usize)) {
        let total = self.total.get();
        if total == 0 {
            return;
        }
        for (domain, credit) in self.credits.iter().enumerate().filter(|(_, c)| c.get() > 0) {
            if (cursor.pick(0..total as usize) as u32) < LEADS_PER_LOOK * credit.get() {
                credit.set(credit.get() - 1);
                self.total.set(self.total.get() - 1);
                look_at(domain);
            }
        }
    }

    /// Shortens a run of local pops as far as other domains have been doing better.
    #[inline]
    pub fn restrain(&self, pops: u32) -> u32 {
        pops.unbounded_shr(self.total.get() / CREDIT_PER_HALVING).max(1)
    }
}
