//! Which domain a cursor is in, and which domain it looks at next.

use std::ops::Range;

use numaq_platform::{Topology, current_cpu};

use super::Cursor;
use super::throttle::Setting;
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::AtomicUsize;

/// One look in this many goes to another domain for no reason but to find out. More of them would
/// notice a shift of the producers sooner, and cost more remote misses while there is none.
const REMOTE_ODDS: u32 = 8;
/// The resolution of the odds of looking at each other domain.
const ODDS_SCALE: f64 = (1 << 20) as f64;

pub struct Locality {
    pub topology: Topology,
    domains: Box<[Neighbourhood]>,
}

/// One domain, as its cursors see it.
struct Neighbourhood {
    slots: Range<usize>,
    /// Slots in use from the start. The rest wait for more cursors than the domain's share.
    share: usize,
    /// Cursors that have come here.
    arrivals: AtomicUsize,
    /// The other domains, nearest first, each with the running total of their odds.
    others: Box<[(usize, usize)]>,
}

impl Locality {
    /// `domains` gives each domain's slots, and how many of them are in use from the start.
    pub fn new(topology: Topology, domains: &[(Range<usize>, usize)]) -> Self {
        let neighbourhood = |(here, (slots, share)): (usize, &(Range<usize>, usize))| {
            let mut others: Vec<_> = (0..domains.len()).filter(|&other| other != here).collect();
            // Ties go to the next domains in turn, so that not everybody tries the same one first.
            others.sort_by_key(|&other| (topology.distance(here, other), other.wrapping_sub(here)));
            let total: usize = others.iter().map(|&other| domains[other].1).sum();
            let mut odds = 0;
            let with_odds = others.into_iter().map(|other| {
                let nearness = (10.0 / f64::from(topology.distance(here, other).max(10))).powi(2);
                let size = domains[other].1 as f64 / total.max(1) as f64;
                odds += (ODDS_SCALE * nearness * size) as usize + 1;
                (other, odds)
            });
            let (slots, arrivals) = (slots.clone(), AtomicUsize::new(0));
            Neighbourhood { slots, share: *share, arrivals, others: with_odds.collect() }
        };
        let domains = domains.iter().enumerate().map(neighbourhood).collect();
        Self { topology, domains }
    }

    /// The calling thread's domain. Threads on CPUs that the topology lacks are dealt out by `id`.
    pub fn current_domain(&self, id: u32) -> usize {
        self.running_in().unwrap_or(id.wrapping_sub(1) as usize % self.domains.len())
    }

    #[inline]
    fn running_in(&self) -> Option<usize> {
        let worth_asking = self.domains.len() > 1 && self.topology.is_this_system();
        self.topology.domain_of(worth_asking.then(current_cpu)??)
    }

    pub(super) fn enter(&self, cursor: &Cursor, domain: usize) {
        cursor.domain.set(domain);
        cursor.seat.set(self.domains[domain].arrivals.fetch_add(1, Relaxed));
        cursor.setting.set(Setting::NONE);
    }

    /// Moves the cursor to its thread's domain, if that has changed.
    #[inline]
    pub(super) fn follow(&self, cursor: &Cursor) {
        if cursor.follows_thread
            && let Some(domain) = self.running_in().filter(|&domain| domain != cursor.domain.get())
        {
            self.enter(cursor, domain);
        }
    }

    /// The slots of `domain` that may hold items.
    #[inline]
    pub fn in_use(&self, domain: usize) -> Range<usize> {
        let Neighbourhood { slots, share, arrivals, .. } = &self.domains[domain];
        slots.start..slots.start + arrivals.load(Relaxed).clamp(*share, slots.len())
    }

    pub fn domain_count(&self) -> usize {
        self.domains.len()
    }

    /// The slots of every domain, from `domain` outwards.
    pub(super) fn outwards(&self, domain: usize) -> impl Iterator<Item = Range<usize>> {
        let others = self.domains[domain].others.iter().map(|&(other, _)| other);
        std::iter::once(domain).chain(others).map(|domain| self.domains[domain].slots.clone())
    }

    /// A slot for the cursor to compare its home with: usually a local one.
    #[inline]
    pub(super) fn draw_rival(&self, cursor: &Cursor) -> usize {
        let here = cursor.domain.get();
        let (local, others) = (self.in_use(here), &self.domains[here].others);
        if let Some(&(_, total)) = others.last()
            && (local.len() == 1 || cursor.one_in(REMOTE_ODDS))
        {
            let ticket = cursor.pick(0..total);
            let (other, _) = others[others.partition_point(|&(_, odds)| odds <= ticket)];
            return cursor.pick(self.in_use(other));
        }
        // Any local slot but the home.
        let other = cursor.pick(local.start..local.end.max(local.start + 2) - 1);
        if other == cursor.home.get() { local.end - 1 } else { other }
    }
}
