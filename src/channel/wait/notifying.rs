//! The steps of one wake-up.
//!
//! A unit is *covered* by a searcher or a hold. For one that is not, a sleeper of its own domain is woken. If
//! that has none, any searcher or hold may cover it, or else the nearest sleeper is woken.
//!
//! No wake-up is lost, because whoever adds a unit or a sleeper, or takes a cover away, then passes a fence and
//! compares the two. The last of them to pass it sees what all the others did. One who adds a unit may skip that
//! while there are no sleepers, as the first sleeper goes through the supply's barrier and notifies every domain.
//! One who finds a lobby locked may leave the wake-up to the holder, who compares after it has unlocked.

use super::caller::Sleeper;
use super::lobby::{Head, Lobby, Locked};
use super::rules::{self, Cover, Demand, Wake};
use super::supply::Supply;
use crate::channel::clock::now;
use crate::channel::tuning::SATURATED_SEARCHERS;
use crate::sync::Ordering::SeqCst;
use crate::sync::fence;
use crate::sync::shield::PanicGuard;

/// A lobby whose first sleeper should be woken, as it was when that was decided.
struct WakeUp<'a> {
    domain: usize,
    lobby: &'a Lobby,
    head: Head,
    searchers: usize,
}

/// The domains whose units and covers are compared.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Own,
    /// The sleeper's own, and those that have no sleepers to wake.
    OwnAndAwake,
    All,
}

impl dyn Supply + '_ {
    /// Follows the addition of one unit. It is in `domain` if the supply is partitioned, and otherwise best taken
    /// `near` that one.
    #[inline(never)]
    pub fn notify_one(&self, domain: usize, near: usize) {
        fence(SeqCst);
        self.wake_for(if domain == near || self.is_partitioned() { domain } else { near }, true);
    }

    /// The same for any number of new units, in any domains.
    #[cold]
    pub fn notify_many(&self, near: usize) {
        fence(SeqCst);
        self.wake_for(near, true);
        self.wake_for(near, false);
        self.wake_everywhere();
    }

    /// Wakes as many waiters as there are units for, in every domain. Says whether it woke any.
    #[cold]
    pub fn notify_all(&self) -> bool {
        fence(SeqCst);
        self.wake_everywhere()
    }

    /// The same for the units of one `domain`, and for its sleepers. If units have migrated, it is for all.
    pub(super) fn notify(&self, domain: usize) -> bool {
        fence(SeqCst);
        self.waiters().has_sleepers()
            && (self.wake_for(domain, false) | (self.take_migration() && self.notify_all()))
    }

    fn wake_everywhere(&self) -> bool {
        let sleeping = self.waiters().lobbies().filter(|(_, lobby)| lobby.head().has_sleepers);
        sleeping.fold(false, |has_woken, (domain, _)| self.wake_for(domain, false) | has_woken)
    }

    /// Wakes sleepers until the units of `domain` are covered, and says whether it woke any. If the caller
    /// `has_added` one unit, all others are covered or are being seen to.
    fn wake_for(&self, domain: usize, mut has_added: bool) -> bool {
        // A key that panics in the line or in the barrier may be no party to this call.
        let _panics = PanicGuard::new();
        let mut has_woken = false;
        while let Some(wake_up) = self.next_wake_up(domain, has_added && !has_woken) {
            // One that starves may take another domain's unit, of which its lobby's holder knows nothing.
            let (lobby, starves) = (wake_up.lobby, wake_up.head.starves);
            let Some(line) = (if starves { Some(lobby.lock()) } else { lobby.lock_or_delegate() })
            else {
                break;
            };
            let woken = self.dequeue(line, &wake_up);
            let is_delegate = lobby.take_delegation();
            let mut is_covered = false;
            if let Some((sleeper, cover)) = woken {
                sleeper.into_iter().for_each(Sleeper::wake);
                (has_woken, is_covered) = (true, cover != Cover::Nothing);
            }
            if is_delegate {
                fence(SeqCst);
                has_added = false;
                has_woken |= wake_up.domain != domain && self.wake_for(wake_up.domain, false);
            } else if has_added && is_covered && !starves {
                break;
            }
        }
        has_woken
    }

    /// Counts the first sleeper as woken and unlocks, unless another thread has seen to the lobby meanwhile.
    fn dequeue(
        &self,
        mut line: Locked<'_>,
        wake_up: &WakeUp<'_>,
    ) -> Option<(Option<Sleeper>, Cover)> {
        let &WakeUp { lobby, head, searchers, .. } = wake_up;
        if lobby.head() != head || lobby.searchers.count() > searchers {
            return None;
        }
        let woken = line.wake_first(&lobby.searchers, &|a, b| self.compare_ranks(a, b))?;
        self.publish(line);
        Some(woken)
    }

    /// Shows a line's state to others, and unlocks it. Says whether the supply has just got its first sleeper.
    pub(super) fn publish(&self, line: Locked<'_>) -> bool {
        let Some((has_sleepers, others)) = self.waiters().show(&line) else { return false };
        if others == 1 {
            self.note_sleepers_apart(has_sleepers);
        }
        others == 0 && has_sleepers
    }

    /// The same, with the wake-ups that the change calls for in this `domain`. Says whether there were any.
    pub(super) fn publish_and_notify(&self, line: Locked<'_>, domain: usize) -> bool {
        if self.publish(line) {
            self.barrier();
            return self.notify_all();
        }
        self.notify(domain)
    }

    /// Whom to wake for the units of `domain`: a starving sleeper, or one of that domain, or else the nearest.
    fn next_wake_up(&self, domain: usize, has_added: bool) -> Option<WakeUp<'_>> {
        let waiters = self.waiters();
        if waiters.has_holds()
            && let Some((starving, _)) = waiters.lobbies().find(|(_, lobby)| lobby.head().starves)
            && let Some(wake_up) = self.wake_up_in(starving, Scope::All, has_added)
        {
            return Some(wake_up);
        }
        let nearest = self.nearest_sleepers(domain)?;
        if !self.is_partitioned() || self.has_ended() {
            return self.wake_up_in(nearest, Scope::All, has_added);
        } else if nearest == domain {
            let wake_up = self.wake_up_in(domain, Scope::Own, has_added);
            // A hold here may be for another domain's unit.
            let is_covered = has_added && !waiters.has_holds();
            if wake_up.is_some() || is_covered || waiters.sleeping_lobbies() == self.domains() {
                return wake_up;
            }
        }
        // A unit may have a hold in a third domain.
        let is_unheld = || !waiters.has_holds() || self.has_unheld();
        self.wake_up_in(nearest, Scope::OwnAndAwake, has_added).filter(|_| is_unheld())
    }

    /// That of the first sleeper of `domain`, if the `scope` has a unit for it that nothing covers.
    fn wake_up_in(&self, domain: usize, scope: Scope, has_added: bool) -> Option<WakeUp<'_>> {
        let (waiters, lobby) = (self.waiters(), self.waiters().lobby(domain)?);
        let wake_up =
            WakeUp { domain, lobby, searchers: self.searchers_of(lobby), head: lobby.head() };
        let (mut searchers, mut held) = (wake_up.searchers, wake_up.head.held as usize);
        for (other, lobby) in waiters.lobbies() {
            if other != domain && self.is_in_scope(other, scope) {
                searchers += self.searchers_of(lobby);
                held += lobby.head().held as usize;
            }
        }
        let demand = || Demand {
            searchers,
            held,
            withheld: if wake_up.head.is_urgent { 0 } else { self.headroom() },
            starves: wake_up.head.starves,
            has_added,
            is_saturated: self.is_saturated(),
            threads: waiters.threads(),
        };
        let wakes = self.has_ended()
            || match rules::wake(demand()) {
                Wake::Yes => true,
                Wake::IfMoreThan(covered) => self.has_more_than(covered, domain, scope),
                Wake::No => false,
            };
        wakes.then_some(wake_up)
    }

    /// Whether a domain `other` than the sleeper's is in the `scope`.
    fn is_in_scope(&self, other: usize, scope: Scope) -> bool {
        scope == Scope::All || scope == Scope::OwnAndAwake && !self.has_sleepers_in(other)
    }

    /// Whether the `scope` of a sleeper in `domain` has more than so many `units`.
    fn has_more_than(&self, units: usize, domain: usize, scope: Scope) -> bool {
        if scope == Scope::All {
            return self.count(None, units + 1) > units;
        }
        let others = self.others(domain).filter(|&other| self.is_in_scope(other, scope));
        let less = |left: usize, domain| left.checked_sub(self.count(Some(domain), left + 1));
        [domain].into_iter().chain(others).try_fold(units, less).is_none()
    }

    fn has_unheld(&self) -> bool {
        let held = self.waiters().lobbies().map(|(_, lobby)| lobby.head().held as usize).sum();
        self.has_more_than(held, 0, Scope::All)
    }

    /// The nearest domain to this one that has sleepers.
    fn nearest_sleepers(&self, domain: usize) -> Option<usize> {
        if self.has_sleepers_in(domain) {
            return Some(domain);
        }
        let others = self.others(domain).filter(|&other| self.has_sleepers_in(other));
        let topology = self.topology()?;
        others.min_by_key(|&other| topology.distance(domain, other))
    }

    fn has_sleepers_in(&self, domain: usize) -> bool {
        self.waiters().lobby(domain).is_some_and(|lobby| lobby.head().has_sleepers)
    }

    /// The lobby's searchers that can be counted on.
    pub(super) fn searchers_of(&self, lobby: &Lobby) -> usize {
        let count = lobby.searchers.count();
        if count == 0 || count >= SATURATED_SEARCHERS && self.is_saturated() {
            return count;
        }
        let now = now();
        self.review_saturation(now);
        if !self.is_saturated() {
            lobby.searchers.review(now);
        }
        lobby.searchers.count()
    }
}
