//! Putting off the next look, where it would find nothing.

use super::Pop;
use super::look::Own;
use crate::key::Sealed;
use crate::seq::Hint;
use crate::slot::{Guard, Reading};

/// The slots of one consumer and one busy producer. A cursor can afford to read all their signs.
const FEW_SLOTS: usize = 3;
/// The pops of a run in which no other slot has a better key. With more, a home would seldom have so
/// many of the best.
const CLEAR_POPS: usize = 24;

impl<K: Sealed, V> Pop<'_, '_, K, V> {
    /// Follows a look that has found no victim. Many calm cursors need all their looks, to find the
    /// slot whose equal keys are oldest.
    #[inline]
    pub(super) fn put_off_look(&self, own: &Own, home: &mut Guard<'_, K, V>) {
        let is_small = self.listed <= FEW_SLOTS && !self.layout.has_domains();
        if is_small || self.cursor.worker.run.is_contended() {
            self.lengthen_run(own, home, is_small);
        }
    }

    #[inline(never)]
    fn lengthen_run(&self, own: &Own, home: &mut Guard<'_, K, V>, is_small: bool) {
        let (run, is_alerted) = (&self.cursor.worker.run, self.alerts.any());
        if is_alerted && run.is_contended() {
            return;
        }
        if is_small && let Some(least) = self.least_passive_key() {
            // A passive sign shows the best key, and a push before that raises an alert.
            if home.exact_hint(CLEAR_POPS).is_some_and(|last| last < least) {
                run.lengthen_to(CLEAR_POPS as u32);
            }
        } else if !is_alerted
            && !own.is_thin
            && home.exact_hint(run.slack()) == Some(own.second)
            && self.last_sign().is_some_and(|sign| sign.is_active && sign.key == own.second)
        {
            // Neither of two slots at one key can get ahead of the other while that key lasts.
            run.lengthen_among_ties();
        }
    }

    /// The best key that the other slots show, unless one of them is active.
    fn least_passive_key(&self) -> Option<Hint> {
        let mut least = Hint::EMPTY;
        for member in self.roster.listed().filter(|member| member.index != self.home.index()) {
            match self.slots[member.index].sign.read() {
                Some(sign) if sign.is_active => return None,
                Some(sign) => least = least.min(sign.key),
                None => {}
            }
        }
        Some(least)
    }

    fn last_sign(&self) -> Option<Reading> {
        let member = self.roster.round(self.cursor.worker.round.last()?).next()?;
        self.slots[member.index].sign.read().filter(|_| member.index != self.home.index())
    }
}
