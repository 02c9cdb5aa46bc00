//! What a thief does about a victim's lock, and how many items it takes.

use super::look::{Crowd, HomeKeys, Seen};
use crate::key::Sealed;
use crate::policy::tuning::{LEAST_CONTENDED_BATCH, MAX_SLACK, MOST_MOVED, OUTSIZED};

/// What to do about a victim that is locked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfHeld {
    /// The order then outlasts the holder's preemption.
    Wait,
    /// Watch its sign for a moment, as its owner may catch up unaided.
    GiveGrace,
    /// Choose again, but now and then wait.
    PassBy,
}

/// Only a thief that `may_pass` ever gives up at once. That is a contended one, as a queue of those would keep
/// the victim's owner out.
pub fn if_held<K: Sealed>(sign: Seen, home: &HomeKeys, may_pass: bool) -> IfHeld {
    // A sign cannot show progress while the keys differ only beyond their summaries.
    let shows_progress = !home.is_thin && (K::EXACT_INSIDE || sign.key != home.second);
    match sign.is_active {
        _ if !may_pass || sign.is_stale => IfHeld::Wait,
        true if shows_progress => IfHeld::GiveGrace,
        true => IfHeld::Wait,
        false => IfHeld::PassBy,
    }
}

/// Whether a victim has far more items than a home that has some.
#[inline]
pub fn is_outsized(home_len: usize, victim_len: usize) -> bool {
    home_len > 0 && victim_len > OUTSIZED * (home_len + MOST_MOVED)
}

/// What a thief sees with both slots locked.
#[derive(Clone, Copy)]
pub struct Theft {
    /// The victim's items that come before the home's, from 1 to `MAX_SLACK`.
    pub lead: usize,
    pub home_len: usize,
    pub victim_len: usize,
    pub is_victim_active: bool,
    pub is_victim_contended: bool,
    /// These three are of the thief's run.
    pub slack: usize,
    pub is_contended: bool,
    pub is_long: bool,
    /// Whether the thief lives on a producer's items, on a machine of several domains.
    pub is_consumer: bool,
    pub crowd: Crowd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Steal {
    /// How many items should move.
    pub items: usize,
    /// The part of the lead that shortens the thief's later runs.
    pub excess: usize,
    /// Whether the victim is behind for a reason and not by chance, so that the next look should come back.
    pub returns: bool,
    /// Whether other threads should come too.
    pub alerts: bool,
    /// Whether the thief looks again once it has popped these items.
    pub ends_run: bool,
}

#[inline]
pub fn plan(theft: &Theft) -> Steal {
    let &Theft { lead, home_len, victim_len, is_victim_active, slack, is_long, .. } = theft;
    let is_far = lead == MAX_SLACK;
    let returns = is_far || !is_victim_active;
    if home_len == 0 {
        let items = batch(theft).min(victim_len.div_ceil(2));
        return Steal { items, excess: 0, returns, alerts: is_far, ends_run: false };
    }
    let items = match lead {
        _ if !is_victim_active => batch(theft),
        MAX_SLACK if is_long => MAX_SLACK,
        // Each item that moves takes two off the lead. Part of the lead is chance, and is left to chance.
        _ => (lead * 3 + 2) / 8,
    };
    let excess = lead.saturating_sub(if is_victim_active { slack * 3 / 4 } else { 0 });
    // In contended or long runs far leads are common, and alerts would have all threads chase them.
    let is_common = (theft.is_contended || is_long) && !is_outsized(home_len, victim_len);
    Steal { items, excess, returns, alerts: is_far && !is_common, ends_run: is_far }
}

/// How many items to take from a slot that lives on steals. A batch is hidden from the other threads that pop,
/// so it shrinks with their number. A lone thief spoils no order by taking many.
fn batch(theft: &Theft) -> usize {
    let &Theft { victim_len, slack, crowd, .. } = theft;
    // All batches together may hide two thirds of the slack for each slot.
    let hidden = slack * crowd.occupied * 2 / 3;
    let rivals = crowd.active.max(crowd.other_domains_pop.into());
    let share = hidden.checked_div(rivals).unwrap_or(usize::MAX);
    if theft.is_victim_contended {
        // Beyond an eighth, the backlog would move to the thief, and each item be sorted twice.
        share.clamp(LEAST_CONTENDED_BATCH, (victim_len / 8).clamp(MOST_MOVED, 4 * MOST_MOVED))
    } else if theft.is_consumer {
        // Lines cross a machine of several domains slowly, so some order is traded for fewer steals.
        share.clamp(slack + 2, MOST_MOVED)
    } else {
        share.clamp(2, MOST_MOVED)
    }
}
