//! Reports of the queue's memory traffic, for the machine model and the tests.

use std::ops::Range;
use std::time::Duration;

use crate::host;

/// Something that the calling thread does to the queue's shared memory, by address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// It is about to load these bytes.
    Read(Range<usize>),
    /// It is about to store to these bytes.
    Write(Range<usize>),
    /// It asks for these bytes without waiting for them.
    Prefetch(Range<usize>),
    /// It asks to own the line at this address, without waiting for it.
    PrefetchForWriting(usize),
    /// It is about to do an atomic read-modify-write here.
    Update(usize),
    /// It has locked the slot at this address.
    Locked(usize),
    /// It is about to unlock the slot at this address.
    Unlocked(usize),
    /// It runs one pause instruction, as it waits for another thread.
    Pause,
    /// It would give up its CPU for about this long, were it not simulated.
    Sleep(Duration),
    /// These bytes now belong to a slot of this domain.
    Placed(Range<usize>, usize),
}

/// Hears of the queue's memory traffic. It rides on the key type, so that it compiles to nothing
/// for every key that does not listen.
pub trait Hook {
    /// Whether it overrides anything below. If not, it shares the code for waits with other keys.
    const LISTENS: bool = false;
    /// Whether threads are simulated, so that a wait must not sleep.
    const SIMULATED: bool = false;

    /// Called on the thread that causes the event. Never unwinds.
    #[inline(always)]
    fn observe(_: Event) {}

    /// Says which part the next event is an access to.
    #[inline(always)]
    fn enter(_: Part) {}

    /// The calling thread's time, from any start.
    #[inline]
    fn now() -> Duration {
        host::now()
    }
}

/// The addresses of `count` values from `first` on.
#[inline(always)]
pub fn span<T>(first: *const T, count: usize) -> Range<usize> {
    first.addr()..first.addr().wrapping_add(count.wrapping_mul(size_of::<T>()))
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
    Pulse,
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

impl Part {
    #[inline(always)]
    pub(crate) fn report<K: Hook>(self, event: Event) {
        K::enter(self);
        K::observe(event);
    }

    #[inline(always)]
    pub(crate) fn read<K: Hook>(self, first: *const impl Sized, count: usize) {
        self.report::<K>(Event::Read(span(first, count)));
    }

    #[inline(always)]
    pub(crate) fn write<K: Hook>(self, first: *const impl Sized, count: usize) {
        self.report::<K>(Event::Write(span(first, count)));
    }

    #[inline(always)]
    pub(crate) fn prefetch<K: Hook>(self, first: *const impl Sized, count: usize) {
        self.report::<K>(Event::Prefetch(span(first, count)));
    }

    #[inline(always)]
    pub(crate) fn update<K: Hook>(self, place: *const impl Sized) {
        self.report::<K>(Event::Update(place.addr()));
    }
}

/// Runs one pause instruction.
#[inline]
pub fn pause<K: Hook>() {
    K::observe(Event::Pause);
    if !K::SIMULATED {
        host::spin_loop();
    }
}

/// Spins until `is_over` or for this `time`, and says whether it is over. It goes by the clock, as
/// CPUs' pause instructions differ tenfold.
#[inline]
pub fn spin_for<K: Hook>(time: Duration, mut is_over: impl FnMut() -> bool) -> bool {
    let end = K::now() + time;
    loop {
        pause::<K>();
        if is_over() {
            return true;
        } else if cfg!(loom) || K::now() >= end {
            return false;
        }
    }
}
