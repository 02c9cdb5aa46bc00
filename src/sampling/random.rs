//! The paper's sampling: push to a random slot, and pop from the better of two.

use super::{Cursor, Sampler};
use crate::key::Sealed;
use crate::seq::Hint;
use crate::slot::Guard;
use crate::sync::Backoff;

/// The most slots that a pop can compare.
pub const MAX_CHOICES: usize = 8;
/// Failures in a row before backing off. With two slots a thread that is rare, so the paper's
/// algorithm runs as written; with fewer slots than threads it is common.
const EAGER_TRIES: usize = if cfg!(loom) { 1 } else { 8 };

/// The slots that a sticky cursor keeps using, and for how many more operations.
#[derive(Default)]
pub struct Draws {
    push_slot: usize,
    pushes_left: u32,
    candidates: [usize; MAX_CHOICES],
    pops_left: u32,
}

impl<K: Sealed, V> Sampler<K, V> {
    pub(super) fn draw_for_push(&self, cursor: &Cursor) -> Guard<'_, K, V> {
        self.locality.follow(cursor);
        let (mut draws, backoff) = (cursor.draws.borrow_mut(), Backoff::default());
        loop {
            for _ in 0..EAGER_TRIES {
                if draws.pushes_left == 0 {
                    draws.push_slot = cursor.pick(0..self.slots.count());
                    draws.pushes_left = self.tuning.stickiness;
                }
                if let Some(guard) = self.slots[draws.push_slot].try_lock() {
                    draws.pushes_left -= 1;
                    return guard;
                }
                draws.pushes_left = 0;
            }
            backoff.wait::<K>();
        }
    }

    /// Draws until it has an item, and after as many draws as there are slots looks at them all.
    pub(super) fn draw_for_pop(&self, cursor: &Cursor) -> Option<Guard<'_, K, V>> {
        self.locality.follow(cursor);
        let (all, choices) = (0..self.slots.count(), self.tuning.choices as usize);
        for _ in 0..all.len().div_ceil(choices) {
            let mut draws = cursor.draws.borrow_mut();
            if draws.pops_left == 0 {
                draws.candidates[..choices].fill_with(|| self.draw_unlocked(cursor));
                draws.pops_left = self.tuning.stickiness;
            }
            let mins = draws.candidates[..choices].iter().map(|&i| (self.slots[i].min(), i));
            let (min, best) = mins.min_by_key(|&(min, _)| min)?;
            let pops_left = std::mem::take(&mut draws.pops_left);
            // An unlock may run the user's code, which must not find the cursor borrowed.
            drop(draws);
            if min == Hint::EMPTY {
                self.note_empty_probe(cursor);
            } else if let Some(guard) = self.lock_occupied(best, 0) {
                cursor.draws.borrow_mut().pops_left = pops_left - 1;
                return Some(guard);
            }
        }
        self.lock_occupied(self.best_unlocked(all)?, 0)
    }

    #[inline]
    fn draw_unlocked(&self, cursor: &Cursor) -> usize {
        let draw = || cursor.pick(0..self.slots.count());
        let mut draws = std::iter::repeat_with(draw).take(EAGER_TRIES);
        draws.find(|&index| !self.slots[index].is_locked()).unwrap_or_else(draw)
    }

    /// Counts a choice that found no item. The count goes to a slot that depends on the cursor, so
    /// that pollers of an empty queue do not fight over one line.
    pub(super) fn note_empty_probe(&self, cursor: &Cursor) {
        let slot = &self.slots[cursor.id as usize % self.slots.count()];
        slot.count(&slot.counts.empty_probes);
    }
}
