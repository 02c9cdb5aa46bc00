//! Why a slot is locked.

use crate::sync::lock::{FREE, SLOW, Tag};

/// Other threads read it to tell contention from housekeeping.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Purpose {
    /// Work that may take long. A holder that has outlasted somebody's patience shows this too.
    Upkeep = SLOW,
    Push = 2,
    Pop = 3,
    /// Moving items to another slot, or comparing two slots.
    Move = 4,
    /// Looking for one key, which is as brief as a pop.
    Search = 5,
}

impl Purpose {
    /// That of a lock's holder, or `None` if it is free.
    #[inline(always)]
    pub(super) fn of(tag: Tag) -> Option<Self> {
        match tag {
            FREE => None,
            SLOW => Some(Self::Upkeep),
            2 => Some(Self::Push),
            3 => Some(Self::Pop),
            4 => Some(Self::Move),
            _ => Some(Self::Search),
        }
    }
}
