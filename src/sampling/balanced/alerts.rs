//! How urgent items are found at once, whoever pushed them.
//!
//! While there are *alerts*, each pop compares its home with some of those slots. A contended cursor
//! does so only at its looks. The slots of producers keep theirs for as long as they feed others.

use std::cell::Cell;

use super::Pop;
use super::look::{Own, Victim};
use crate::key::Sealed;
use crate::observe::{self, Part};
use crate::sampling::Cursor;
use crate::slot::{Guard, Slot};
use crate::sync::Ordering::Relaxed;
use crate::sync::Purpose;
use crate::sync::advisory::{AtomicU32, AtomicU64};

/// The most alerts that one pop answers. More would choose better among many producers, at a cache
/// miss each.
const ANSWERED: usize = 2;
/// One answer in this many checks whether the alert is still needed. Every thread pays a cache miss
/// for each change, so alerts must not come and go with each item.
const CLEARING_ODDS: usize = 16;
/// A cursor's urgent pushes are usual if they come within this many runs for each slot. With fewer,
/// alerts would be up most of the time.
const USUAL_WITHIN: usize = 4;
/// A summons outlasts this many dismissals, and so the batch that a cursor takes for it.
const LIVES: u32 = 4;

/// What ends the runs of one domain's cursors.
#[derive(Default)]
#[repr(align(64))]
pub struct Alerts {
    /// A bit for each slot, by its position in the roster. Positions that differ by 64 share one.
    bits: AtomicU64,
    /// 0, or a slot that every choice should consider: one more than its index, above its further lives.
    /// This policy only stops for it.
    summons: AtomicU32,
}

impl Alerts {
    #[inline(always)]
    fn bits(&self) -> u64 {
        observe::read(Part::Alerts, &self.bits, 1);
        self.bits.load(Relaxed)
    }

    #[inline(always)]
    pub fn any(&self) -> bool {
        self.bits() | u64::from(self.summons.load(Relaxed)) != 0
    }

    pub fn count(&self) -> usize {
        self.bits().count_ones() as usize
    }

    pub fn raise(&self, position: usize) {
        if self.bits() & 1 << (position % 64) == 0 {
            observe::update(Part::Alerts, self);
            self.bits.fetch_or(1 << (position % 64), Relaxed);
        }
    }

    fn clear(&self, bit: usize) {
        observe::update(Part::Alerts, self);
        self.bits.fetch_and(!(1 << bit), Relaxed);
    }

    /// The bits of the alerts that one pop answers.
    pub fn draw(&self, cursor: &Cursor) -> impl Iterator<Item = usize> + use<> {
        let bits = self.bits();
        let (count, mut rest) = (bits.count_ones() as usize, bits);
        for _ in 0..if count > ANSWERED { cursor.below(count) } else { 0 } {
            rest &= rest - 1;
        }
        (0..count.min(ANSWERED)).map(move |_| {
            let bit = rest.trailing_zeros() as usize;
            rest = Some(rest & (rest - 1)).filter(|&rest| rest != 0).unwrap_or(bits);
            bit
        })
    }

    #[inline]
    pub fn summons(&self) -> Option<usize> {
        ((self.summons.load(Relaxed) / LIVES) as usize).checked_sub(1)
    }

    /// Calls the cursors to the slot `index`, unless they have a fresh summons.
    pub fn summon(&self, index: usize) {
        observe::read(Part::Alerts, &self.summons, 1);
        if self.summons.load(Relaxed) % LIVES < LIVES - 1 {
            observe::write(Part::Alerts, &self.summons, 1);
            self.summons.store((index as u32 + 2) * LIVES - 1, Relaxed);
        }
    }

    /// Takes one of the summons's lives.
    pub fn dismiss(&self) {
        let summons = self.summons.load(Relaxed);
        if summons != 0 {
            observe::write(Part::Alerts, &self.summons, 1);
            self.summons
                .store(if summons.is_multiple_of(LIVES) { 0 } else { summons - 1 }, Relaxed);
        }
    }
}

impl<K: Sealed, V> Pop<'_, '_, K, V> {
    /// The best victim among a few slots that have alerts. `home` is held if it has items.
    #[inline(never)]
    pub(super) fn answer_alerts(
        &self,
        own: &Own,
        home: Option<&Guard<'_, K, V>>,
    ) -> Option<Victim> {
        let Self { alerts, roster, slots, cursor, .. } = *self;
        let mut best = None;
        for bit in alerts.draw(cursor) {
            for index in roster.every_64th(bit) {
                best = self.better(best, self.judge(&slots[index], own));
            }
            if cursor.one_in(CLEARING_ODDS)
                && !roster.every_64th(bit).any(|index| self.needs_help(&slots[index], home))
            {
                alerts.clear(bit);
            }
        }
        best
    }

    /// Calls the domain's cursors to the `slot`.
    pub(super) fn alert(&self, slot: &Slot<K, V>) {
        if self.is_foreign(slot) {
            self.alerts.summon(slot.index());
        } else {
            self.alerts.raise(self.slots.entry_of(slot).position());
        }
    }

    /// Whether nobody pops from `slot`, and its best key is among the next few of this cursor's.
    fn needs_help(&self, slot: &Slot<K, V>, home: Option<&Guard<'_, K, V>>) -> bool {
        let rank = self.cursor.worker.run.slack();
        let last = home.filter(|home| home.len() > rank).and_then(|home| home.peek(rank));
        let is_soon = |key: &K| last.is_none_or(|last| key.sorts_before(last));
        slot.sign.read().is_some_and(|sign| !sign.is_active)
            && slot.try_lock(Purpose::Steal).is_none_or(|slot| slot.peek(0).is_some_and(is_soon))
    }
}

/// Tells the urgent pushes that need an alert from those that a cursor will pop itself.
///
/// With keys that are independent of the ones popped, most pushes come before all the backlog. An
/// alert for each would have all threads share one slot.
#[derive(Default)]
pub struct Urgency {
    /// The runs since the last urgent push, unless that was long ago.
    runs: Cell<Option<u32>>,
}

impl Urgency {
    /// Notes an urgent push, and says whether those are usual.
    pub fn note_push(&self) -> bool {
        self.runs.replace(Some(0)).is_some()
    }

    #[inline]
    pub fn note_run(&self, slots: usize) {
        let runs = self.runs.get().map(|runs| runs + 1);
        self.runs.set(runs.filter(|&runs| runs as usize <= USUAL_WITHIN * slots));
    }
}
