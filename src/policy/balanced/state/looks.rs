//! What a cursor keeps from one look to the next.

use std::cell::Cell;

use crate::seq::Hint;

#[derive(Default)]
pub struct Looks {
    /// The position in the roster at which the next look begins. Looks go round the slots in turn, so that a
    /// lone cursor misses none for long.
    pub next: Cell<usize>,
    /// The last victim that was passive or far behind. Going round cannot keep up with a slot that has
    /// most of the best items.
    pub last_victim: Cell<Option<usize>>,
    /// The key that it compared active signs with at the last look.
    pub last_key: Cell<Option<Hint>>,
    /// Whether its last victim had over twice the items of its home, as when a thread joins a busy queue.
    /// The home's keys then lie far apart, so each pop out of turn is a large error.
    pub is_outsized: Cell<bool>,
}

impl Looks {
    pub fn start_at(&self, position: usize) {
        self.next.set(position);
        self.last_victim.set(None);
        self.last_key.set(None);
    }
}
