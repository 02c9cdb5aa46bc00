//! Idle workers, and the end of a run.

use crate::sync::Ordering::{AcqRel, Acquire, Release};
use crate::sync::{AtomicBool, AtomicUsize, Spinner};
use crate::{Key, MultiQueue};

/// Detects the end of a run without counting items.
///
/// A worker goes idle only after a pop that found nothing, which follows all its own pushes. Each
/// of those was therefore taken by a busy worker. So when none is busy, no item is left.
pub(crate) struct Termination {
    /// Workers that may hold an item. Once it is 0 it stays 0.
    busy: AtomicUsize,
    stopped: AtomicBool,
    spinner: Spinner,
}

impl Termination {
    pub fn new(workers: usize) -> Self {
        Self {
            busy: AtomicUsize::new(workers),
            stopped: AtomicBool::new(false),
            spinner: Spinner::default(),
        }
    }

    /// Ends the run, for sleeping workers too. Every worker calls it as it leaves.
    pub fn stop<K: Key, V: Send>(&self, queue: &MultiQueue<K, V>) {
        self.stopped.store(true, Release);
        queue.wake_all();
    }

    /// What the calling worker's `pop` finds next, or `None` at the end of the run.
    #[inline]
    pub fn next<K: Key, V: Send, T>(
        &self,
        queue: &MultiQueue<K, V>,
        mut pop: impl FnMut() -> Option<T>,
    ) -> Option<T> {
        while !self.stopped.load(Acquire) {
            if let Some(found) = pop() {
                return Some(found);
            }
            self.idle(queue)?;
        }
        None
    }

    /// Waits until there may be work, or gives `None` if there will be no more.
    fn idle<K: Key, V: Send>(&self, queue: &MultiQueue<K, V>) -> Option<()> {
        self.busy.fetch_sub(1, AcqRel);
        let goes_on = || self.busy.load(Acquire) > 0 && !self.stopped.load(Acquire);
        if self.spinner.is_worth_it() {
            self.spinner.spin(1, |_| !goes_on() || !queue.is_empty());
        }
        let mut slept = false;
        while goes_on() {
            if !queue.is_empty() {
                if slept {
                    queue.wake_one();
                }
                let rejoin = |busy: usize| (busy > 0).then_some(busy + 1);
                return self.busy.fetch_update(AcqRel, Acquire, rejoin).ok().map(drop);
            }
            queue.sleep_if_empty(goes_on);
            slept = true;
        }
        None
    }
}
