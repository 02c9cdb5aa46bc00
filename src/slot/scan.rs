//! Going through the slots that may have items.

use std::ops::Range;

use super::roster::{Listed, Member, Roster};
use super::{Guard, Purpose, Slot, Slots};
use crate::key::Sealed;
use crate::seq::Hint;
use crate::sync::Wait;

/// It differs between two scans of the same domains if an item has moved meanwhile: the move is
/// counted in its target, which then is listed, or else has been unlisted.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Moves {
    arrivals: u64,
    unlistings: u64,
}

/// The listed slots of some domains. The table's first slots come first.
pub struct Scan<'a, K, V, N> {
    slots: &'a Slots<K, V, N>,
    domains: Range<usize>,
    members: Option<Listed<'a>>,
}

impl<'a, K: Sealed, V, N> Iterator for Scan<'a, K, V, N> {
    type Item = &'a Slot<K, V, N>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let member = self.members.as_mut().and_then(Listed::next).or_else(|| self.next_roster())?;
        Some(&self.slots[member.index])
    }
}

impl<K: Sealed, V, N> Scan<'_, K, V, N> {
    /// Goes on to the first member of a further domain.
    fn next_roster(&mut self) -> Option<Member> {
        loop {
            let members = self.members.insert(self.slots.roster(self.domains.next()?)?.listed());
            if let Some(member) = members.next() {
                return Some(member);
            }
        }
    }
}

#[inline(always)]
fn one_or_all(domain: Option<usize>) -> Range<usize> {
    domain.map_or(0..usize::MAX, |domain| domain..domain + 1)
}

impl<K: Sealed, V, N> Slots<K, V, N> {
    /// Every slot of the `domain`, or with `None` of the queue, that has had an item since the call.
    #[inline]
    pub fn listed(&self, domain: Option<usize>) -> Scan<'_, K, V, N> {
        Scan { slots: self, domains: one_or_all(domain), members: None }
    }

    /// A slot that has got an item must be listed before it is unlocked.
    #[inline]
    pub fn list(&self, guard: &Guard<'_, K, V, N>) {
        let entry = self.entry_of(guard.slot());
        if let Some(roster) = self.roster(entry.domain()) {
            roster.list(entry.position());
        }
    }

    /// Spares later scans the `slot`, if it is free and empty.
    #[cold]
    pub fn unlist(&self, slot: &Slot<K, V, N>) {
        let entry = self.entry_of(slot);
        if let Some(roster) = self.roster(entry.domain())
            && roster.can_unlist(entry.position())
            && let Some(guard) = slot.try_lock_uncounted(Purpose::Move)
            && guard.len() == 0
        {
            // The next push is then below the floor, and so lists it again.
            guard.post_best();
            roster.unlist(entry.position());
        }
    }

    /// Locks and unlocks every listed slot. A push that another thread makes then either is visible
    /// to the caller, or ends seeing what the caller did before.
    pub fn visit_listed<'a>(&'a self, mut visit: impl FnMut(Guard<'a, K, V, N>)) {
        // A slot that is added later is ordered after this.
        drop(self.registrar(Wait::Forever));
        (0..).map_while(|domain| self.roster(domain)).for_each(Roster::synchronize);
        self.listed(None).for_each(|slot| visit(slot.lock_to_search()));
    }

    /// Visits the listed slots for as long as `goes_on` says, and gives their moves if that is to the end.
    /// It is [`Self::listed`] as plain loops, which an empty pop spends most of its time in.
    #[inline(always)]
    fn tally(
        &self,
        domain: Option<usize>,
        mut goes_on: impl FnMut(&Slot<K, V, N>) -> bool,
    ) -> Option<Moves> {
        let mut moves = Moves::default();
        for domain in one_or_all(domain) {
            let Some(roster) = self.roster(domain) else { break };
            let mut members = roster.listed();
            for member in &mut members {
                let slot = &self[member.index];
                moves.arrivals = moves.arrivals.wrapping_add(slot.arrivals());
                if !goes_on(slot) {
                    return None;
                }
            }
            moves.unlistings = moves.unlistings.wrapping_add(members.unlistings);
        }
        Some(moves)
    }

    #[inline]
    pub fn moves(&self, domain: Option<usize>) -> Moves {
        self.tally(domain, |_| true).unwrap_or_default()
    }

    /// Counts the items of the `domain`, or of all, and may stop once it has `enough`. A lower count
    /// misses no item that stayed there for the whole call. It gives `None` if it might.
    ///
    /// An item that stays in one slot is counted. One that moves can slip past the scan, but only out of
    /// a slot that was not yet scanned, into one that was or that was not listed. Such a move is
    /// counted after its target's count was read, and before the second reading.
    pub fn try_count(&self, domain: Option<usize>, enough: usize) -> Option<usize> {
        let mut count = 0;
        let moves = self.tally(domain, |slot| {
            count += self.len_of(slot);
            count < enough
        });
        moves.is_none_or(|moves| moves == self.moves(domain)).then_some(count)
    }

    /// `true` only if no item stayed in the queue for the whole call.
    pub fn is_empty(&self) -> bool {
        self.try_count(None, 1) == Some(0)
    }

    /// [`Self::is_empty`] from the signs alone, which may go on showing items that have left.
    #[inline]
    pub fn signs_are_empty(&self) -> bool {
        let moves = self.tally(None, |slot| slot.sign.floor() == Hint::EMPTY);
        moves.is_some_and(|moves| moves == self.moves(None))
    }

    /// An estimate of the items in the `domain`, or in all.
    pub fn len(&self, domain: Option<usize>) -> usize {
        self.listed(domain).map(|slot| self.len_of(slot)).sum()
    }
}
