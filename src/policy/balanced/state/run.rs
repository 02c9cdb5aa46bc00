//! The pops that a cursor makes at home between two looks.

use std::cell::Cell;

use crate::policy::rules::run::{self, Load, Stride};
use crate::policy::tuning::{PENALTY_PER_POP, URGENT_RUNS};

#[derive(Default)]
pub struct Run {
    /// The pops that are left.
    left: Cell<u32>,
    /// The pops that the run makes at home in all.
    length: Cell<u32>,
    /// As in a [`run::Next`].
    penalty: Cell<u32>,
    slack: Cell<usize>,
    is_long: Cell<bool>,
    is_contended: Cell<bool>,
    /// A contended run is over soon enough anyway, and so is one batch.
    ignores_alerts: Cell<bool>,
    /// How many items the cursor pops at a time, if that is more than one.
    batch: Cell<u32>,
    /// The runs since the cursor's last urgent push, unless that was long ago.
    since_urgent_push: Cell<Option<u32>>,
}

impl Run {
    /// Begins a run in a queue of so many `slots`, and says how many pops the last one made at home.
    #[inline]
    pub fn restart(&self, calm: Stride, load: Load, slots: usize) -> usize {
        let next = run::next(calm, load, self.batch.get(), self.penalty.get());
        self.penalty.set(next.penalty);
        self.slack.set(next.slack);
        self.is_long.set(next.is_long);
        self.is_contended.set(matches!(load, Load::Contended { .. }));
        self.ignores_alerts.set(self.is_contended());
        let runs = self.since_urgent_push.get().map(|runs| runs + 1);
        self.since_urgent_push.set(runs.filter(|&runs| runs as usize <= URGENT_RUNS * slots));
        self.length.replace(next.length).saturating_sub(self.left.replace(next.length)) as usize
    }

    /// Notes an urgent push, and says whether there has been another lately.
    pub fn note_urgent_push(&self) -> bool {
        self.since_urgent_push.replace(Some(0)).is_some()
    }

    #[inline(always)]
    pub fn goes_on(&self) -> bool {
        self.left.get() > 0
    }

    /// Counts a pop of a run that [`Self::goes_on`].
    #[inline(always)]
    pub fn step(&self) {
        self.left.set(self.left.get() - 1);
    }

    #[inline(always)]
    pub fn spend(&self, pops: u32) {
        self.left.set(self.left.get().saturating_sub(pops));
    }

    #[inline]
    pub fn note_pop_elsewhere(&self) {
        self.length.set(self.length.get().saturating_sub(1));
    }

    /// Has the run last for a batch of so many `items`, whatever alerts there are.
    pub fn cover_batch(&self, items: usize) {
        if !self.is_contended() {
            let pops = items.min(3 * self.slack()) as u32;
            self.left.set(pops);
            self.length.set(pops);
            self.ignores_alerts.set(true);
        }
    }

    #[inline]
    pub fn lengthen_among_ties(&self) {
        self.lengthen_to(run::length_among_ties(self.length.get(), self.penalty.get()));
    }

    /// Gives the run at least so many `pops`. Alerts cannot wait for a longer one to end.
    #[inline]
    pub fn lengthen_to(&self, pops: u32) {
        if let more @ 1.. = pops.saturating_sub(self.length.get()) {
            self.left.set(self.left.get() + more);
            self.length.set(pops);
            self.ignores_alerts.set(false);
        }
    }

    /// Ends the run after at most this many more pops.
    #[inline]
    pub fn end_within(&self, pops: usize) {
        let cut = self.left.get().saturating_sub(pops as u32);
        self.spend(cut);
        self.length.set(self.length.get().saturating_sub(cut));
    }

    /// Shortens later runs by half a pop for each of so many `items`, by which a victim was too far ahead.
    #[inline]
    pub fn penalize(&self, items: usize) {
        self.penalty.set(self.penalty.get().saturating_add(items as u32 * PENALTY_PER_POP / 2));
    }

    /// A cursor that pops this many `items` at a time need keep no closer step than that.
    pub fn set_batch(&self, items: u32) {
        self.batch.set(items);
    }

    #[inline]
    pub fn slack(&self) -> usize {
        self.slack.get()
    }

    #[inline]
    pub fn left(&self) -> u32 {
        self.left.get()
    }

    #[inline]
    pub fn length(&self) -> u32 {
        self.length.get()
    }

    #[inline]
    pub fn is_long(&self) -> bool {
        self.is_long.get()
    }

    #[inline(always)]
    pub fn is_contended(&self) -> bool {
        self.is_contended.get()
    }

    #[inline(always)]
    pub fn ignores_alerts(&self) -> bool {
        self.ignores_alerts.get()
    }
}
