//! What a domain shows to the others of how it is doing.

use super::state::Visits;
use crate::observe::{self, Part};
use crate::policy::rules::visit::{Dependence, Status, dependence};
use crate::policy::tuning::{HELPERS_SHARE, STALLED_VISITS};
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{AtomicU8, AtomicU32};

/// A lost update does no harm.
#[derive(Default)]
#[repr(align(64))]
pub struct Progress {
    /// A wrapping count of its cursors' visits.
    visits: AtomicU32,
    /// These two are its [`Dependence`].
    level: AtomicU32,
    threshold: AtomicU32,
    /// How many more times others may find it behind before it is stalled.
    credit: AtomicU8,
}

impl Progress {
    #[inline]
    pub fn status(&self) -> Status {
        observe::read(Part::Progress, self, 1);
        match self.credit.load(Relaxed) {
            0 => Status::Stalled,
            _ if self.level.load(Relaxed) > self.threshold.load(Relaxed) => Status::Helping,
            _ => Status::Normal,
        }
    }

    /// One of its cursors, with these `visits`, begins another to so many `others`. The domain has so many
    /// `slots` in use.
    pub fn note_visit(&self, visits: &Visits, slots: usize, others: usize) {
        observe::update(Part::Progress, self);
        visits.note_visit(self.visits.fetch_add(1, Relaxed), slots);
        let (imports, pops) = (visits.imports.take(), visits.pops.take());
        let Dependence { level, threshold } =
            dependence(self.level.load(Relaxed), imports, pops, visits.cursors());
        self.level.store(level, Relaxed);
        self.threshold.store(threshold, Relaxed);
        self.credit.store((STALLED_VISITS * others).min(u8::MAX.into()) as u8, Relaxed);
        visits.is_helper.set(level > threshold);
    }

    /// Another domain's visitor has found items here that come before its own.
    pub fn note_behind(&self) {
        observe::write(Part::Progress, self, 1);
        self.credit.store(self.credit.load(Relaxed).saturating_sub(1), Relaxed);
    }

    /// Another domain has taken so many `items` from this one.
    pub fn note_exports(&self, items: u32) {
        observe::read(Part::Progress, self, 1);
        if let level @ 1.. = self.level.load(Relaxed) {
            observe::write(Part::Progress, self, 1);
            self.level.store(level.saturating_sub(HELPERS_SHARE * items), Relaxed);
        }
    }

    pub fn stop_helping(&self) {
        self.note_exports(u16::MAX.into());
    }
}
