//! Which slot a cursor takes for its home.
//!
//! It is one that a dropped cursor has left, or a new one, or past the domain's limit a shared one. So the
//! slots follow the threads that there are, and no cursor can turn another out of its home.

/// A domain's slots, as a cursor without a home finds them.
#[derive(Clone, Copy)]
pub struct Homes {
    /// How many there are, and how many there may be.
    pub count: usize,
    pub limit: usize,
    /// The fewest owners that one has, and its index.
    pub least_shared: Option<(usize, usize)>,
    /// One whose owners take turns on the cursor's CPU, and so would never meet it there.
    pub on_this_cpu: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    Slot(usize),
    /// If there is no memory for it, the least shared will do.
    New,
    /// Any of them.
    Random,
}

/// A cursor `has_met_owner` if it has left a home at which it had to compete.
pub fn choose(homes: Homes, has_met_owner: bool) -> Choice {
    match (homes.on_this_cpu, homes.least_shared) {
        (Some(index), _) | (None, Some((0, index))) => Choice::Slot(index),
        _ if homes.count < homes.limit => Choice::New,
        (_, Some((_, index))) if !has_met_owner => Choice::Slot(index),
        // Owners may be idle, so their number says little about where there is no competition.
        _ => Choice::Random,
    }
}
