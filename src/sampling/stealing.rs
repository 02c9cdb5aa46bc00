//! The tuned sampling: each cursor has a home slot of its own, and looks elsewhere now and then.
//!
//! Swapping slots between threads at a fixed rate drags their hot lines from core to core, whether
//! the order needs it or not. Here a slot stays in one core's cache. A look costs one line, and
//! items move, in a batch, only if the other slot has several that are better than the home's best.

use std::ops::Range;

use super::throttle::{PRESSURE_PER_OPERATION, Setting, Width};
use super::{Cursor, Patience, Sampler};
use crate::key::Sealed;
use crate::slot::{Guard, Hint};
use crate::sync::Backoff;
use crate::sync::Ordering::Relaxed;

/// The most items that one steal moves, which bounds its time.
const MAX_STEAL: u32 = 32;

impl<K: Sealed, V> Sampler<K, V> {
    /// The slots of `domain` that take pushes.
    #[inline]
    pub fn open_slots(&self, domain: usize, setting: Setting) -> Range<usize> {
        let Width::Open(width) = setting.width() else { return 0..1 };
        let in_use = self.locality.in_use(domain);
        let allowed = width.div_ceil(self.locality.domain_count() as u32) as usize;
        in_use.start..in_use.start + in_use.len().min(allowed)
    }

    /// Brings the cursor's home up to date with its thread's domain and with the throttle.
    #[inline]
    fn refresh(&self, cursor: &Cursor) -> Setting {
        self.locality.follow(cursor);
        let setting = self.throttle.setting();
        if cursor.setting.replace(setting) != setting {
            let open = self.open_slots(cursor.domain.get(), setting);
            self.move_home(cursor, open.start + cursor.seat.get() % open.len());
        }
        setting
    }

    fn move_home(&self, cursor: &Cursor, home: usize) {
        cursor.home.set(home);
        cursor.push_slot.set(home);
        cursor.settled.set(false);
        cursor.pops_left.set(0);
        cursor.pushes_left.set(0);
    }

    /// Locks the home slot, unless that takes too long or the throttle has changed.
    #[inline]
    fn lock_home(&self, cursor: &Cursor, spins: u32) -> Option<Guard<'_, K, V>> {
        let (home, setting) = (&self.slots[cursor.home.get()], cursor.setting.get());
        let guard = home.try_lock().or_else(|| {
            self.throttle.collided(&cursor.gauge, setting);
            home.lock_within(spins)
        })?;
        (self.throttle.setting() == setting).then_some(guard)
    }

    /// Claims the locked home slot. If another cursor has claimed it since, this one moves on to a
    /// random slot, so that cursors spread out without any registry. Returns whether it stayed.
    #[inline]
    fn claim(&self, cursor: &Cursor, home: &Guard<'_, K, V>) -> bool {
        let before = home.replace_tenant(cursor.id);
        if !cursor.settled.replace(true) || before == cursor.id {
            return true;
        }
        home.replace_tenant(before);
        let open = self.open_slots(cursor.domain.get(), cursor.setting.get());
        cursor.seat.set(cursor.pick(0..open.len()));
        self.move_home(cursor, open.start + cursor.seat.get());
        false
    }

    /// Lets the fast paths use the home slot for a while.
    #[inline]
    fn stay_home(&self, cursor: &Cursor, pops: u32) {
        cursor.pops_left.set(pops);
        cursor.push_slot.set(cursor.home.get());
        cursor.pushes_left.set(self.push_run());
    }

    /// Pushes between two choices. It is more than the pops between two looks, so a cursor that
    /// pops as much as it pushes never leaves home to push.
    #[inline]
    fn push_run(&self) -> u32 {
        self.tuning.stickiness.saturating_mul(self.tuning.k[2])
    }

    /// Locks the slot for a run of pushes: the home, or a local slot that is clearly shorter. That
    /// spreads a producer's items, while threads that all push stay at home.
    pub(super) fn spread_push(&self, cursor: &Cursor) -> Guard<'_, K, V> {
        let (backoff, spins) = (Backoff::default(), Patience::Wait.spins());
        // A run that ended early has met a held lock.
        let mut may_visit = cursor.pushes_left.get() == 0;
        let mut waits = 0;
        loop {
            let setting = self.refresh(cursor);
            let open = self.open_slots(cursor.domain.get(), setting);
            let (home, other) = (cursor.home.get(), cursor.pick(open.clone()));
            let busy = other != home && self.slots[other].is_locked();
            if waits == 0 && other != home {
                self.throttle.chose(&cursor.gauge, setting, busy);
            }
            let shorter =
                || self.slots[other].len() + (self.push_run() as usize) < self.slots[home].len();
            if may_visit
                && other != home
                && !busy
                && (waits > 0 || shorter())
                && let Some(guard) = self.slots[other].try_lock()
                && self.throttle.setting() == setting
            {
                cursor.push_slot.set(other);
                cursor.pushes_left.set(self.push_run());
                return guard;
            }
            if open.len() == 1 {
                if let Some(guard) = self.lock_shared(cursor, &mut waits) {
                    return guard;
                }
            } else if let Some(guard) = self.lock_home(cursor, spins) {
                if self.claim(cursor, &guard) {
                    self.stay_home(cursor, cursor.pops_left.get());
                }
                return guard;
            }
            (may_visit, waits) = (true, waits + 1);
            backoff.wait::<K>();
        }
    }

    /// Tries a home that is the only open slot. The caller backs off between tries, so that one
    /// thread at a time gets a run of operations out of its cache.
    fn lock_shared(&self, cursor: &Cursor, waits: &mut u32) -> Option<Guard<'_, K, V>> {
        let setting = cursor.setting.get();
        let Some(guard) = self.slots[cursor.home.get()].try_lock() else {
            if *waits < PRESSURE_PER_OPERATION {
                self.throttle.collided(&cursor.gauge, setting);
            }
            return None;
        };
        self.throttle.chose(&cursor.gauge, setting, *waits > 0);
        let exact = setting.width() == Width::Exact;
        self.stay_home(cursor, if exact { self.tuning.stickiness } else { cursor.pops_left.get() });
        (self.throttle.setting() == setting).then_some(guard)
    }

    /// One attempt to lock a good slot that has an item.
    #[inline]
    pub(super) fn look_and_pop(
        &self,
        cursor: &Cursor,
        patience: Patience,
        waits: &mut u32,
    ) -> Option<Guard<'_, K, V>> {
        let setting = self.refresh(cursor);
        match setting.width() {
            Width::Exact if self.slots[0].min() == Hint::EMPTY => None,
            Width::Exact => self.lock_shared(cursor, waits).filter(|guard| guard.len() > 0),
            Width::Closing => self.lock_smallest(cursor, *waits),
            Width::Open(_) => self.look(cursor, setting, patience.spins()),
        }
    }

    /// Locks the slot with the smallest key of all, and ends the closing when only the first has any.
    fn lock_smallest(&self, cursor: &Cursor, waits: u32) -> Option<Guard<'_, K, V>> {
        cursor.pops_left.set(0);
        let setting = cursor.setting.get();
        let others = self.slots.iter().skip(1).map(|slot| slot.min()).min()?;
        let empty = |index: usize| self.slots[index].try_lock().is_some_and(|slot| slot.len() == 0);
        if others == Hint::EMPTY && (1..self.slots.count()).all(empty) {
            self.throttle.closed(setting);
        }
        let smallest = others.min(self.slots[0].min());
        let mut best: Option<Guard<'_, K, V>> = None;
        // Equal hints can hide different keys. On equal keys the first slot, with the newest, loses.
        for slot in
            self.slots.iter().filter(|slot| smallest != Hint::EMPTY && slot.min() <= smallest)
        {
            let Some(guard) = slot.try_lock() else {
                if waits < PRESSURE_PER_OPERATION {
                    self.throttle.collided(&cursor.gauge, setting);
                }
                return None;
            };
            let beaten = |key: &K| {
                best.as_ref().and_then(|best| best.peek(0)).is_some_and(|best| best.precedes(key))
            };
            if guard.len() > 0 && !guard.peek(0).is_some_and(beaten) {
                best = Some(guard);
            }
        }
        best
    }

    /// Compares the home with other slots, and takes from the best of them if it is far enough ahead.
    #[inline]
    fn look(&self, cursor: &Cursor, setting: Setting, spins: u32) -> Option<Guard<'_, K, V>> {
        let own = self.slots[cursor.home.get()].min();
        // Some looks tolerate nothing, or a lone urgent item in an idle slot would wait for ever.
        let eager = cursor.one_in(self.tuning.k[3]);
        let draws = self.tuning.choices - 1 + if own == Hint::EMPTY { self.tuning.k[4] } else { 0 };
        let (mut best, mut rival, mut saw_others) = (own, None, false);
        for _ in 0..draws {
            let index = self.locality.draw_rival(cursor);
            let slot = &self.slots[index];
            saw_others |= slot.is_locked();
            let hint = if eager { slot.min() } else { slot.horizon() };
            if hint < best {
                (best, rival) = (hint, Some(index));
            }
        }
        self.throttle.chose(&cursor.gauge, setting, saw_others);
        if let Some(guard) = rival.and_then(|rival| self.steal(cursor, rival, spins)) {
            return Some(guard);
        }
        if own == Hint::EMPTY {
            self.note_empty_probe(cursor);
        } else if let Some(home) = self.lock_home(cursor, spins).filter(|home| home.len() > 0) {
            if self.claim(cursor, &home) {
                self.stay_home(cursor, self.tuning.stickiness);
            }
            return Some(home);
        }
        let mut outwards = self.locality.outwards(cursor.domain.get());
        self.steal(cursor, outwards.find_map(|slots| self.best_unlocked(slots))?, 0)
    }

    /// Moves the rival's best items home, and gives the locked home. If they cannot move, it gives
    /// the locked rival.
    fn steal(&self, cursor: &Cursor, rival: usize, spins: u32) -> Option<Guard<'_, K, V>> {
        cursor.pops_left.set(0);
        let home = &self.slots[cursor.home.get()];
        let mut source = self.lock_occupied(rival, spins)?;
        self.locality.reward(cursor, source.slot().domain);
        if rival == cursor.home.get() || source.len() == 1 {
            return Some(source);
        }
        let Some(mut target) = self.lock_home(cursor, 0) else { return Some(source) };
        // Read with both slots locked: if `retain` has been through either, this sees its bar.
        if self.moves_barred.load(Relaxed) > 0 {
            return Some(source);
        }
        if target.room().is_none() {
            drop((source, target));
            // A pop must work without memory, so a refusal is no error.
            let _ = self.slots.grow(home, spins);
            return self.lock_occupied(rival, spins);
        }
        // Stop with the rival still a little ahead, so that the two end about level.
        let (own, lead) = (target.hint(0), self.tuning.k[5] as usize);
        let most = match own {
            Hint::EMPTY => self.tuning.k[6].min(source.len() as u32 / 2),
            _ => MAX_STEAL,
        };
        let mut moved = 0;
        while moved < most
            && source.hint(if moved == 0 { 0 } else { (moved as usize * lead) / 4 }) < own
        {
            let Some(room) = target.room() else { break };
            let Some((key, value)) = source.pop() else { break };
            let summary = key.summarized();
            room.push(key, value, summary);
            moved += 1;
        }
        self.note_lock(cursor, source.slot());
        target.finish_move_from(source);
        if self.claim(cursor, &target) {
            self.stay_home(cursor, (moved * self.tuning.k[7] / 4).clamp(1, self.tuning.stickiness));
        }
        (target.len() > 0).then_some(target)
    }
}
