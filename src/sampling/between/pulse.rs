//! What a domain shows to the others, and when its cursors visit them.

use std::cell::Cell;

use crate::observe::{self, Part};
use crate::seq::Hint;
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{AtomicU8, AtomicU32};

/// Some cursor of a domain visits whenever each has popped this often. With fewer pops an urgent item
/// of a stuck domain is found sooner, and every pop has more remote misses.
const POPS_PER_VISIT: u32 = 2;
/// The fewest pops of one cursor between two visits, and the most. With more, visits could not make up
/// for a domain that is a few percent slower.
const SHORTEST_PERIOD: u32 = 5;
const LONGEST_PERIOD: u32 = 64;
/// A domain is deserted once each other one has found it behind this often since its own last visit.
/// With fewer, that would often happen by chance.
const DESERTED: usize = 3;
/// A domain helps while it takes over one in this many of its items from others, beyond those that it
/// gives. With even load that comes to nothing.
const HELPERS_SHARE: u32 = 4;
/// It begins when it is this many items and two leads beyond that share, and counts up to twice as many.
const HELPERS_SURPLUS: u32 = 32;
/// The lead that a domain may build up, in items for each of its cursors. It trades rank error for
/// items at home.
const LEAD_PER_CURSOR: usize = 2;
/// The least such lead, for a domain of few cursors.
const LEAST_LEAD: usize = 8;

/// A lost update does no harm.
#[derive(Default)]
#[repr(align(64))]
pub struct Pulse {
    /// A wrapping count of its cursors' visits.
    visits: AtomicU32,
    /// Rises by `HELPERS_SHARE` for each item that it takes from another domain. It falls as much for each
    /// that it gives, and by 1 for each pop.
    imports: AtomicU32,
    /// Above this it helps.
    threshold: AtomicU32,
    /// How many more times others may find it behind before it is deserted.
    credit: AtomicU8,
}

/// How a domain is doing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// Its cursors have stopped popping, or it has none.
    Deserted,
    Served,
    /// It lives partly on the items of others.
    Helping,
}

impl Pulse {
    pub fn standing(&self) -> Standing {
        observe::read(Part::Pulse, self, 1);
        match self.credit.load(Relaxed) {
            0 => Standing::Deserted,
            _ if self.imports.load(Relaxed) > self.threshold.load(Relaxed) => Standing::Helping,
            _ => Standing::Served,
        }
    }

    /// Another domain's visitor has found items here that come before its own.
    pub fn note_behind(&self) {
        observe::write(Part::Pulse, self, 1);
        self.credit.store(self.credit.load(Relaxed).saturating_sub(1), Relaxed);
    }

    /// A domain that has overdue items has no time to help.
    pub fn note_overdue(&self) {
        self.note_exports(u16::MAX.into());
    }

    fn note_exports(&self, items: u32) {
        observe::read(Part::Pulse, self, 1);
        if let imports @ 1.. = self.imports.load(Relaxed) {
            observe::write(Part::Pulse, self, 1);
            self.imports.store(imports.saturating_sub(HELPERS_SHARE * items), Relaxed);
        }
    }
}

/// A cursor's dealings with other domains.
#[derive(Default)]
pub struct Visits {
    /// What was left of its run when it last counted its pops.
    pub run_left: Cell<u32>,
    /// Since its last visit: its pops, and the items that it has taken from other domains.
    pops: Cell<u32>,
    imports: Cell<u32>,
    /// The slot from which it took the last of those, and whether it has just done so.
    pub supplier: Cell<Option<usize>>,
    pub has_just_taken: Cell<bool>,
    /// The first key of its last choice.
    pub earlier: Cell<Option<Hint>>,
    /// Its domain's count at its last visit.
    seen: Cell<Option<u32>>,
    /// About how many cursors pop in its domain, which is how many visits they make between two of its own.
    cursors: Cell<u32>,
    /// Whether its domain was helping at its last visit.
    pub is_helper: Cell<bool>,
}

impl Visits {
    /// Counts the pops since the last choice and the one to come, and says whether it is time to visit.
    /// Many imports bring that forward, so that its domain soon knows of them.
    pub fn count_pops(&self, run_left: u32) -> bool {
        self.pops.set(self.pops.get() + 1 + self.run_left.get().saturating_sub(run_left));
        let period = (POPS_PER_VISIT * self.cursors.get()).clamp(SHORTEST_PERIOD, LONGEST_PERIOD);
        self.pops.get() >= period
            || self.seen.get().is_none()
            || !self.is_helper.get() && self.imports.get() >= LEAST_LEAD as u32
    }

    /// Notes that it takes so many `items` from the slot `index` of another domain.
    pub fn note_import(&self, index: usize, items: usize) {
        self.imports.set(self.imports.get().saturating_add(items as u32).min(u16::MAX.into()));
        self.supplier.set(Some(index));
        self.has_just_taken.set(true);
    }

    pub fn cursors(&self) -> usize {
        self.cursors.get() as usize
    }

    /// The items by which another domain may be behind its own.
    pub fn lead(&self) -> usize {
        (LEAD_PER_CURSOR * self.cursors()).max(LEAST_LEAD)
    }

    /// Begins a visit to so many `others`, from the domain with this `pulse` and so many `slots` in use.
    /// The `supplier`'s pulse is that of the slot's domain.
    pub fn begin(&self, pulse: &Pulse, supplier: Option<&Pulse>, slots: usize, others: usize) {
        let (pops, imports) = (self.pops.take(), self.imports.take());
        match supplier {
            Some(supplier) if imports > 0 => supplier.note_exports(imports),
            _ => self.supplier.set(None),
        }
        observe::update(Part::Pulse, pulse);
        let count = pulse.visits.fetch_add(1, Relaxed);
        let between = self.seen.replace(Some(count)).map_or(1, |seen| count.wrapping_sub(seen));
        self.cursors.set((self.cursors.get() + between.min(slots as u32)).div_ceil(2));

        let threshold = HELPERS_SHARE * (HELPERS_SURPLUS + 2 * self.lead() as u32);
        let imports = (pulse.imports.load(Relaxed) + HELPERS_SHARE * imports).saturating_sub(pops);
        pulse.imports.store(imports.min(2 * threshold), Relaxed);
        pulse.threshold.store(threshold, Relaxed);
        pulse.credit.store((DESERTED * others).min(u8::MAX.into()) as u8, Relaxed);
        self.is_helper.set(imports > threshold);
    }
}
