//! A task's wait.

use super::caller::Caller;
use super::supply::Supply;
use super::taking::{Claim, Take};

/// A task's wait, without a rank, for a supply that `S`, a counted reference, leads to. Dropping it
/// leaves the line.
///
/// It borrows nothing, so a future that has one need not be dropped before the channel's ends.
pub struct Waiter<S> {
    claim: Claim,
    supply: fn(&S) -> &dyn Supply,
    /// It is set before the claim gets a ticket.
    owner: Option<S>,
}

impl<S: Clone> Waiter<S> {
    #[inline]
    pub fn new(supply: fn(&S) -> &dyn Supply) -> Self {
        Self { claim: Claim::in_domain(0), supply, owner: None }
    }

    #[inline]
    pub fn has_ticket(&self) -> bool {
        self.claim.has_ticket()
    }

    /// Has a waiter without a ticket wait in this `domain`.
    #[inline]
    pub fn move_to(&mut self, domain: usize) {
        debug_assert!(!self.has_ticket());
        self.claim = Claim::in_domain(domain);
    }

    /// Runs `take` if it is this waiter's turn, and says whether it succeeded. If not, the caller
    /// will be woken.
    pub fn poll(&mut self, owner: &S, caller: Caller<'_>, take: Take<'_>) -> bool {
        let owner = self.owner.get_or_insert_with(|| owner.clone());
        (self.supply)(owner).poll(&mut self.claim, &mut |_| true, caller, take)
    }
}

impl<S> Drop for Waiter<S> {
    #[inline]
    fn drop(&mut self) {
        if let Some(owner) = self.owner.as_ref().filter(|_| self.claim.has_ticket()) {
            (self.supply)(owner).leave(&mut self.claim, &mut |_| true);
        }
    }
}
