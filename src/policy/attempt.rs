//! How hard a pop tries.

use crate::sync::Wait;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Attempt {
    /// It waits for the holders of locks.
    Wait,
    GiveUp,
    /// It waits. But in a partitioned queue it searches only its own domain and this one, and only once.
    /// Otherwise idle threads would all keep chasing each new item.
    Near(Option<u16>),
}

impl Attempt {
    #[inline]
    pub(super) fn waits(self) -> bool {
        self != Self::GiveUp
    }

    #[inline]
    pub(super) fn allows(self, wait: Wait) -> Wait {
        if self.waits() { wait } else { Wait::Never }
    }
}
