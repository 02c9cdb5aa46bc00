//! What a line's waiters are ordered by. It is kept beside the line, so that the line need not know its type.

use std::cmp::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::register::{Register, Ticket};

pub struct Ranks<R>(Mutex<Register<R>>);

/// Where a waiter's rank is: in the [`Ranks`], or with the waiter if there was no memory for it there.
pub type Stored<R> = Result<Ticket, R>;

impl<R> Ranks<R> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    pub fn store(&self, rank: R) -> Stored<R> {
        self.lock().insert(rank)
    }

    /// The waiter has left the line.
    pub fn take(&self, stored: Stored<R>) -> R {
        stored.map_or_else(|rank| rank, |ticket| self.lock().remove(ticket))
    }

    pub fn compare(&self, a: Ticket, b: Ticket, order: impl Fn(&R, &R) -> Ordering) -> Ordering {
        let ranks = self.lock();
        order(&ranks[a], &ranks[b])
    }

    fn lock(&self) -> MutexGuard<'_, Register<R>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
