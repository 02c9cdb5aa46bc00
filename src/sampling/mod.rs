//! Which slot next: every push and pop asks the sampler for a locked slot.
//!
//! There are three policies, [`Paper`], [`Exact`] and [`Balanced`]. The [`Gate`] says which one is
//! in force, and for `Preset::Adaptive` switches between the last two. `Balanced` works within one
//! domain, and [`between`] has the rule that joins the domains.
//!
//! All of it is compiled again for each key and value, so it prefers plain loops to chains of iterator
//! adapters, which take several times as long to compile.

mod balanced;
mod between;
mod cursor;
mod exact;
mod gate;
mod layout;
mod paper;
#[cfg(all(test, not(loom)))]
mod tests;

use std::time::Duration;

use crossbeam_utils::CachePadded;

use self::balanced::{Alerts, Balanced, Pop};
use self::between::{Pulse, Visit};
pub use self::cursor::Cursor;
pub use self::exact::Exact;
use self::gate::{Gate, Mode};
pub use self::layout::Layout;
pub use self::paper::MAX_CHOICES;
use self::paper::Paper;
use crate::key::Sealed;
use crate::seq::Store;
use crate::slot::{Guard, Refresh, Role, Slot, Slots};
use crate::sync::Ordering::{AcqRel, Relaxed, SeqCst};
use crate::sync::advisory::AtomicU32;
use crate::sync::{AtomicBool, Backoff, PerDomain, Purpose, Wait, fence};
use crate::{Preset, TryPopError};
use numaq_platform::MemoryError;

/// Far beyond any useful stickiness, and small enough for multiples of it to fit 32 bits.
pub const MAX_STICKINESS: usize = 1 << 24;

/// A thread that polls an empty queue searches it in full once in so many pops, which takes idle slots off
/// the lists and lets the gate close. Its other pops go by the signs, and take no lock.
const POLLS_PER_SEARCH: u8 = if cfg!(loom) { 2 } else { 32 };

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

/// How hard a pop tries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Attempt {
    /// It waits for the holders of locks.
    Wait,
    GiveUp,
    /// It waits. But if the queue [`Sampler::is_split`], it searches only its own domain and this one,
    /// and only once. Otherwise idle threads would all keep chasing each new item.
    Near(Option<u16>),
}

impl Attempt {
    #[inline]
    fn waits(self) -> bool {
        self != Self::GiveUp
    }

    #[inline]
    fn allows(self, wait: Wait) -> Wait {
        if self.waits() { wait } else { Wait::Never }
    }
}

/// What the cursors of one domain share. Each part has a cache line.
#[derive(Default)]
struct Board {
    alerts: Alerts,
    pulse: Pulse,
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
    boards: PerDomain<Board>,
    /// See [`Self::take_shift`].
    has_shifted: CachePadded<AtomicBool>,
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
        crate::host::now();
        let preset = layout.preset();
        let refresh = if preset == Preset::Paper { Refresh::Always } else { Refresh::OnRequest };
        let slots = Slots::new(store, refresh, layout.domains());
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
            boards: PerDomain::default(),
            has_shifted: AtomicBool::new(false).into(),
            seed: tuning.seed,
            cursors: AtomicU32::new(0),
        })
    }

    /// A cursor that stays in `domain`, or with `None` follows its thread.
    pub fn cursor(&self, domain: Option<usize>) -> Cursor {
        Cursor::new(self.cursors.fetch_add(1, Relaxed), self.seed, domain, &self.layout)
    }

    /// Domains share the first's if there is no memory for theirs.
    #[inline(always)]
    fn board(&self, domain: usize) -> &Board {
        self.boards.get_or_make(domain, self.layout.domains()).unwrap_or(self.boards.first())
    }

    /// The alerts of a cursor that has made a choice in its domain.
    #[inline(always)]
    fn alerts(&self, cursor: &Cursor) -> &Alerts {
        &self.boards.get(cursor.domain()).unwrap_or(self.boards.first()).alerts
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
                (Mode::Exact | Mode::Closing, _) => {
                    if let Some(guard) = self.exact.lock_for_push(slots, gate) {
                        break guard;
                    }
                }
                (_, None) => return self.lock_for_push(Some(&self.cursor(None))),
                (Mode::Paper, Some(cursor)) => break self.paper.lock_for_push(slots, cursor),
                (Mode::Balanced, Some(cursor)) => {
                    // No slot may be held while this is made.
                    self.board(cursor.locate(layout));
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
        if low && !self.gate.is(Mode::Paper) {
            self.announce(cursor, guard);
        }
    }

    /// Shows that a slot gets a low key, from its tenant's `cursor` or from elsewhere.
    #[inline(never)]
    pub fn announce(&self, cursor: Option<&Cursor>, guard: &mut Guard<'_, K, V>) {
        self.slots.list(guard);
        let is_balanced = self.gate.is(Mode::Balanced);
        let needs_alert = match cursor {
            Some(cursor) if is_balanced => self.balanced.announce(cursor, guard),
            _ => (guard.post_at_unlock(), is_balanced).1,
        };
        let entry = self.slots.entry_of(guard.slot());
        if needs_alert && let Some(board) = self.boards.get(entry.domain()) {
            board.alerts.raise(entry.position());
        }
    }

    /// [`Self::lock_for_pop`], if that takes neither a choice nor a wait.
    #[inline(always)]
    pub fn relock_for_pop(&self, cursor: Option<&Cursor>) -> Option<Guard<'_, K, V>> {
        if self.gate.is(Mode::Balanced) {
            let cursor = cursor?;
            self.balanced.relock_for_pop(&self.slots, || self.alerts(cursor), cursor)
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
                if self.is_still_empty(cursor, attempt) {
                    return Err(TryPopError::Empty);
                }
                self.balanced.relock_for_pop(&self.slots, || self.alerts(cursor), cursor)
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
            && !matches!(attempt, Attempt::Near(_) if self.is_split())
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
                    if self.is_split() {
                        self.note_shift();
                    }
                    guard.inspect(counted)
                }
                (_, None) => return self.choose_for_pop(Some(&self.cursor(None)), attempt),
                (Mode::Paper, Some(cursor)) => {
                    self.paper.lock_for_pop(slots, cursor, attempt).inspect(counted)
                }
                (Mode::Balanced, Some(cursor)) if gate.closes(slots, self.exact, cursor) => {
                    continue;
                }
                (Mode::Balanced, Some(cursor)) => match Pop::new(self, cursor, attempt) {
                    pop if layout.has_domains() => Visit { sampler: self, pop }.lock_for_pop(),
                    pop => pop.lock_in_domain(&|_| None),
                },
            };
            if let Some(guard) = guard {
                return Ok(guard);
            }
            self.may_retry(attempt).inspect_err(|&error| {
                if let (TryPopError::Empty, Some(cursor)) = (error, cursor) {
                    cursor.empty_pops.set(1);
                    // Its next pop then need not lock the home.
                    cursor.worker.run.end_within(0);
                }
            })?;
            backoff.wait();
        }
    }

    /// Says why a pop ends, if it does, after a search that got no item.
    #[cold]
    fn may_retry(&self, attempt: Attempt) -> Result<(), TryPopError> {
        match attempt {
            Attempt::Near(_) if self.is_split() => Err(TryPopError::Contended),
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
                    self.balanced.pops_again(self.alerts(cursor), cursor, guard)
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

    /// Relaxes an adaptive queue for good, or else as collisions would, if that takes no wait. Says
    /// whether it has done so.
    pub fn open(&self, is_for_good: bool) -> bool {
        if is_for_good {
            self.gate.prop_for_good();
        }
        let wait = if is_for_good { Wait::Forever } else { Wait::Never };
        let first = (self.gate.adapts() && self.is_exact())
            .then(|| self.slots[0].lock_within(Purpose::Upkeep, wait));
        first.flatten().inspect(|first| self.gate.open(first)).is_some()
    }

    /// Adds a reason for an adaptive queue that has relaxed to stay so, or takes one away.
    pub fn prop_open(&self, adds: bool) {
        self.gate.prop(adds);
    }

    /// Whether each item belongs to the domain of its slot, and pops prefer those of their own.
    #[inline]
    pub fn is_split(&self) -> bool {
        self.layout.has_domains() && self.gate.is(Mode::Balanced)
    }

    /// Counts so many `items` that a cursor takes from the `source`, which is in another domain.
    #[inline(never)]
    fn count_import(&self, cursor: &Cursor, source: &Guard<'_, K, V>, items: usize) {
        source.count_remote(items);
        if items > 0 {
            cursor.visits.note_import(source.slot().index(), items);
            // No alert will end its run if there are more.
            cursor.worker.run.end_within(items);
        }
    }

    fn note_shift(&self) {
        // Whoever clears a flag that this finds set goes on to pass a fence, and so sees the items.
        fence(SeqCst);
        if !self.has_shifted.load(Relaxed) {
            self.has_shifted.swap(true, AcqRel);
        }
    }

    /// Whether, since the last call, a domain may have got items other than by a push: they have moved
    /// there, or the queue has split. The operation that does so makes this true before it returns.
    #[inline]
    pub fn take_shift(&self) -> bool {
        self.has_shifted.load(Relaxed) && self.has_shifted.swap(false, AcqRel)
    }

    /// The slot that may take any push at any time.
    pub fn entrance(&self) -> &Slot<K, V> {
        self.exact.entrance(&self.slots)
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

/// Counts a choice that found no item. The count goes to a slot that depends on the cursor, so that
/// pollers of an empty queue do not fight over one line.
fn count_empty_probe<K: Sealed, V>(slots: &Slots<K, V>, cursor: &Cursor) {
    let slot = &slots[cursor.lane() % slots.entries().len()];
    slot.count(&slot.counts.empty_probes);
}

/// The last resort of a pop: locks any slot of the `domain`, or of all, that has an item. If they are all
/// held it waits for one of them.
fn lock_any<K: Sealed, V>(
    slots: &Slots<K, V>,
    domain: Option<usize>,
    attempt: Attempt,
) -> Option<Guard<'_, K, V>> {
    let mut best = None;
    for slot in slots.listed(domain) {
        if slots.len_of(slot) > 0 {
            let rank = (slot.lock.is_held(), slot.floor());
            if best.is_none_or(|(least, _)| rank < least) {
                best = Some((rank, slot));
            }
        }
    }
    let ((is_held, _), slot) = best?;
    let wait = if is_held { attempt.allows(Wait::Briefly) } else { Wait::Never };
    slot.lock_within(Purpose::Pop, wait).filter(|guard| guard.len() > 0)
}
