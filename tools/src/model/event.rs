//! What a virtual thread does, as the model prices it.

use std::ops::Range;
use std::time::Duration;

use numaq_traced::observe::{self, Part};

/// The first eight are as in [`observe::Event`].
pub enum Event {
    Read(Range<usize>),
    Write(Range<usize>),
    Prefetch(Range<usize>),
    PrefetchForWriting(usize),
    Update(usize),
    Locked(usize),
    Unlocked(usize),
    Placed(Range<usize>, usize),
    /// One pause instruction.
    Pause,
    /// A sleep that nobody ends.
    Sleep(Duration),
}

/// What an access is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Part(Part),
    /// A rival names no parts.
    Load,
    Store,
    Atomic,
    /// An atomic or a lock of the traced library.
    Traced,
}

/// Takes one of the library's reports apart.
#[inline]
pub fn translate(event: observe::Event) -> (Event, Cause) {
    let (event, part) = match event {
        observe::Event::Read(part, bytes) => (Event::Read(bytes), part),
        observe::Event::Write(part, bytes) => (Event::Write(bytes), part),
        observe::Event::Prefetch(part, bytes) => (Event::Prefetch(bytes), part),
        observe::Event::PrefetchForWriting(part, line) => (Event::PrefetchForWriting(line), part),
        observe::Event::Update(part, address) => (Event::Update(address), part),
        observe::Event::Locked(slot) => (Event::Locked(slot), Part::Lock),
        observe::Event::Unlocked(slot) => (Event::Unlocked(slot), Part::Lock),
        observe::Event::Placed(bytes, domain) => (Event::Placed(bytes, domain), Part::Lock),
    };
    (event, Cause::Part(part))
}
