//! Holds back a panic from the user's code until no slot is locked.
//!
//! Nothing unwinds through a half-moved leaf, so the structures need no recovery paths, and a key
//! that panics on every comparison still cannot stop a slot from making progress.
//!
//! An operation makes a [`PanicGuard`] before it locks anything, which settles them on every way out.
//!
//! The user's code may call back into the crate, for example to use another queue. It never sees
//! the panics that its caller holds, so each panic is passed on by the operation that caught it.

use std::any::Any;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

type Payload = Box<dyn Any + Send>;

/// Panics in the order in which they were caught. Dropping one runs the user's code, so all are
/// kept until no slot is locked.
#[derive(Default)]
struct Panics(Vec<Payload>);

/// Without a destructor, a thread's first use of [`HELD`] registers and allocates nothing.
type Held = Option<ManuallyDrop<Box<Panics>>>;

thread_local! {
    /// The panics that this thread's innermost operation has caught.
    static HELD: Cell<Held> = const { Cell::new(None) };
}

/// Runs `foreign`, and gives `None` if it panicked.
#[inline]
pub fn shield<T>(foreign: impl FnOnce() -> T) -> Option<T> {
    let held = HELD.take();
    let result = catch_unwind(AssertUnwindSafe(foreign));
    // The crate's own code in there may have used a shield too.
    if let Some(inner) = HELD.replace(held) {
        hold(ManuallyDrop::into_inner(inner).0);
    }
    result.map_err(|payload| hold([payload])).ok()
}

#[cold]
fn hold(payloads: impl IntoIterator<Item = Payload>) {
    let mut panics = HELD.take().unwrap_or_default();
    panics.0.extend(payloads);
    HELD.set(Some(panics));
}

/// Runs `operation`, which shields the user's code, and passes on only the panics that it caught.
#[inline]
pub fn on_its_own<T>(operation: impl FnOnce() -> T) -> T {
    let outer = HELD.take();
    let result = operation();
    if let Some(panics) = HELD.replace(outer) {
        resume_first(panics);
    }
    result
}

/// Settles the panics that an operation holds back. It must end with no slot locked.
///
/// Dropping it forgets them, as the panic hook has already reported them. That suits work that is done
/// on behalf of others, and an operation that hands out an item, which unwinding would drop.
#[must_use = "dropping it forgets the panics"]
pub struct PanicGuard {
    may_hold: bool,
}

impl PanicGuard {
    #[inline(always)]
    pub fn new() -> Self {
        Self::only_if(true)
    }

    /// One that costs nothing unless the operation `runs_foreign_code`.
    #[inline(always)]
    pub fn only_if(runs_foreign_code: bool) -> Self {
        Self { may_hold: runs_foreign_code }
    }

    /// Unwinds with the first panic, if there is one.
    #[inline(always)]
    pub fn pass_on(self) {
        if let Some(panics) = ManuallyDrop::new(self).take() {
            resume_first(panics);
        }
    }

    #[inline(always)]
    pub fn pass_on_unless(self, forgets: bool) {
        if !forgets {
            self.pass_on();
        }
    }

    #[inline(always)]
    fn take(&self) -> Held {
        if self.may_hold { HELD.take() } else { None }
    }
}

impl Drop for PanicGuard {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(panics) = self.take() {
            drop_all(panics);
        }
    }
}

#[cold]
fn resume_first(mut panics: ManuallyDrop<Box<Panics>>) -> ! {
    let first = panics.0.swap_remove(0);
    drop_all(panics);
    resume_unwind(first)
}

#[cold]
fn drop_all(panics: ManuallyDrop<Box<Panics>>) {
    for payload in ManuallyDrop::into_inner(panics).0 {
        // A payload's drop can panic too, and so could the drop of that panic's payload.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}
