//! The ranks of a line's waiters. They are kept beside the line, so that it need not know their type.

use std::cmp::Ordering;
use std::sync::{Mutex, PoisonError};

use super::line::{KEPT_SEATS, Ticket};

/// It is used only under its line's lock, so nobody ever waits for its own.
pub struct Ranks<R>(Mutex<Seats<R>>);

struct Seats<R> {
    /// By ticket.
    ranks: Vec<Option<R>>,
    taken: usize,
}

impl<R> Ranks<R> {
    pub fn new() -> Self {
        Self(Mutex::new(Seats { ranks: Vec::new(), taken: 0 }))
    }

    /// Takes the `rank` of a waiter that joins the line, or gives it back to one that has none. It
    /// says `false` if there is no memory for the first.
    pub fn trade(&self, ticket: Ticket, rank: &mut Option<R>) -> bool {
        let Seats { ranks, taken } = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        while ranks.len() <= ticket.index() {
            if ranks.try_reserve(1).is_err() {
                return false;
            }
            ranks.push(None);
        }
        std::mem::swap(&mut ranks[ticket.index()], rank);
        *taken = if rank.is_none() { *taken + 1 } else { *taken - 1 };
        if *taken == 0 && ranks.len() > KEPT_SEATS {
            *ranks = Vec::new();
        }
        true
    }

    /// Compares two waiters that are in the line.
    pub fn compare(&self, a: Ticket, b: Ticket, order: impl Fn(&R, &R) -> Ordering) -> Ordering {
        let Seats { ranks, .. } = &*self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let rank = |ticket: Ticket| ranks[ticket.index()].as_ref().expect("a waiter has a rank");
        order(rank(a), rank(b))
    }
}
