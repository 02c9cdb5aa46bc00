//! The one way to a locked slot. It hands each push and pop to the policy that is in force.

use numaq_platform::MemoryError;

use super::attempt::Attempt;
use super::balanced::{Balanced, Search};
use super::calm;
use super::cursor::Cursor;
use super::exact::Exact;
use super::fallback::count_empty_probe;
use super::gate::{Gate, Mode};
use super::layout::Layout;
use super::notes::{Guard, Notes, Slot, Slots};
use super::paper::Paper;
use super::tuning::{POLLS_PER_SEARCH, Tuning};
use crate::key::Sealed;
use crate::seq::Store;
use crate::slot::{Purpose, Refresh};
use crate::sync::Ordering::Relaxed;
use crate::sync::advisory::AtomicU32;
use crate::sync::{Backoff, Wait};
use crate::{Preset, TryPopError};

/// The slots, with all that threads share to choose among them. It is read by every operation and
/// seldom written, so it shares no cache line with its neighbours.
#[repr(align(128))]
pub struct Selector<K, V> {
    pub slots: Slots<K, V>,
    pub layout: Layout,
    pub(super) gate: Gate,
    paper: Paper,
    exact: Exact,
    balanced: Balanced,
    seed: u64,
    /// Cursors made so far.
    cursors: AtomicU32,
}

impl<K: Sealed, V> Selector<K, V> {
    /// Fails if there is no memory for the first slots.
    pub fn new(
        store: Store<K, V>,
        layout: Layout,
        tuning: Tuning,
        exact: Exact,
    ) -> Result<Self, MemoryError> {
        // The clock's first reader makes others wait, and `try_pop` must never be one of those.
        crate::host::now();
        let preset = layout.preset();
        let refresh = if preset == Preset::Paper { Refresh::Always } else { Refresh::OnRequest };
        let slots = Slots::new(store, refresh, layout.domains());
        let mut registrar = slots.registrar(Wait::Never).expect("nobody else has the table");
        if !layout.add_first_slots(exact.slots(), &mut |domain| {
            registrar.add(domain, Notes::default()).is_some()
        }) {
            return Err(MemoryError::heap(size_of::<Slot<K, V>>()));
        }
        drop(registrar);
        Ok(Self {
            slots,
            gate: Gate::new(preset, layout.is_single()),
            balanced: Balanced::new(tuning, layout.domains()),
            layout,
            paper: Paper::new(tuning),
            exact,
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
    pub fn lock_for_push_at_once(&self, cursor: Option<&Cursor>) -> Option<Guard<'_, K, V>> {
        if self.gate.is(Mode::Balanced) {
            let guard = self.balanced.lock_for_push_at_once(&self.slots, cursor?)?;
            // Only this check under the lock lets a closing queue be sure that a slot stays empty.
            self.gate.is(Mode::Balanced).then_some(guard)
        } else if self.is_plainly_exact() {
            self.exact.push_slot(&self.slots).try_lock_uncounted(Purpose::Push)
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
                (Mode::Exact | Mode::Closing, _) => {
                    if let Some(guard) = self.exact.lock_for_push(slots, gate) {
                        break guard;
                    }
                }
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

    /// Follows up a push, whose key `is_urgent` if it [`Guard::is_below_floor`].
    #[inline(always)]
    pub fn pushed(&self, cursor: Option<&Cursor>, guard: &Guard<'_, K, V>, is_urgent: bool) {
        guard.count_push();
        if is_urgent && !self.gate.is(Mode::Paper) {
            self.post_urgent(cursor, guard);
        }
    }

    /// Shows that a slot gets a key below its floor, from its owner's `cursor` or from elsewhere.
    #[inline(never)]
    pub fn post_urgent(&self, cursor: Option<&Cursor>, guard: &Guard<'_, K, V>) {
        self.slots.list(guard);
        let is_balanced = self.gate.is(Mode::Balanced);
        let needs_alert = match cursor {
            Some(cursor) if is_balanced => self.balanced.post_urgent(cursor, guard),
            _ => {
                guard.post_at_unlock();
                is_balanced
            }
        };
        if needs_alert {
            let entry = self.slots.entry_of(guard.slot());
            self.balanced.alert(entry.domain(), entry.position());
        }
    }

    /// [`Self::lock_for_pop`], if that takes neither a choice nor a wait.
    #[inline(always)]
    pub fn lock_for_pop_at_once(&self, cursor: Option<&Cursor>) -> Option<Guard<'_, K, V>> {
        if self.gate.is(Mode::Balanced) {
            self.balanced.lock_for_pop_at_once(&self.slots, cursor?)
        } else if self.is_plainly_exact() {
            self.exact.lock_for_pop_at_once(&self.slots, &self.gate)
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
                if self.is_still_empty(cursor, attempt) {
                    return Err(TryPopError::Empty);
                }
                self.balanced.lock_for_pop_at_once(&self.slots, cursor)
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

    /// A short cut for a cursor whose last pop found the queue empty.
    #[inline]
    fn is_still_empty(&self, cursor: &Cursor, attempt: Attempt) -> bool {
        let polls = cursor.empty_pops.replace(0);
        let is_empty = !polls.is_multiple_of(POLLS_PER_SEARCH)
            && !matches!(attempt, Attempt::Near(_) if self.is_partitioned())
            && self.slots.signs_are_empty();
        if is_empty {
            cursor.empty_pops.set(polls + 1);
            count_empty_probe(&self.slots, cursor);
        }
        is_empty
    }

    #[inline(never)]
    fn choose_for_pop(
        &self,
        cursor: Option<&Cursor>,
        attempt: Attempt,
    ) -> Result<Guard<'_, K, V>, TryPopError> {
        let (Self { slots, layout, gate, .. }, backoff) = (self, Backoff::default());
        loop {
            let counted = |guard: &Guard<'_, K, V>| self.count_if_remote(cursor, guard);
            let guard = match (gate.mode(), cursor) {
                (Mode::Exact | Mode::Closing, _) => {
                    let guard = self.exact.lock_for_pop(slots, gate, attempt);
                    if self.is_partitioned() {
                        self.balanced.note_migration();
                    }
                    guard.inspect(counted)
                }
                (_, None) => return self.choose_for_pop(Some(&self.cursor(None)), attempt),
                (Mode::Paper, Some(cursor)) => {
                    self.paper.lock_for_pop(slots, cursor, attempt).inspect(counted)
                }
                (Mode::Balanced, Some(cursor)) if self.starts_closing(cursor) => continue,
                (Mode::Balanced, Some(cursor)) => {
                    Search::new(&self.balanced, slots, layout, gate, cursor, attempt).lock()
                }
            };
            if let Some(guard) = guard {
                return Ok(guard);
            }
            self.may_retry(attempt).inspect_err(|&error| {
                if let (TryPopError::Empty, Some(cursor)) = (error, cursor) {
                    cursor.empty_pops.set(1);
                    // Its next pop then need not lock the home.
                    cursor.run.end_within(0);
                }
            })?;
            backoff.wait();
        }
    }

    /// Now and then probes an adaptive queue that has relaxed, and makes it exact if no other thread is at work.
    #[inline]
    fn starts_closing(&self, cursor: &Cursor) -> bool {
        let Self { slots, gate, exact, .. } = self;
        let closes = gate.may_close()
            && gate.calm.is_probe_due(slots, cursor)
            && calm::probe(slots, cursor.domain(), |slot| exact.has_rival_in(slot))
            && gate.start_closing();
        if closes {
            gate.calm.note_closing(slots[0].operations());
        }
        closes
    }

    /// Says why a pop ends, if it does, after a search that got no item.
    #[cold]
    fn may_retry(&self, attempt: Attempt) -> Result<(), TryPopError> {
        match attempt {
            Attempt::Near(_) if self.is_partitioned() => Err(TryPopError::Contended),
            _ if self.slots.is_empty() => Err(TryPopError::Empty),
            Attempt::GiveUp => Err(TryPopError::Contended),
            _ => Ok(()),
        }
    }

    /// Whether the next pop may use the slot that the last one still holds.
    #[inline]
    pub fn pops_again(&self, cursor: Option<&Cursor>, guard: &Guard<'_, K, V>) -> bool {
        guard.len() > 0
            && match (self.gate.mode(), cursor) {
                (Mode::Balanced, Some(cursor)) => {
                    self.balanced.pops_again(cursor, guard.slot().index())
                }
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
            let (first, moves) = (slots[0].lock_to_search(), slots.moves(None));
            let guard = self.exact.smallest(slots, first, Purpose::Search, Wait::Forever);
            if slots.moves(None) != moves {
                // The smallest key may have moved past the scan.
                drop(guard);
                _bar = Some(slots.bar_moves());
            } else if guard.is_some() || slots.is_empty() {
                return guard;
            }
            backoff.wait();
        }
    }

    pub fn relax(&self, is_for_good: bool) -> bool {
        if is_for_good {
            self.gate.keep_open_for_good();
        }
        let wait = if is_for_good { Wait::Forever } else { Wait::Never };
        let first = (self.gate.adapts() && self.is_exact())
            .then(|| self.slots[0].lock_within(Purpose::Upkeep, wait));
        first.flatten().inspect(|first| self.gate.open(first)).is_some()
    }

    pub fn keep_relaxed(&self, adds: bool) {
        self.gate.keep_open(adds);
    }

    /// Whether each item belongs to the domain of its slot, and pops prefer those of their own.
    #[inline]
    pub fn is_partitioned(&self) -> bool {
        self.layout.has_domains() && self.gate.is(Mode::Balanced)
    }

    #[inline]
    pub fn take_migration(&self) -> bool {
        self.balanced.take_migration()
    }

    /// The slot that may take any push at any time.
    pub fn push_slot(&self) -> &Slot<K, V> {
        self.exact.push_slot(&self.slots)
    }

    /// Whether every pop gives the smallest key now.
    pub fn is_exact(&self) -> bool {
        self.gate.mode().is_exact()
    }

    /// Counts the lock, and one item, if the slot is outside the calling thread's domain.
    #[inline]
    fn count_if_remote(&self, cursor: Option<&Cursor>, guard: &Guard<'_, K, V>) {
        if self.is_remote(cursor, guard) {
            guard.count_remote(1);
        }
    }

    /// Counts the `items` of a batch after its first.
    #[inline]
    pub fn count_batch(&self, cursor: Option<&Cursor>, guard: &Guard<'_, K, V>, items: usize) {
        if items > 1 && self.is_remote(cursor, guard) {
            guard.count_more_remote(items - 1);
        }
    }

    #[inline]
    fn is_remote(&self, cursor: Option<&Cursor>, guard: &Guard<'_, K, V>) -> bool {
        let layout = &self.layout;
        let here = || cursor.map_or_else(|| layout.current_domain(0), |own| own.locate(layout));
        layout.has_domains() && self.slots.domain_of(guard.slot()) != here()
    }
}
