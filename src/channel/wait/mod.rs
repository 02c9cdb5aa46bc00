//! Waiting, by thread or by task. [`state`] has the rules, and [`turns`] the locking.
//!
//! It is compiled once for all channels: only [`Ranks`] and [`Waiter`] are generic.

mod caller;
mod line;
mod ranks;
mod searchers;
mod state;
mod turns;

use std::time::Instant;

use scopeguard::guard;

use self::caller::thread;
pub use self::caller::{Caller, Kind, cooperate};
pub use self::line::Ticket;
pub use self::ranks::Ranks;
use self::turns::Trade;
pub use self::turns::{Claim, Supply, Turns};
use crate::sync::Backoff;

impl dyn Supply + '_ {
    /// Sleeps until `take` succeeds or the deadline has passed, and says whether it has succeeded.
    pub fn block(&self, deadline: Option<Instant>, take: &mut dyn FnMut(usize) -> bool) -> bool {
        self.block_ranked(0, &mut |_| true, deadline, take)
    }

    /// The same for a caller that has a rank, and may not use `withheld` units.
    pub fn block_ranked(
        &self,
        withheld: usize,
        trade: Trade<'_>,
        deadline: Option<Instant>,
        take: &mut dyn FnMut(usize) -> bool,
    ) -> bool {
        let mut wait = guard((Claim::withholding(withheld), trade), |(mut claim, trade)| {
            self.leave(&mut claim, trade);
        });
        let ((claim, trade), backoff) = (&mut *wait, Backoff::default());
        while !self.poll(claim, *trade, Caller::THREAD, take) {
            match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
                Some(left) if left.is_zero() => {
                    drop(wait);
                    // Those that were woken in its place may have had no CPU.
                    return self.offer(withheld, Kind::Thread).is_some_and(take);
                }
                // There was no memory for it in the line.
                _ if claim.ticket.is_none() => backoff.wait::<u8>(),
                #[cfg(not(loom))]
                Some(left) => thread::park_timeout(left),
                _ => thread::park(),
            }
        }
        true
    }
}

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
        Self { claim: Claim::withholding(0), supply, owner: None }
    }

    #[inline]
    pub fn has_ticket(&self) -> bool {
        self.claim.ticket.is_some()
    }

    /// Runs `take` if it is this waiter's turn, and says whether it succeeded. If not, the caller
    /// will be woken.
    pub fn poll(
        &mut self,
        owner: &S,
        caller: Caller<'_>,
        take: &mut dyn FnMut(usize) -> bool,
    ) -> bool {
        let owner = self.owner.get_or_insert_with(|| owner.clone());
        (self.supply)(owner).poll(&mut self.claim, &mut |_| true, caller, take)
    }
}

impl<S> Drop for Waiter<S> {
    #[inline]
    fn drop(&mut self) {
        if let Some(owner) = &self.owner {
            (self.supply)(owner).leave(&mut self.claim, &mut |_| true);
        }
    }
}
