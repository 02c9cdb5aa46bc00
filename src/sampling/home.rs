//! The tuned sampling, first half: each cursor has a home slot, and pushes there.
//!
//! Swapping slots between threads at a fixed rate drags their hot lines from core to core, whether
//! the order needs it or not. A home slot stays in one core's cache, and only items move.

use std::ops::Range;

use super::throttle::{Setting, Width};
use super::{Cursor, Patience, Sampler};
use crate::key::Sealed;
use crate::slot::Guard;
use crate::sync::Backoff;

/// A run of pushes is this many times the stickiness. Pops extend a run at home, so a cursor that
/// pops as much as it pushes never leaves home to push. Longer runs would put long stretches of a
/// sorted input into one slot.
const PUSHES_PER_POP: u32 = 4;

impl<K: Sealed, V> Sampler<K, V> {
    /// The slots that take the pushes of `domain`.
    #[inline]
    pub(super) fn open_slots(&self, domain: usize, setting: Setting) -> Range<usize> {
        let Width::Open(width) = setting.width() else { return 0..1 };
        let in_use = self.locality.in_use(domain);
        let allowed = width.div_ceil(self.locality.domain_count() as u32) as usize;
        in_use.start..in_use.start + in_use.len().min(allowed)
    }

    /// Brings the cursor's home up to date with its thread's domain and with the throttle.
    #[inline]
    pub(super) fn refresh(&self, cursor: &Cursor) -> Setting {
        self.locality.follow(cursor);
        let setting = self.throttle.setting();
        if cursor.setting.replace(setting) != setting {
            self.take_seat(cursor, cursor.seat.get());
        }
        setting
    }

    #[cold]
    fn take_seat(&self, cursor: &Cursor, seat: usize) {
        let open = self.open_slots(cursor.domain.get(), cursor.setting.get());
        cursor.seat.set(seat);
        cursor.home.set(open.start + seat % open.len());
        cursor.settled.set(false);
        cursor.push_slot.set(cursor.home.get());
        cursor.end_runs();
    }

    fn take_random_seat(&self, cursor: &Cursor) {
        self.take_seat(cursor, cursor.pick(0..u32::MAX as usize));
    }

    /// Locks the home slot, unless that takes too long or the throttle has changed.
    #[inline]
    pub(super) fn lock_home(&self, cursor: &Cursor, spins: u32) -> Option<Guard<'_, K, V>> {
        let (home, setting) = (&self.slots[cursor.home.get()], cursor.setting.get());
        let guard = self.try_own(cursor, cursor.home.get()).or_else(|| {
            let guard = home.lock_within(spins);
            if guard.is_none() && home.is_stalled() {
                self.take_random_seat(cursor);
            }
            guard
        })?;
        (self.throttle.setting() == setting).then_some(guard)
    }

    /// Claims the locked home slot, and says whether the cursor may stay. If another cursor has
    /// claimed it since this one did, this one moves on, so cursors spread out without a registry.
    #[inline]
    fn claim(&self, cursor: &Cursor, home: &Guard<'_, K, V>) -> bool {
        let stays = !cursor.settled.replace(true) || home.tenant() == cursor.id;
        if stays {
            home.set_tenant(cursor.id)
        } else {
            self.take_random_seat(cursor)
        }
        stays
    }

    /// Starts a run of pops from the locked home slot. Each makes room for one more push there.
    #[inline]
    pub(super) fn start_pops(&self, cursor: &Cursor, home: &Guard<'_, K, V>, pops: u32) {
        if self.claim(cursor, home) {
            cursor.pops_left.set(pops);
            if cursor.push_slot.get() == cursor.home.get() {
                cursor.pushes_left.set(self.push_run().min(cursor.pushes_left.get() + pops));
            }
        }
    }

    #[inline]
    pub(super) fn start_pushes(&self, cursor: &Cursor, slot: usize) {
        cursor.push_slot.set(slot);
        cursor.pushes_left.set(self.push_run());
    }

    #[inline]
    fn push_run(&self) -> u32 {
        self.tuning.stickiness * PUSHES_PER_POP
    }

    /// Locks the slot for a run of pushes: the home, or an idle local slot that is clearly shorter.
    /// That spreads a lone producer's items, while threads that all push stay at home.
    pub(super) fn spread_push(&self, cursor: &Cursor) -> Guard<'_, K, V> {
        // A run that ends early has met a held lock, and its cursor should go home first.
        let completed = cursor.pushes_left.get() == 0;
        let (backoff, mut waits) = (Backoff::default(), 0);
        loop {
            let setting = self.refresh(cursor);
            let open = self.open_slots(cursor.domain.get(), setting);
            let guard = if open.len() == 1 {
                self.lock_shared(cursor, waits)
            } else {
                let visit = || self.visit(cursor, cursor.pick(open), waits > 0);
                (completed || waits > 0).then(visit).flatten().or_else(|| {
                    let home = self.lock_home(cursor, Patience::Wait.spins())?;
                    if self.claim(cursor, &home) {
                        self.start_pushes(cursor, cursor.home.get());
                    }
                    Some(home)
                })
            };
            if let Some(guard) = guard {
                return guard;
            }
            waits += 1;
            backoff.wait::<K>();
        }
    }

    /// Starts a run of pushes to another slot, if it is idle, and shorter or `needed`.
    fn visit(&self, cursor: &Cursor, index: usize, needed: bool) -> Option<Guard<'_, K, V>> {
        if index == cursor.home.get() {
            return None;
        }
        let (slot, home) = (&self.slots[index], &self.slots[cursor.home.get()]);
        let (busy, setting) = (slot.is_locked(), cursor.setting.get());
        self.throttle.chose(&cursor.gauge, setting, busy);
        if busy || !(needed || slot.len() + (self.push_run() as usize) < home.len()) {
            return None;
        }
        let guard = slot.try_lock().filter(|_| self.throttle.setting() == setting)?;
        self.start_pushes(cursor, index);
        Some(guard)
    }
}
