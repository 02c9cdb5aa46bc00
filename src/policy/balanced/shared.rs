//! What all cursors share under the balanced policy, besides the slots.

use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::alerts::Alerts;
use super::progress::Progress;
use crate::policy::cursor::Cursor;
use crate::policy::rules::run::Stride;
use crate::policy::tuning::Tuning;
use crate::sync::Ordering::{AcqRel, Relaxed, SeqCst};
use crate::sync::{AtomicBool, PerDomain, fence};

pub struct Balanced {
    pub(super) choices: usize,
    /// That of a cursor that is not contended.
    pub(super) stride: Stride,
    pub(super) patience: Duration,
    domain_count: usize,
    domains: PerDomain<DomainState>,
    has_migrated: CachePadded<AtomicBool>,
}

/// Each part has a cache line.
#[derive(Default)]
pub(super) struct DomainState {
    pub alerts: Alerts,
    pub progress: Progress,
}

impl Balanced {
    pub fn new(Tuning { choices, stickiness, patience, .. }: Tuning, domain_count: usize) -> Self {
        Self {
            choices: choices as usize,
            stride: Stride::new(stickiness),
            patience,
            domain_count,
            domains: PerDomain::default(),
            has_migrated: AtomicBool::new(false).into(),
        }
    }

    /// The first call for any domain but the first allocates, so no slot may be held then. Domains share the
    /// first's state if there is no memory for theirs.
    #[inline(always)]
    pub(super) fn domain(&self, domain: usize) -> &DomainState {
        self.domains.get_or_make(domain, self.domain_count).unwrap_or(self.domains.first())
    }

    /// The alerts of a cursor that has made a choice in its domain.
    #[inline(always)]
    pub(super) fn alerts_of(&self, cursor: &Cursor) -> &Alerts {
        &self.domains.get(cursor.domain()).unwrap_or(self.domains.first()).alerts
    }

    /// Calls a `domain`'s cursors to the slot at this `position` in its roster. It never allocates.
    #[inline]
    pub fn alert(&self, domain: usize, position: usize) {
        self.domains.get(domain).inspect(|domain| domain.alerts.raise(position));
    }

    /// Calls the cursors of all other domains to the slot `index` of this `domain`.
    pub(super) fn alert_others(&self, domain: usize, index: usize) {
        for other in (0..self.domain_count).filter(|&other| other != domain) {
            self.domain(other).alerts.raise_remote(index);
        }
    }

    /// Notes that a domain may have got items other than by a push.
    pub fn note_migration(&self) {
        // Whoever clears a flag that this finds set goes on to pass a fence, and so sees the items.
        fence(SeqCst);
        if !self.has_migrated.load(Relaxed) {
            self.has_migrated.swap(true, AcqRel);
        }
    }

    /// Whether that has been noted since the last call.
    #[inline]
    pub fn take_migration(&self) -> bool {
        self.has_migrated.load(Relaxed) && self.has_migrated.swap(false, AcqRel)
    }
}
