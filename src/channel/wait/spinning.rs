//! What a thread does before it goes to sleep.

use scopeguard::guard;

use super::caller::Kind;
use super::newcomer::Missed;
use super::request::{Permit, Request, Take};
use super::rules;
use super::supply::Supply;
use crate::channel::clock::{Micros, now};
use crate::channel::tuning::SPARE_TO_CROSS;
use crate::host;

impl dyn Supply + '_ {
    /// Has a thread try for a moment, if that has been paying, and says whether it succeeded. It counts as a
    /// searcher meanwhile, so nobody is woken for the unit that it is about to find.
    pub fn spin(&self, request: &Request, take: Take<'_>) -> bool {
        let (domain, threads, mut spare) = (request.domain(), self.waiters().threads(), 0);
        let mut attempt = || self.try_patiently(request, &mut spare, take);
        if self.is_partitioned() && attempt() {
            return true;
        }
        let Some(lobby) = self.waiters().open(domain, self.domains()) else { return false };
        let now = now();
        self.review_saturation(now);
        let (spins, yields) = (lobby.spinner.is_worth_it(), rules::yields(self.is_saturated()));
        if !spins && yields == 0 || rules::has_enough_spinners(threads, || self.searchers_of(lobby))
        {
            return false;
        }
        let epoch = lobby.searchers.join(now);
        let mut has_found = guard(false, |has_found| {
            lobby.searchers.leave(epoch);
            if has_found {
                self.note_overtaking(domain);
            }
            // Units may have come that this thread was counted on for.
            self.notify(domain);
        });
        *has_found = spins
            && lobby.spinner.spin(threads as u32, |now| {
                lobby.searchers.renew(now.as_micros() as Micros);
                attempt()
            })
            || (0..yields).any(|_| {
                host::yield_now();
                attempt()
            });
        *has_found
    }

    /// Tries at home, and in another domain only once enough units have been `seen` to lie there in a row.
    fn try_patiently(&self, request: &Request, seen: &mut usize, take: Take<'_>) -> bool {
        let Some(permit) = self.permit(request.is_urgent, Kind::Thread) else { return false };
        match self.take_at_home(request.domain(), permit, take) {
            Err(Missed::AtHome) => {
                let (spare, other) = self.most_spare(request.domain(), Kind::Thread);
                *seen = if spare == 0 { 0 } else { *seen + spare };
                *seen >= SPARE_TO_CROSS && take(Permit { domain: Some(other), ..permit })
            }
            result => result.is_ok(),
        }
    }
}
