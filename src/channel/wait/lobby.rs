//! One domain's waiters: a line behind a lock, and what others read in place of locking it.

use std::ops::{Deref, DerefMut};
use std::sync::{PoisonError, TryLockError};

use crossbeam_utils::CachePadded;

use super::searchers::Searchers;
use super::state::{Bars, State};
use super::supply::Supply;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicU64, Mutex, MutexGuard, Spinner, advisory};

#[derive(Default)]
#[repr(C)]
pub struct Lobby {
    /// A [`Notice`]. Only the lock's holder writes it, and the bars.
    notice: AtomicU64,
    pub searchers: Searchers,
    pub spinner: Spinner,
    /// See [`Self::lock_or_delegate`].
    is_delegated: AtomicBool,
    /// When a newcomer last reported that it had overtaken the line.
    pub last_overtaken: advisory::AtomicU32,
    /// For ordinary newcomers, and for urgent ones.
    bars: [ShownBars; 2],
    /// How often a waiter has gone to sleep.
    pub sleeps: advisory::AtomicU64,
    state: CachePadded<Mutex<State>>,
}

/// What decides whether a lobby's first sleeper is woken.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Notice {
    pub has_sleepers: bool,
    /// These two are of the first.
    pub starves: bool,
    pub is_urgent: bool,
    /// The units that woken waiters keep from it.
    pub held: u32,
}

impl Notice {
    fn of(state: &State) -> Self {
        let first = state.first();
        let is_urgent = first.is_some_and(|first| first.is_urgent);
        let starves = first.is_some_and(|first| first.starves);
        Self { has_sleepers: first.is_some(), starves, is_urgent, held: state.held(is_urgent) }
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

/// [`Bars`] that are read without the lock. If no try shows, the other fields show its end.
#[derive(Default)]
struct ShownBars {
    firm: advisory::AtomicU32,
    held: advisory::AtomicU32,
    streams: advisory::AtomicU32,
    trying: advisory::AtomicU32,
}

impl ShownBars {
    #[inline]
    fn load(&self) -> Bars {
        let (trying, firm) = (self.trying.load(Acquire), self.firm.load(Acquire));
        Bars { trying, firm, held: self.held.load(Acquire), streams: self.streams.load(Acquire) }
    }

    fn store(&self, bars: Bars) {
        self.streams.store(bars.streams, Release);
        self.held.store(bars.held, Release);
        self.firm.store(bars.firm, Release);
        self.trying.store(bars.trying, Release);
    }
}

impl Lobby {
    #[inline]
    pub fn notice(&self) -> Notice {
        Notice::unpack(self.notice.load(Acquire))
    }

    /// Those for a newcomer that `is_urgent`, or is not.
    #[inline]
    pub fn bars(&self, is_urgent: bool) -> Bars {
        self.bars[usize::from(is_urgent)].load()
    }

    /// Locks it to wake a sleeper, or else leaves that to the holder. If senders waited here, they and
    /// the waiters could keep each other in the lock's queue for good.
    pub fn lock_or_delegate(&self) -> Option<Locked<'_>> {
        let try_lock = || match self.state.try_lock() {
            Ok(state) => Some(Locked { lobby: self, state }),
            Err(TryLockError::Poisoned(error)) => {
                Some(Locked { lobby: self, state: error.into_inner() })
            }
            Err(TryLockError::WouldBlock) => None,
        };
        try_lock().or_else(|| {
            self.is_delegated.swap(true, AcqRel);
            try_lock()
        })
    }

    /// Whether a holder that has just unlocked must serve the lobby in another's place. Both sides
    /// swap, so the other's second try finds the lock free, or this sees all that the other has added.
    pub fn take_delegation(&self) -> bool {
        self.is_delegated.swap(false, AcqRel)
    }

    pub fn lock(&self) -> Locked<'_> {
        Locked { lobby: self, state: self.state.lock().unwrap_or_else(PoisonError::into_inner) }
    }
}

/// A locked lobby. Whoever changes it must end with [`Self::publish`].
pub struct Locked<'a> {
    lobby: &'a Lobby,
    state: MutexGuard<'a, State>,
}

impl Locked<'_> {
    /// Shows the state to others, and unlocks. Says whether the `supply` has just got its first sleeper.
    pub fn publish(self, supply: &dyn Supply) -> bool {
        let (Self { lobby, state }, turns) = (&self, supply.turns());
        let has_holds = |bars: Bars| bars.held + bars.streams > 0;
        let ordinary = state.bars(false);
        let (had, has) = (has_holds(lobby.bars(false)), has_holds(ordinary));
        if had || has {
            lobby.bars[0].store(ordinary);
            lobby.bars[1].store(state.bars(true));
            if had != has {
                turns.holding.fetch_add(if has { 1 } else { u32::MAX }, Relaxed);
            }
        }
        let (before, notice) = (lobby.notice(), Notice::of(state));
        if notice != before {
            lobby.notice.store(notice.pack(), Release);
        }
        let others = match (before.has_sleepers, notice.has_sleepers) {
            (false, true) => turns.sleeping.fetch_add(1, Relaxed),
            (true, false) => turns.sleeping.fetch_sub(1, Relaxed) - 1,
            _ => return false,
        };
        if others == 1 {
            supply.note_spread(notice.has_sleepers);
        }
        others == 0 && notice.has_sleepers
    }
}

impl Deref for Locked<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut State {
        &mut self.state
    }
}
