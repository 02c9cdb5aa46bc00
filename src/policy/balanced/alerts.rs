//! How urgent items are found at once, whoever pushed them.
//!
//! While a domain has *alerts*, each pop there compares its home with some of those slots. A contended
//! cursor does so only at its looks. The slots of producers keep theirs for as long as they feed others.

use crate::observe::{self, Part};
use crate::policy::cursor::Cursor;
use crate::policy::tuning::{ALERTS_ANSWERED, REMOTE_ALERT_LIVES as LIVES};
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::{AtomicU32, AtomicU64};

/// What ends the runs of one domain's cursors.
#[derive(Default)]
#[repr(align(64))]
pub struct Alerts {
    /// A bit for each of its slots, by its position in the roster. Positions that differ by 64 share one.
    bits: AtomicU64,
    /// 0, or a slot of another domain: one more than its index, above the alert's further lives.
    remote: AtomicU32,
}

impl Alerts {
    #[inline(always)]
    fn bits(&self) -> u64 {
        observe::read(Part::Alerts, &self.bits, 1);
        self.bits.load(Relaxed)
    }

    #[inline(always)]
    pub fn any(&self) -> bool {
        self.bits() | u64::from(self.remote.load(Relaxed)) != 0
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.bits().count_ones() as usize
    }

    #[inline]
    pub fn raise(&self, position: usize) {
        if self.bits() & 1 << (position % 64) == 0 {
            observe::update(Part::Alerts, self);
            self.bits.fetch_or(1 << (position % 64), Relaxed);
        }
    }

    pub fn clear(&self, bit: usize) {
        observe::update(Part::Alerts, self);
        self.bits.fetch_and(!(1 << bit), Relaxed);
    }

    /// The bits of the alerts that one pop answers.
    #[inline]
    pub fn draw(&self, cursor: &Cursor) -> impl Iterator<Item = usize> + use<> {
        let bits = self.bits();
        let (count, mut rest) = (bits.count_ones() as usize, bits);
        for _ in 0..if count > ALERTS_ANSWERED { cursor.below(count) } else { 0 } {
            rest &= rest - 1;
        }
        (0..count.min(ALERTS_ANSWERED)).map(move |_| {
            let bit = rest.trailing_zeros() as usize;
            rest = Some(rest & (rest - 1)).filter(|&rest| rest != 0).unwrap_or(bits);
            bit
        })
    }

    /// The index of the slot in another domain that the cursors are called to.
    #[inline]
    pub fn remote(&self) -> Option<usize> {
        ((self.remote.load(Relaxed) / LIVES) as usize).checked_sub(1)
    }

    /// Calls the cursors to the slot `index` of another domain, unless they have just been called to one.
    pub fn raise_remote(&self, index: usize) {
        observe::read(Part::Alerts, &self.remote, 1);
        if self.remote.load(Relaxed) % LIVES < LIVES - 1 {
            observe::write(Part::Alerts, &self.remote, 1);
            self.remote.store((index as u32 + 2) * LIVES - 1, Relaxed);
        }
    }

    /// Takes one of the remote alert's lives.
    pub fn dismiss_remote(&self) {
        let remote = self.remote.load(Relaxed);
        if remote != 0 {
            observe::write(Part::Alerts, &self.remote, 1);
            self.remote.store(if remote.is_multiple_of(LIVES) { 0 } else { remote - 1 }, Relaxed);
        }
    }
}
