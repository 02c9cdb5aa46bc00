//! A cursor's dealings with other domains.

use std::cell::Cell;

use crate::policy::rules::visit;
use crate::seq::Hint;

#[derive(Default)]
pub struct Visits {
    /// What was left of its run when it last counted its pops.
    pub run_left: Cell<u32>,
    /// Since its last visit: its pops, and the items that it has taken from other domains.
    pub pops: Cell<u32>,
    pub imports: Cell<u32>,
    /// The slot from which it took the last of those, and whether it has just done so.
    pub last_victim: Cell<Option<usize>>,
    pub has_just_taken: Cell<bool>,
    /// Its own best key at its last visit.
    pub last_key: Cell<Option<Hint>>,
    /// Whether its domain was helping at its last visit.
    pub is_helper: Cell<bool>,
    /// Its domain's count of visits at its last one.
    last_count: Cell<Option<u32>>,
    cursors: Cell<u32>,
}

impl Visits {
    /// Counts the pops since the last choice and the one to come, and says whether it is time to visit.
    pub fn count_pops(&self, run_left: u32) -> bool {
        self.pops.set(self.pops.get() + 1 + self.run_left.get().saturating_sub(run_left));
        let imports = if self.is_helper.get() { 0 } else { self.imports.get() };
        self.last_count.get().is_none()
            || visit::is_due(self.pops.get(), imports, self.cursors.get())
    }

    /// Notes that it takes so many `items` from the slot `index` of another domain.
    pub fn note_import(&self, index: usize, items: usize) {
        self.imports.set(self.imports.get().saturating_add(items as u32).min(u16::MAX.into()));
        self.last_victim.set(Some(index));
        self.has_just_taken.set(true);
    }

    /// Notes a visit, which is number `count` of a domain with so many `slots` in use.
    pub fn note_visit(&self, count: u32, slots: usize) {
        let between =
            self.last_count.replace(Some(count)).map_or(1, |last| count.wrapping_sub(last));
        self.cursors.set((self.cursors.get() + between.min(slots as u32)).div_ceil(2));
    }

    /// About how many cursors pop in its domain, which is how many visits they make between two of its own.
    pub fn cursors(&self) -> usize {
        self.cursors.get() as usize
    }
}
