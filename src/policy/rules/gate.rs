//! When an adaptive queue relaxes, and how soon it tries to be exact again.

use crate::policy::tuning::{
    BRIEF_CLOSING, COLLISIONS_TO_OPEN, MOST_MISTAKES, OPERATIONS_PER_COLLISION,
};

/// Adds a collision to the recent `collisions`, after so many `calm` operations without one. It gives `None`
/// if that opens the gate.
pub fn count_collision(collisions: u64, calm: u64) -> Option<u64> {
    let collisions = collisions.saturating_sub(calm / OPERATIONS_PER_COLLISION) + 1;
    (collisions < COLLISIONS_TO_OPEN).then_some(collisions)
}

/// The mistaken closings in a row, when collisions open the gate. If it was still closing, it had been so for
/// this many operations.
pub fn count_mistake(mistakes: u8, closing_for: Option<u64>) -> u8 {
    match closing_for {
        Some(..BRIEF_CLOSING) => (mistakes + 1).min(MOST_MISTAKES),
        _ => 0,
    }
}
