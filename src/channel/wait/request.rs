//! What a caller asks of a supply, and what it is allowed.

use super::register::Ticket;

/// One caller's wait.
pub struct Request {
    pub(super) domain: u32,
    /// Whether it may use the supply's headroom. Urgent requests come before all others.
    pub(super) is_urgent: bool,
    /// Its entry in the supply's [`Ranks`](super::Ranks), if it has one.
    pub(super) rank: Option<Ticket>,
    /// Its entry in its lobby's line, once it has had to sleep.
    pub(super) ticket: Option<Ticket>,
}

impl Request {
    #[inline]
    pub fn in_domain(domain: usize) -> Self {
        Self { domain: domain as u32, is_urgent: true, rank: None, ticket: None }
    }

    /// One for a supply that has no domains.
    #[inline]
    pub fn ranked(is_urgent: bool, rank: Option<Ticket>) -> Self {
        Self { domain: 0, is_urgent, rank, ticket: None }
    }

    #[inline]
    pub fn is_in_line(&self) -> bool {
        self.ticket.is_some()
    }

    #[inline]
    pub(super) fn domain(&self) -> usize {
        self.domain as usize
    }
}

/// Leave to try for a unit.
#[derive(Clone, Copy)]
pub struct Permit {
    /// The domain to take it from, or `None` for any.
    pub domain: Option<usize>,
    /// The units that others hold. A caller that takes more than one must leave them.
    pub held: usize,
}

impl Permit {
    pub const ANY: Self = Self { domain: None, held: 0 };
    /// For one unit, and no more.
    pub const ONE: Self = Self { domain: None, held: usize::MAX };
}

/// Tries to take a unit, and says whether the wait is over.
pub type Take<'a> = &'a mut dyn FnMut(Permit) -> bool;
