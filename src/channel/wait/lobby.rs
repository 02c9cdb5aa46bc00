//! One domain's waiters: a line behind a lock, and what others read in place of locking it.

use std::ops::{Deref, DerefMut};
use std::sync::{PoisonError, TryLockError};

use crossbeam_utils::CachePadded;

use super::line::Line;
use super::rules::Holds;
use super::searchers::Searchers;
use crate::sync::Ordering::{AcqRel, Acquire, Release};
use crate::sync::{AtomicBool, AtomicU64, Mutex, MutexGuard, Spinner, advisory};

#[derive(Default)]
#[repr(C)]
pub struct Lobby {
    /// A [`Head`]. Only the lock's holder writes it, and the holds.
    head: AtomicU64,
    pub searchers: Searchers,
    pub spinner: Spinner,
    /// See [`Self::lock_or_delegate`].
    is_delegated: AtomicBool,
    /// When a newcomer last reported that it had overtaken the line.
    pub last_overtaken: advisory::AtomicU32,
    /// For ordinary newcomers, and for urgent ones.
    holds: [ShownHolds; 2],
    /// How often a waiter has gone to sleep.
    pub sleeps: advisory::AtomicU64,
    line: CachePadded<Mutex<Line>>,
}

/// What decides whether a lobby's first sleeper is woken.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Head {
    pub has_sleepers: bool,
    /// These two are of the first.
    pub starves: bool,
    pub is_urgent: bool,
    /// The units that woken waiters keep from it.
    pub held: u32,
}

impl Head {
    fn of(line: &Line) -> Self {
        let first = line.first();
        let is_urgent = first.is_some_and(|first| first.is_urgent);
        let starves = first.is_some_and(|first| first.starves);
        Self { has_sleepers: first.is_some(), starves, is_urgent, held: line.held(is_urgent) }
    }

    fn pack(self) -> u64 {
        let flags = u64::from(self.has_sleepers) << 2 | u64::from(self.starves) << 1;
        u64::from(self.held) << 3 | flags | u64::from(self.is_urgent)
    }

    #[inline]
    fn unpack(word: u64) -> Self {
        let [is_urgent, starves, has_sleepers] = [1, 2, 4].map(|bit| word & bit != 0);
        Self { has_sleepers, starves, is_urgent, held: (word >> 3) as u32 }
    }
}

/// [`Holds`] that are read without the lock. If no try shows, the other fields show its end.
#[derive(Default)]
struct ShownHolds {
    firm: advisory::AtomicU32,
    all: advisory::AtomicU32,
    streams: advisory::AtomicU32,
    trying: advisory::AtomicU32,
}

impl ShownHolds {
    #[inline]
    fn load(&self) -> Holds {
        let (trying, firm) = (self.trying.load(Acquire), self.firm.load(Acquire));
        Holds { trying, firm, all: self.all.load(Acquire), streams: self.streams.load(Acquire) }
    }

    fn store(&self, holds: Holds) {
        self.streams.store(holds.streams, Release);
        self.all.store(holds.all, Release);
        self.firm.store(holds.firm, Release);
        self.trying.store(holds.trying, Release);
    }
}

impl Lobby {
    #[inline]
    pub fn head(&self) -> Head {
        Head::unpack(self.head.load(Acquire))
    }

    /// Those against a newcomer that `is_urgent`, or is not.
    #[inline]
    pub fn holds(&self, is_urgent: bool) -> Holds {
        self.holds[usize::from(is_urgent)].load()
    }

    /// Locks it to wake a sleeper, or else leaves that to the holder. If senders waited here, they and
    /// the waiters could keep each other in the lock's queue for good.
    pub fn lock_or_delegate(&self) -> Option<Locked<'_>> {
        let try_lock = || match self.line.try_lock() {
            Ok(line) => Some(Locked { lobby: self, line }),
            Err(TryLockError::Poisoned(error)) => {
                Some(Locked { lobby: self, line: error.into_inner() })
            }
            Err(TryLockError::WouldBlock) => None,
        };
        try_lock().or_else(|| {
            self.is_delegated.swap(true, AcqRel);
            try_lock()
        })
    }

    /// Whether a holder that has just unlocked must notify the lobby in another's place. Both sides
    /// swap, so the other's second try finds the lock free, or this sees all that the other has added.
    pub fn take_delegation(&self) -> bool {
        self.is_delegated.swap(false, AcqRel)
    }

    pub fn lock(&self) -> Locked<'_> {
        Locked { lobby: self, line: self.line.lock().unwrap_or_else(PoisonError::into_inner) }
    }
}

/// A locked line. Whoever changes it must end by having it shown, with `Supply::publish`.
pub struct Locked<'a> {
    lobby: &'a Lobby,
    line: MutexGuard<'a, Line>,
}

impl Locked<'_> {
    /// Shows the line's holds to those who do not lock it. Gives `Some(true)` if it has just begun to have
    /// any, and `Some(false)` if it has ceased to.
    pub fn show_holds(&self) -> Option<bool> {
        let Self { lobby, line } = self;
        let has_holds = |holds: Holds| holds.all + holds.streams > 0;
        let ordinary = line.holds(false);
        let (had, has) = (has_holds(lobby.holds(false)), has_holds(ordinary));
        if had || has {
            lobby.holds[0].store(ordinary);
            lobby.holds[1].store(line.holds(true));
        }
        (had != has).then_some(has)
    }

    /// The same for its head, and for whether it has sleepers.
    pub fn show_head(&self) -> Option<bool> {
        let (before, head) = (self.lobby.head(), Head::of(&self.line));
        if head != before {
            self.lobby.head.store(head.pack(), Release);
        }
        (before.has_sleepers != head.has_sleepers).then_some(head.has_sleepers)
    }
}

impl Deref for Locked<'_> {
    type Target = Line;

    fn deref(&self) -> &Line {
        &self.line
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut Line {
        &mut self.line
    }
}
