//! What a cursor makes of the signs of other slots.

use crate::key::Sealed;
use crate::policy::tuning::{MAX_SLACK, MOST_EXTRA_CHOICES, THIN_CHOICES};
use crate::seq::Hint;

/// What the sign of a slot with items shows.
#[derive(Clone, Copy)]
pub struct Seen {
    /// No key in the slot has a smaller hint.
    pub floor: Hint,
    /// A cursor whose best keys lie beyond this should take items from the slot.
    pub key: Hint,
    /// Whether a cursor pops from the slot as its home. The key is then some way behind the best.
    pub is_active: bool,
    /// Whether it is active, but that cursor seems to have stopped.
    pub is_stale: bool,
    /// Whether its owners have only ever pushed.
    pub is_producer: bool,
}

/// What a cursor has at home, to compare signs with.
#[derive(Clone, Copy)]
pub struct HomeKeys {
    /// For passive signs.
    pub best: Hint,
    /// For active signs. It is the second key, as the best has often just been pushed.
    pub second: Hint,
    /// Whether the home has few items, or has been left to thieves. Its keys then say little.
    pub is_thin: bool,
}

impl HomeKeys {
    pub const NONE: Self = Self { best: Hint::EMPTY, second: Hint::EMPTY, is_thin: true };

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.best == Hint::EMPTY
    }
}

/// Where the home's second key was when the others' signs were posted, given where it is `now` and where it
/// was at the `last` look.
///
/// A sign is half a run old on average. Going back a whole run widens a `slack` that cannot be shown any
/// further.
#[inline]
pub fn backdate(now: Hint, last: Hint, slack: usize) -> Hint {
    let share = if slack == MAX_SLACK { 1 } else { 2 };
    Hint(now.0 - now.0.saturating_sub(last.0) / share)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Steal,
    /// The keys are equal, so the slots' ages decide.
    StealIfOlder,
    Leave,
}

/// Whether the slot with this `sign` is worth a lock to a cursor that `is_contended`, or is not.
#[inline]
pub fn judge<K: Sealed>(sign: Seen, home: &HomeKeys, is_contended: bool) -> Verdict {
    let key = if sign.is_active { home.second } else { home.best };
    if sign.is_stale || sign.key < key || sign.key == key && key.may_hide_order::<K>() {
        Verdict::Steal
    } else if sign.key == key && !(home.is_thin && is_contended) {
        // A contended consumer finishes its batch first, or it would pop older ties one by one.
        Verdict::StealIfOlder
    } else {
        Verdict::Leave
    }
}

/// Of two slots that are worth a lock, the one with the lower rank goes first. A stale sign may hide anything.
#[inline(always)]
pub fn rank(sign: Seen) -> (bool, Hint) {
    (!sign.is_stale, sign.key)
}

/// The other slots, as far as a cursor can tell.
#[derive(Clone, Copy)]
pub struct Crowd {
    /// The slots of its domain that hold items, its home included.
    pub occupied: usize,
    /// The other slots there at which a cursor pops.
    pub active: usize,
    pub other_domains_pop: bool,
}

/// How many more slots than usual a calm cursor looks at, if its home `is_thin` or is not.
#[inline]
pub fn extra_choices(crowd: Crowd, is_thin: bool) -> usize {
    // A few consumers must get round all their producers as soon as many would.
    let share = crowd.occupied / (crowd.active + 1);
    let is_alone = crowd.active == 0 && !crowd.other_domains_pop;
    let for_producers = if is_alone { 0 } else { 2 * share.saturating_sub(2) };
    for_producers.min(MOST_EXTRA_CHOICES).max(if is_thin { THIN_CHOICES } else { 0 })
}
