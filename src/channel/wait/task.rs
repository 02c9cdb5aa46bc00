//! A task's wait.

use super::caller::Caller;
use super::request::{Request, Take};
use super::supply::Supply;

/// A task's wait, without a rank, for a supply that `S`, a counted reference, leads to. Dropping it
/// leaves the line.
///
/// It borrows nothing, so a future that has one need not be dropped before the channel's ends.
pub struct TaskWait<S> {
    request: Request,
    supply: fn(&S) -> &dyn Supply,
    /// It is set before the request joins a line.
    owner: Option<S>,
}

impl<S: Clone> TaskWait<S> {
    #[inline]
    pub fn new(supply: fn(&S) -> &dyn Supply) -> Self {
        Self { request: Request::in_domain(0), supply, owner: None }
    }

    #[inline]
    pub fn is_in_line(&self) -> bool {
        self.request.is_in_line()
    }

    /// Has one that is not in line wait in this `domain`.
    #[inline]
    pub fn move_to(&mut self, domain: usize) {
        debug_assert!(!self.is_in_line());
        self.request = Request::in_domain(domain);
    }

    /// Runs `take` if it is this waiter's turn, and says whether it succeeded. If not, the caller
    /// will be woken.
    pub fn poll(&mut self, owner: &S, caller: Caller<'_>, take: Take<'_>) -> bool {
        let owner = self.owner.get_or_insert_with(|| owner.clone());
        (self.supply)(owner).poll(&mut self.request, caller, take)
    }
}

impl<S> Drop for TaskWait<S> {
    #[inline]
    fn drop(&mut self) {
        if let Some(owner) = self.owner.as_ref().filter(|_| self.request.is_in_line()) {
            (self.supply)(owner).leave(&mut self.request);
        }
    }
}
