//! Whom to wake.
//!
//! A unit is *covered* by a searcher or a hold. For one that is not, a sleeper of its own domain is
//! woken. If that has none, any searcher or hold may cover it, or else the nearest sleeper is woken.
//!
//! No wake-up is lost, because whoever adds a unit or a sleeper, or takes a cover away, then passes a
//! fence and compares the two. The last of them to pass it sees what all the others did. One who adds a
//! unit may skip that while there are no sleepers, as the first sleeper goes through the supply's
//! barrier and serves every domain. One who finds a lobby locked may leave the wake-up to the holder, who
//! compares after it has unlocked.

use super::caller::Sleeper;
use super::lobby::{Lobby, Locked, Notice};
use super::searchers::now;
use super::supply::Supply;
use crate::sync::Ordering::SeqCst;
use crate::sync::fence;
use crate::sync::shield::PanicGuard;

/// In a flood no thread is woken while this many search, however long they take. Each that finds a
/// unit wakes the next.
const FLOOD_SEARCHERS: usize = 2;

/// A lobby whose first sleeper should be woken, as it was when that was decided.
struct Call<'a> {
    domain: usize,
    lobby: &'a Lobby,
    notice: Notice,
    searchers: usize,
}

/// The domains whose units and covers are compared.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Own,
    /// The sleeper's own, and those without sleepers.
    Unserved,
    All,
}

impl dyn Supply + '_ {
    /// Wakes as many waiters as the supply allows, in every domain. Says whether it woke any.
    #[cold]
    pub fn serve_all(&self) -> bool {
        fence(SeqCst);
        self.wake_everywhere()
    }

    /// The same for the units of one `domain`, and for its sleepers.
    pub(super) fn serve(&self, domain: usize) -> bool {
        fence(SeqCst);
        self.turns().has_sleepers() && (self.wake_for(domain, false) | self.serve_shift())
    }

    /// Serves one new unit. It is in `domain` if the supply is split, and otherwise best taken `near`
    /// that one. A waiter is woken even if a poller has taken the unit by now, so it learns that it starves.
    #[inline(never)]
    pub fn serve_one(&self, domain: usize, near: usize) {
        fence(SeqCst);
        self.wake_for(if domain == near || self.is_split() { domain } else { near }, true);
    }

    /// The same for any number of new units, in any domains.
    #[cold]
    pub fn serve_many(&self, near: usize) {
        fence(SeqCst);
        self.wake_for(near, true);
        self.wake_for(near, false);
        self.wake_everywhere();
    }

    /// Serves every domain if units have changed theirs. Says whether it woke any waiter.
    pub fn serve_shift(&self) -> bool {
        self.take_shift() && self.serve_all()
    }

    fn wake_everywhere(&self) -> bool {
        let sleeping = self.turns().lobbies().filter(|(_, lobby)| lobby.notice().has_sleepers);
        sleeping.fold(false, |has_woken, (domain, _)| self.wake_for(domain, false) | has_woken)
    }

    /// If the caller `has_added` one unit, all others are covered or are being served.
    fn wake_for(&self, domain: usize, mut has_added: bool) -> bool {
        // A key that panics in the line or in the barrier may be no party to this call.
        let _panics = PanicGuard::new();
        let mut has_woken = false;
        while let Some(call) = self.next_call(domain, has_added && !has_woken) {
            // One that starves may take another domain's unit, of which its lobby's holder knows nothing.
            let Call { lobby, notice: Notice { starves, .. }, .. } = call;
            let state = if starves { Some(lobby.lock()) } else { lobby.lock_or_delegate() };
            let Some(state) = state else { break };
            let answer = self.answer(state, &call);
            let is_delegate = lobby.take_delegation();
            let covers = answer.is_some_and(|(sleeper, covers)| {
                sleeper.into_iter().for_each(Sleeper::wake);
                has_woken = true;
                covers
            });
            if is_delegate {
                fence(SeqCst);
                has_added = false;
                has_woken |= call.domain != domain && self.wake_for(call.domain, false);
            } else if has_added && covers && !starves {
                break;
            }
        }
        has_woken
    }

    /// Counts the first sleeper as woken, unless another thread has seen to the lobby meanwhile. Gives
    /// what wakes it, and whether it covers a unit.
    fn answer(&self, mut state: Locked<'_>, call: &Call<'_>) -> Option<(Option<Sleeper>, bool)> {
        let &Call { lobby, notice, searchers, .. } = call;
        let is_unchanged = lobby.notice() == notice && lobby.searchers.count() <= searchers;
        let first = state.line.first().filter(|_| is_unchanged)?;
        let sleeper = state.wake(first, &lobby.searchers, &|a, b| self.order(a, b));
        let covers = state.line[first].covers();
        state.publish(self);
        Some((sleeper, covers))
    }

    fn next_call(&self, domain: usize, has_added: bool) -> Option<Call<'_>> {
        let turns = self.turns();
        if turns.has_holds()
            && let Some((own, _)) = turns.lobbies().find(|(_, lobby)| lobby.notice().starves)
            && let Some(call) = self.call(own, Scope::All, has_added)
        {
            return Some(call);
        }
        let nearest = self.nearest_sleepers(domain)?;
        if !self.is_split() || self.has_ended() {
            return self.call(nearest, Scope::All, has_added);
        } else if nearest == domain {
            let call = self.call(domain, Scope::Own, has_added);
            // A hold here may be for another domain's unit.
            let is_covered = has_added && !turns.has_holds();
            if call.is_some() || is_covered || turns.sleeping_lobbies() == self.domains() {
                return call;
            }
        }
        // A unit may have a hold in a third domain.
        let is_unheld = || !turns.has_holds() || self.has_unheld();
        self.call(nearest, Scope::Unserved, has_added).filter(|_| is_unheld())
    }

    fn has_unheld(&self) -> bool {
        let held: usize =
            self.turns().lobbies().map(|(_, lobby)| lobby.notice().held as usize).sum();
        self.count(None, held + 1) > held
    }

    pub(super) fn domains(&self) -> usize {
        self.topology().map_or(1, |topology| topology.domains().len())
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

    /// The other domains, in an order that differs for each.
    pub(super) fn others(&self, domain: usize) -> impl Iterator<Item = usize> + use<> {
        (domain + 1..self.domains()).chain(0..domain)
    }

    pub(super) fn has_sleepers_in(&self, domain: usize) -> bool {
        self.turns().lobby(domain).is_some_and(|lobby| lobby.notice().has_sleepers)
    }

    /// Calls the first sleeper of `domain` if the `scope` has a unit for it that nothing covers.
    fn call(&self, domain: usize, scope: Scope, has_added: bool) -> Option<Call<'_>> {
        let (turns, lobby) = (self.turns(), self.turns().lobby(domain)?);
        let is_in_scope = |other: usize| match scope {
            Scope::Own => other == domain,
            Scope::Unserved => other == domain || !self.has_sleepers_in(other),
            Scope::All => true,
        };
        let call =
            Call { domain, lobby, searchers: self.searchers_of(lobby), notice: lobby.notice() };
        let (mut searchers, mut held) = (call.searchers, call.notice.held as usize);
        for (_, lobby) in
            turns.lobbies().filter(|&(other, _)| other != domain && is_in_scope(other))
        {
            (searchers, held) =
                (searchers + self.searchers_of(lobby), held + lobby.notice().held as usize);
        }
        let searchers = if call.notice.starves { 0 } else { searchers };
        let covered = searchers + held + if call.notice.is_urgent { 0 } else { self.reserve() };
        let has_more = || match scope {
            Scope::All => self.count(None, covered + 1) > covered,
            _ => {
                let mut domains = [domain]
                    .into_iter()
                    .chain(self.others(domain))
                    .filter(|&other| is_in_scope(other));
                let less = |left: usize, other| left.checked_sub(self.count(Some(other), left + 1));
                domains.try_fold(covered, less).is_none()
            }
        };
        let is_wanted =
            || searchers < self.most_searchers() && (has_added && covered == 0 || has_more());
        (self.has_ended() || is_wanted()).then_some(call)
    }

    /// No further thread is woken while this many search. A burst thus wakes only as many as get to
    /// run before it is over.
    fn most_searchers(&self) -> usize {
        if self.is_flood() {
            FLOOD_SEARCHERS
        } else {
            (self.turns().threads as usize / 2).max(FLOOD_SEARCHERS)
        }
    }

    /// The lobby's searchers that can be counted on.
    pub(super) fn searchers_of(&self, lobby: &Lobby) -> usize {
        let count = lobby.searchers.count();
        if count == 0 || count >= FLOOD_SEARCHERS && self.is_flood() {
            return count;
        }
        let now = now();
        self.review_flood(now);
        if !self.is_flood() {
            lobby.searchers.review(now);
        }
        lobby.searchers.count()
    }
}
