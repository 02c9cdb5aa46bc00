//! Putting off the next look, where it would find nothing.

use super::search::Search;
use crate::key::Sealed;
use crate::policy::notes::Guard;
use crate::policy::rules::look::{HomeKeys, Seen};
use crate::policy::tuning::{FEW_SLOTS, UNRIVALLED_RUN};
use crate::seq::Hint;

impl<K: Sealed, V> Search<'_, '_, K, V> {
    /// Follows a look that has found no victim. Many calm cursors need all their looks, to find the slot whose
    /// equal keys are oldest.
    #[inline]
    pub(super) fn put_off_look(&self, keys: &HomeKeys, home: &mut Guard<'_, K, V>) {
        let is_small = self.listed <= FEW_SLOTS && !self.layout.has_domains();
        if is_small || self.cursor.run.is_contended() {
            self.lengthen_run(keys, home, is_small);
        }
    }

    #[inline(never)]
    fn lengthen_run(&self, keys: &HomeKeys, home: &mut Guard<'_, K, V>, is_small: bool) {
        let (run, is_alerted) = (&self.cursor.run, self.alerts.any());
        if is_alerted && run.is_contended() {
            return;
        }
        if is_small && let Some(least) = self.least_passive_key() {
            // A passive sign shows the best key, and a push before that raises an alert.
            if home.exact_hint(UNRIVALLED_RUN).is_some_and(|last| last < least) {
                run.lengthen_to(UNRIVALLED_RUN as u32);
            }
        } else if !is_alerted
            && !keys.is_thin
            && home.exact_hint(run.slack()) == Some(keys.second)
            && self.last_sign().is_some_and(|sign| sign.is_active && sign.key == keys.second)
        {
            run.lengthen_among_ties();
        }
    }

    /// The best key that the other slots show, unless one of them is active.
    fn least_passive_key(&self) -> Option<Hint> {
        let mut least = Hint::EMPTY;
        for member in self.roster.listed().filter(|member| member.index != self.home.index()) {
            match self.slots[member.index].look() {
                Some(sign) if sign.is_active => return None,
                Some(sign) => least = least.min(sign.key),
                None => {}
            }
        }
        Some(least)
    }

    /// That of the slot which was looked at last.
    fn last_sign(&self) -> Option<Seen> {
        let member = self.roster.round(self.cursor.looks.next.get().checked_sub(1)?).next()?;
        self.slots[member.index].look().filter(|_| member.index != self.home.index())
    }
}
