//! The paper's policy: push to a random slot, and pop from the better of two.

use super::attempt::Attempt;
use super::cursor::Cursor;
use super::fallback::{count_empty_probe, lock_any};
use super::notes::{Guard, Slots};
use super::tuning::{EAGER_TRIES, Tuning};
use crate::key::Sealed;
use crate::seq::Hint;
use crate::slot::Purpose;
use crate::sync::Backoff;

pub struct Paper {
    choices: usize,
    stickiness: u32,
}

impl Paper {
    pub fn new(tuning: Tuning) -> Self {
        Self { choices: tuning.choices as usize, stickiness: tuning.stickiness }
    }

    #[inline(always)]
    pub fn lock_for_push<'a, K: Sealed, V>(
        &self,
        slots: &'a Slots<K, V>,
        cursor: &Cursor,
    ) -> Guard<'a, K, V> {
        let (all, draws, backoff) = (slots.entries(), &cursor.draws, Backoff::default());
        loop {
            for _ in 0..EAGER_TRIES {
                let left = draws.pushes_left.take().checked_sub(1).unwrap_or_else(|| {
                    draws.push_slot.set(cursor.below(all.len()) as u32);
                    self.stickiness - 1
                });
                let slot = all[draws.push_slot.get() as usize].slot();
                if let Some(guard) = slot.try_lock(Purpose::Push) {
                    draws.pushes_left.set(left);
                    return guard;
                }
            }
            backoff.wait();
        }
    }

    /// Draws until it has an item, and after as many draws as there are slots looks at them all.
    #[inline(never)]
    pub fn lock_for_pop<'a, K: Sealed, V>(
        &self,
        slots: &'a Slots<K, V>,
        cursor: &Cursor,
        attempt: Attempt,
    ) -> Option<Guard<'a, K, V>> {
        let (all, draws) = (slots.entries(), &cursor.draws);
        let candidates = &draws.candidates[..self.choices];
        let draw = || cursor.below(all.len());
        let draw_unlocked = || {
            for _ in 0..EAGER_TRIES {
                let index = draw();
                if !all[index].slot().is_held() {
                    return index;
                }
            }
            draw()
        };
        let mut unseen = all.len();
        while unseen > 0 {
            unseen = unseen.saturating_sub(self.choices);
            let left = draws.pops_left.take().checked_sub(1).unwrap_or_else(|| {
                for candidate in candidates {
                    candidate.set(draw_unlocked() as u32);
                }
                self.stickiness - 1
            });
            let mut lowest = None;
            for index in candidates {
                let slot = all[index.get() as usize].slot();
                let floor = slot.floor();
                if lowest.is_none_or(|(min, _)| floor < min) {
                    lowest = Some((floor, slot));
                }
            }
            let (min, best) = lowest?;
            if min == Hint::EMPTY {
                count_empty_probe(slots, cursor);
            } else if let Some(guard) = best.try_lock(Purpose::Pop)
                && guard.len() > 0
            {
                draws.pops_left.set(left);
                return Some(guard);
            }
        }
        lock_any(slots, None, attempt)
    }
}
