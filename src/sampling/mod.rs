//! Which slot next: every push and pop asks the sampler for a locked slot.
//!
//! There are three policies, [`Paper`], [`Exact`] and [`Balanced`]. The [`Gate`] says which one is
//! in force, and for `Preset::Adaptive` switches between the last two.
//!
//! All of it is compiled again for each key and value, so it prefers plain loops to chains of iterator
//! adapters, which take several times as long to compile.

mod balanced;
mod cursor;
mod exact;
mod gate;
mod layout;
mod paper;
#[cfg(all(test, not(loom)))]
mod tests;

use std::time::Duration;

use self::balanced::Balanced;
pub use self::cursor::Cursor;
pub use self::exact::Exact;
use self::gate::{Gate, Mode};
pub use self::layout::Layout;
pub use self::paper::MAX_CHOICES;
use self::paper::Paper;
use crate::key::Sealed;
use crate::seq::Store;
use crate::slot::{Guard, Refresh, Role, Slot, Slots};
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::AtomicU32;
use crate::sync::hook::real_time;
use crate::sync::{Backoff, Purpose, Wait};
use crate::{Preset, TryPopError};
use numaq_platform::MemoryError;

/// Far beyond any useful stickiness, and small enough for multiples of it to fit 32 bits.
pub const MAX_STICKINESS: usize = 1 << 24;

/// The numbers that trade order for speed.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Slots that a pop compares when it chooses, the home slot included.
    pub choices: u32,
    /// The usual number of pops between two choices.
    pub stickiness: u32,
    /// How long a pop waits for a stopped thread that holds better items.
    pub patience: Duration,
    pub seed: u64,
}

/// Whether a pop may wait for the holder of a lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Attempt {
    Wait,
    GiveUp,
}

impl Attempt {
    #[inline]
    fn allows(self, wait: Wait) -> Wait {
        if self == Self::Wait { wait } else { Wait::Never }
    }
}

/// The slots, with all that threads share to choose among them. It is read by every operation and
/// seldom written, so it shares no cache line with its neighbours.
#[repr(align(128))]
pub struct Sampler<K, V> {
    pub slots: Slots<K, V>,
    pub layout: Layout,
    gate: Gate,
    paper: Paper,
    exact: Exact,
    balanced: Balanced,
    seed: u64,
    /// Cursors made so far.
    cursors: AtomicU32,
}

impl<K: Sealed, V> Sampler<K, V> {
    /// Fails if there is no memory for the first slots.
    pub fn new(
        store: Store<K, V>,
        layout: Layout,
        tuning: Tuning,
        exact: Exact,
    ) -> Result<Self, MemoryError> {
        // The clock's first reader makes others wait, and `try_pop` must never be one of those.
        real_time();
        let preset = layout.preset();
        let refresh = if preset == Preset::Paper { Refresh::Always } else { Refresh::OnRequest };
        let slots = Slots::new(store, refresh);
        let mut registrar = slots.registrar(Wait::Never).expect("nobody else has the table");
        if !layout.add_first_slots(exact, &mut |domain| registrar.add(domain, Role::Home).is_some())
        {
            return Err(MemoryError::heap(size_of::<Slot<K, V>>()));
        }
        drop(registrar);
        Ok(Self {
            slots,
            gate: Gate::new(preset, layout.is_single()),
            layout,
            paper: Paper::new(tuning),
            exact,
            balanced: Balanced::new(tuning),
            seed: tuning.seed,
            cursors: AtomicU32::new(0),
        })
    }

    /// A cursor that stays in `domain`, or with `None` follows its thread.
    pub fn cursor(&self, domain: Option<usize>) -> Cursor {
        Cursor::new(self.cursors.fetch_add(1, Relaxed), self.seed, domain, &self.layout)
    }

    /// Whether operations have a use for a cursor now. They work without one, but slowly if so.
    #[inline(always)]
    pub fn wants_cursor(&self) -> bool {
        !self.gate.mode().is_exact()
    }

    /// How many slots of `domain` take pushes now.
    pub fn open_slots(&self, domain: usize) -> usize {
        let made = self.slots.entries().iter().filter(|entry| entry.domain() == domain).count();
        match self.gate.mode() {
            Mode::Exact | Mode::Closing => usize::from(domain == 0),
            Mode::Balanced => made.max(self.layout.share(domain)),
            Mode::Paper => made,
        }
    }

    /// Locks the slot for a push, if that takes neither a choice nor a wait. Unless the key
    /// [`Guard::is_below_floor`], the push then needs no follow-up.
    #[inline(always)]
    pub fn relock_for_push(&self, cursor: Option<&Cursor>) -> Option<Guard<'_, K, V>> {
        if self.gate.is(Mode::Balanced) {
            let guard = self.balanced.relock_for_push(&self.slots, cursor?)?;
            // Only this check under the lock lets a closing queue be sure that a slot stays empty.
            self.gate.is(Mode::Balanced).then_some(guard)
        } else if self.is_plainly_exact() {
            self.exact.entrance(&self.slots).try_lock_uncounted(Purpose::Push)
        } else {
            None
        }
    }

    /// Whether the queue is exact, and no lock can be remote.
    #[inline(always)]
    fn is_plainly_exact(&self) -> bool {
        self.gate.is(Mode::Exact) && !self.layout.has_domains()
    }

    /// Locks the slot for the next push.
    #[inline(never)]
    pub fn lock_for_push(&self, cursor: Option<&Cursor>) -> Guard<'_, K, V> {
        let Self { slots, layout, gate, .. } = self;
        let guard = loop {
            match (gate.mode(), cursor) {
                (Mode::Exact | Mode::Closing, _) => break self.exact.lock_for_push(slots, gate),
                (_, None) => return self.lock_for_push(Some(&self.cursor(None))),
                (Mode::Paper, Some(cursor)) => break self.paper.lock_for_push(slots, cursor),
                (Mode::Balanced, Some(cursor)) => {
                    let guard = self.balanced.lock_for_push(slots, layout, cursor);
                    if gate.is(Mode::Balanced) {
                        break guard;
                    }
                }
            }
        };
        self.count_if_remote(cursor, &guard);
        guard
    }

    /// Follows up a push, whose key was `low` if it [`Guard::is_below_floor`].
    #[inline(always)]
    pub fn pushed(&self, cursor: Option<&Cursor>, guard: &mut Guard<'_, K, V>, low: bool) {
        guard.count_push();
        match cursor {
            _ if !low => {}
            Some(cursor) if self.gate.is(Mode::Balanced) => self.balanced.announce(cursor, guard),
            _ => guard.post_at_unlock(),
        }
    }

    /// For a slot that gets a low key and is nobody's home in particular.
    pub fn announce_at_unlock(&self, guard: &Guard<'_, K, V>) {
        guard.post_at_unlock();
        if self.gate.is(Mode::Balanced) {
            self.balanced.alerts.raise::<K>(guard.slot().index());
        }
    }

    /// [`Self::lock_for_pop`], if that takes neither a choice nor a wait.
    #[inline(always)]
    pub fn relock_for_pop(&self, cursor: Option<&Cursor>) -> Option<Guard<'_, K, V>> {
        if self.gate.is(Mode::Balanced) {
            self.balanced.relock_for_pop(&self.slots, cursor?)
        } else if self.is_plainly_exact() {
            self.exact.relock_for_pop(&self.slots, &self.gate)
        } else {
            None
        }
    }

    /// Locks a slot that has one of the smallest items.
    #[inline]
    pub fn lock_for_pop(
        &self,
        cursor: Option<&Cursor>,
        attempt: Attempt,
    ) -> Result<Guard<'_, K, V>, TryPopError> {
        let guard = match cursor {
            Some(cursor) if self.gate.is(Mode::Balanced) => {
                self.balanced.relock_for_pop(&self.slots, cursor)
            }
            Some(own) if self.gate.is(Mode::Paper) => {
                let guard = self.paper.lock_for_pop(&self.slots, own, attempt);
                if guard.is_none() {
                    self.may_retry(attempt)?;
                }
                guard.inspect(|guard| self.count_if_remote(cursor, guard))
            }
            _ => None,
        };
        guard.map_or_else(|| self.choose_for_pop(cursor, attempt), Ok)
    }

    #[inline(never)]
    fn choose_for_pop(
        &self,
        cursor: Option<&Cursor>,
        attempt: Attempt,
    ) -> Result<Guard<'_, K, V>, TryPopError> {
        let (Self { slots, layout, gate, .. }, backoff) = (self, Backoff::default());
        loop {
            let guard = match (gate.mode(), cursor) {
                (Mode::Exact | Mode::Closing, _) => self.exact.lock_for_pop(slots, gate, attempt),
                (_, None) => return self.choose_for_pop(Some(&self.cursor(None)), attempt),
                (Mode::Paper, Some(cursor)) => self.paper.lock_for_pop(slots, cursor, attempt),
                (Mode::Balanced, Some(cursor)) if gate.closes(slots, self.exact, cursor) => {
                    continue;
                }
                (Mode::Balanced, Some(cursor)) => {
                    self.balanced.lock_for_pop(slots, layout, gate, cursor, attempt)
                }
            };
            if let Some(guard) = guard {
                self.count_if_remote(cursor, &guard);
                return Ok(guard);
            }
            self.may_retry(attempt)?;
            backoff.wait::<K>();
        }
    }

    /// Says why a pop ends, if it does, after a search that got no item.
    #[cold]
    fn may_retry(&self, attempt: Attempt) -> Result<(), TryPopError> {
        match attempt {
            _ if self.slots.is_empty() => Err(TryPopError::Empty),
            Attempt::GiveUp => Err(TryPopError::Contended),
            Attempt::Wait => Ok(()),
        }
    }

    /// Whether the next pop may use the slot that the last one still holds.
    #[inline]
    pub fn pops_again(&self, cursor: Option<&Cursor>, guard: &Guard<'_, K, V>) -> bool {
        guard.len() > 0
            && match (self.gate.mode(), cursor) {
                (Mode::Balanced, Some(cursor)) => self.balanced.pops_again(cursor, guard),
                (Mode::Exact, _) => {
                    guard.slot().index() == 0 && self.exact.has_smallest(&self.slots, guard)
                }
                _ => false,
            }
    }

    /// Locks the slot with the smallest key of all, whatever the policy.
    pub fn lock_smallest(&self) -> Option<Guard<'_, K, V>> {
        let (slots, backoff) = (&self.slots, Backoff::default());
        let mut _bar = None;
        loop {
            let (first, arrivals) = (slots[0].lock(), slots.arrivals());
            let guard = self.exact.smallest(slots, first, Purpose::Upkeep, Wait::Forever);
            if slots.arrivals() != arrivals {
                // The smallest key may have moved past the scan.
                drop(guard);
                _bar = Some(slots.bar_moves());
            } else if guard.is_some() || slots.is_empty() {
                return guard;
            }
            backoff.wait::<K>();
        }
    }

    /// Opens an adaptive queue, as collisions would.
    #[cfg(all(test, loom))]
    pub fn open(&self) {
        self.gate.collided(&self.slots[0].lock());
    }

    /// The slot that may take any push at any time.
    pub fn entrance(&self) -> &Slot<K, V> {
        self.exact.entrance(&self.slots)
    }

    /// Whether every pop gives the smallest key now.
    pub fn is_exact(&self) -> bool {
        self.gate.mode().is_exact()
    }

    #[inline]
    fn count_if_remote(&self, cursor: Option<&Cursor>, guard: &Guard<'_, K, V>) {
        if self.layout.has_domains() {
            let here = cursor.map_or_else(
                || self.layout.current_domain(0),
                |cursor| cursor.locate(&self.layout),
            );
            count_if_remote(&self.slots, here, guard);
        }
    }
}

/// Counts the lock of a slot outside the domain `here`.
#[inline]
fn count_if_remote<K: Sealed, V>(slots: &Slots<K, V>, here: usize, guard: &Guard<'_, K, V>) {
    if slots.domain_of(guard.slot()) != here {
        guard.count_remote_lock();
    }
}

/// Counts a choice that found no item. The count goes to a slot that depends on the cursor, so that
/// pollers of an empty queue do not fight over one line.
fn count_empty_probe<K: Sealed, V>(slots: &Slots<K, V>, cursor: &Cursor) {
    let slot = &slots[cursor.lane() % slots.entries().len()];
    slot.count(&slot.counts.empty_probes);
}

/// The last resort of a pop: locks any slot that has an item, one in the domain `here` if it can.
/// If they are all held it waits for one of them.
fn lock_any<K: Sealed, V>(
    slots: &Slots<K, V>,
    here: Option<usize>,
    attempt: Attempt,
) -> Option<Guard<'_, K, V>> {
    let mut nearest = None;
    for slot in slots.iter() {
        if slot.len() > 0 && !slot.lock.is_held::<K>() {
            let rank = (here.is_some_and(|here| slots.domain_of(slot) != here), slot.floor());
            if nearest.is_none_or(|(least, _)| rank < least) {
                nearest = Some((rank, slot));
            }
        }
    }
    let guard = match nearest {
        Some((_, slot)) => slot.try_lock(Purpose::Pop),
        None => {
            let held = slots.entries().iter().find(|entry| entry.slot().len() > 0)?;
            held.slot().lock_within(Purpose::Pop, attempt.allows(Wait::Briefly))
        }
    };
    guard.filter(|guard| guard.len() > 0)
}
