//! All the waiters for one supply.

use super::lobby::{Lobby, Locked};
use crate::memory::try_box;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicU32, OnceLock, PerDomain, advisory};

/// Every send and receive reads it, and it seldom changes. A lobby takes memory once it is used.
pub struct Waiters {
    /// How many lobbies have sleepers.
    sleeping: AtomicU32,
    /// How many have somebody whom newcomers must consider.
    holding: AtomicU32,
    threads: u32,
    /// Whether a starving waiter has been overruled, since one last left.
    has_overruled: advisory::AtomicBool,
    lobbies: PerDomain<OnceLock<Box<Lobby>>>,
}

impl Default for Waiters {
    fn default() -> Self {
        Self::new(1, 1)
    }
}

impl Waiters {
    pub fn new(threads: usize, domains: usize) -> Self {
        let (sleeping, holding, has_overruled, lobbies) = Default::default();
        let threads = threads.div_ceil(domains) as u32;
        Self { sleeping, holding, threads, has_overruled, lobbies }
    }

    /// While this is false, one who has added to the supply need not notify it.
    #[inline]
    pub fn has_sleepers(&self) -> bool {
        self.sleeping_lobbies() > 0
    }

    #[inline]
    pub fn sleeping_lobbies(&self) -> usize {
        self.sleeping.load(Relaxed) as usize
    }

    /// While this is false, a newcomer may help itself.
    #[inline]
    pub fn has_holds(&self) -> bool {
        self.holding.load(Relaxed) > 0
    }

    /// Whether the caller may take a unit that is held for a starving waiter. One caller may, in each
    /// such wait.
    pub fn may_overrule(&self) -> bool {
        !self.has_overruled.swap(true, Relaxed)
    }

    pub(super) fn allow_overruling(&self) {
        self.has_overruled.store(false, Relaxed);
    }

    /// The threads that can run at once in one domain.
    #[inline]
    pub(super) fn threads(&self) -> usize {
        self.threads as usize
    }

    /// Shows a `line` to those who do not lock it. If it has just got sleepers or lost them, this says which,
    /// and how many other lobbies have some.
    pub(super) fn show(&self, line: &Locked<'_>) -> Option<(bool, u32)> {
        // Whoever sees a hold in the head must see it counted, or would take it for a cover of its own unit.
        if let Some(has_holds) = line.show_holds() {
            self.holding.fetch_add(if has_holds { 1 } else { u32::MAX }, Relaxed);
        }
        Some(match line.show_head()? {
            true => (true, self.sleeping.fetch_add(1, Relaxed)),
            false => (false, self.sleeping.fetch_sub(1, Relaxed) - 1),
        })
    }

    /// How often a waiter has gone to sleep.
    pub fn sleeps(&self) -> u64 {
        self.lobbies().map(|(_, lobby)| lobby.sleeps.load(Relaxed)).sum()
    }

    #[inline]
    pub(super) fn lobby(&self, domain: usize) -> Option<&Lobby> {
        Some(self.lobbies.get(domain)?.get()?)
    }

    /// Those that have been used, with their domains.
    pub(super) fn lobbies(&self) -> impl Iterator<Item = (usize, &Lobby)> {
        (0..self.lobbies.len()).filter_map(|domain| Some((domain, self.lobby(domain)?)))
    }

    /// The lobby of one of so many `domains`, or `None` if there is no memory for it.
    pub(super) fn open(&self, domain: usize, domains: usize) -> Option<&Lobby> {
        let place = self.lobbies.get_or_make(domain, domains)?;
        if place.get().is_none() {
            _ = place.set(try_box(Lobby::default())?);
        }
        Some(place.get()?)
    }
}
