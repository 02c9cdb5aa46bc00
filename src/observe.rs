//! Reports of the slots' memory traffic, for the machine model and the tests.
//!
//! Without the feature `observe` all of this compiles to nothing, so a reader can skip each call of it.
//! It is not part of the stable API.
#![cfg_attr(not(feature = "observe"), allow(dead_code, reason = "only an observer reads events"))]

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Something that the calling thread does to the queue's shared memory, by address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// It is about to load these bytes.
    Read(Part, Range<usize>),
    /// It is about to store to these bytes.
    Write(Part, Range<usize>),
    /// It asks for these bytes without waiting for them.
    Prefetch(Part, Range<usize>),
    /// It asks to own the line at this address, without waiting for it.
    PrefetchForWriting(Part, usize),
    /// It is about to do an atomic read-modify-write here.
    Update(Part, usize),
    /// It has locked the slot at this address.
    Locked(usize),
    /// It is about to unlock the slot at this address.
    Unlocked(usize),
    /// These bytes now belong to a slot of this domain.
    Placed(Range<usize>, usize),
}

/// A part of the queue's shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// A slot's first line, with its lock and its length.
    Lock,
    /// What a slot shows to other threads.
    Sign,
    /// The word that says which slots have urgent items.
    Alerts,
    /// The list of a domain's slots that may have items.
    Roster,
    /// What a domain shows to the others.
    Progress,
    /// A slot's counts of rare events.
    Counts,
    /// A tree's sorted best items.
    Front,
    /// A tree's latest pushes.
    Buffer,
    /// A tree's inner nodes.
    Nodes,
    /// A tree's leaves.
    Leaves,
    /// A leaf that is read to be sorted.
    Sorting,
    /// The paper's heap.
    Heap,
}

thread_local!(static OBSERVER: Cell<Option<fn(Event)>> = const { Cell::new(None) });
/// Whether any thread has had an observer. Most tests have none, and then pay only for this check.
static IS_WATCHED: AtomicBool = AtomicBool::new(false);

/// Has the `observer` hear of all that the calling thread does to any queue from now on. A panic in it
/// aborts the process, as events come in the middle of moves.
pub fn watch(observer: fn(Event)) {
    OBSERVER.set(Some(observer));
    IS_WATCHED.store(true, Relaxed);
}

#[inline(always)]
pub(crate) fn report(event: Event) {
    if cfg!(feature = "observe") && IS_WATCHED.load(Relaxed) {
        tell_observer(event);
    }
}

fn tell_observer(event: Event) {
    if let Some(observer) = OBSERVER.get() {
        std::panic::catch_unwind(|| observer(event)).unwrap_or_else(|_panic| std::process::abort());
    }
}

/// The addresses of `count` values from `first` on.
#[inline(always)]
pub(crate) fn span<T>(first: *const T, count: usize) -> Range<usize> {
    first.addr()..first.addr().wrapping_add(count.wrapping_mul(size_of::<T>()))
}

#[inline(always)]
pub(crate) fn read(part: Part, first: *const impl Sized, count: usize) {
    report(Event::Read(part, span(first, count)));
}

#[inline(always)]
pub(crate) fn write(part: Part, first: *const impl Sized, count: usize) {
    report(Event::Write(part, span(first, count)));
}

#[inline(always)]
pub(crate) fn prefetch(part: Part, first: *const impl Sized, count: usize) {
    report(Event::Prefetch(part, span(first, count)));
}

#[inline(always)]
pub(crate) fn update(part: Part, place: *const impl Sized) {
    report(Event::Update(part, place.addr()));
}
