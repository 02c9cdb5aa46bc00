//! When a cursor visits the other domains, and which of their items it takes.

use crate::policy::tuning::{
    HELPERS_SHARE, HELPERS_SURPLUS, LEAD_PER_CURSOR, LEAST_LEAD, LONGEST_PERIOD, MAX_SLACK,
    POPS_PER_VISIT, SHORTEST_PERIOD,
};

/// How a domain is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Its cursors have stopped popping, or it has none.
    Stalled,
    Normal,
    /// It lives partly on the items of others.
    Helping,
}

/// Whether it is time for one of a domain's `cursors` to visit, after so many `pops`. Many `imports` bring
/// that forward, so that its domain soon knows of them.
pub fn is_due(pops: u32, imports: u32, cursors: u32) -> bool {
    pops >= (POPS_PER_VISIT * cursors).clamp(SHORTEST_PERIOD, LONGEST_PERIOD)
        || imports >= LEAST_LEAD as u32
}

/// The items by which another domain may be behind one with so many `cursors`.
fn allowed_lead(cursors: usize) -> usize {
    (LEAD_PER_CURSOR * cursors).max(LEAST_LEAD)
}

/// How much a domain has lately depended on others. It helps while its `level` is above the `threshold`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dependence {
    pub level: u32,
    pub threshold: u32,
}

/// That of a domain with so many `cursors`, after so many `imports` and `pops` at this `level`.
pub fn dependence(level: u32, imports: u32, pops: u32, cursors: usize) -> Dependence {
    let threshold = HELPERS_SHARE * (HELPERS_SURPLUS + 2 * allowed_lead(cursors) as u32);
    let level = (level + HELPERS_SHARE * imports).saturating_sub(pops).min(2 * threshold);
    Dependence { level, threshold }
}

/// Whether a helper looks at the slots of a domain with this `status`. Helpers do not help each other, so
/// items cross in one direction only. One that `keeps_near` helps only where nobody else would.
pub fn may_help(status: Status, keeps_near: bool) -> bool {
    match status {
        Status::Stalled => true,
        Status::Normal => !keeps_near,
        Status::Helping => false,
    }
}

/// What a visitor sees with its own slot and one of another domain locked.
#[derive(Clone, Copy)]
pub struct Comparison {
    /// The other's items that come before its own first, up to `MAX_SLACK`.
    pub lead: usize,
    /// Whether the lead may be longer than that.
    pub is_open_ended: bool,
    /// Whether their first keys are equal, and the other's items are clearly older.
    pub wins_tie: bool,
    pub is_stalled: bool,
    /// If nobody pops from the other slot: how many such slots its domain has.
    pub producers: Option<usize>,
    /// How many cursors pop in the visitor's domain.
    pub cursors: usize,
    /// These three are of the visitor's run.
    pub slack: usize,
    pub is_contended: bool,
    pub is_long: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Import {
    /// How many items should move.
    pub items: usize,
    /// Whether the other domain is too far behind to go on helping anybody.
    pub ends_help: bool,
    /// Whether the cursors of all other domains should come too.
    pub alerts: bool,
}

/// `None` if the items stay where they are.
pub fn plan(seen: &Comparison) -> Option<Import> {
    let &Comparison { lead, is_open_ended, is_stalled, slack, .. } = seen;
    let (tolerated, is_active) = (tolerance(seen), seen.producers.is_none());
    if lead <= tolerated && !is_open_ended && !seen.wins_tie {
        return None;
    }
    // In contended or long runs an open-ended lead is common.
    let is_common = seen.is_contended || is_active && seen.is_long;
    Some(Import {
        // Each item that moves takes two off the lead, which is left at half the tolerance.
        items: (lead - tolerated.min(lead) / 2).div_ceil(2),
        // A helper's batches are ahead of everything, so a short lead of an active slot says nothing.
        ends_help: is_open_ended || !is_active || lead > 3 * slack,
        alerts: lead > 1 && (is_stalled || is_open_ended && !is_common),
    })
}

/// How many of a slot's items may come before a visitor's own. A domain's lead is shared among its producers,
/// if the slot is one of theirs, and otherwise among its cursors, which drift apart by the slack in any case.
fn tolerance(seen: &Comparison) -> usize {
    let lead = allowed_lead(seen.cursors);
    let share = match seen.producers {
        _ if seen.is_stalled => 0,
        Some(producers) => lead.div_ceil(producers.max(1)),
        None => (lead / seen.cursors.max(1)).max(seen.slack),
    };
    share.min(MAX_SLACK * 3 / 4)
}
