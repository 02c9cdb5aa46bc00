//! Running and dropping the user's code where a panic must go no further.

use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs `foreign`, and says whether it returned. A panic goes no further than the panic hook.
#[inline]
pub fn quietly(foreign: impl FnOnce()) -> bool {
    let Err(payload) = catch_unwind(AssertUnwindSafe(foreign)) else { return true };
    // The payload's drop can panic too.
    std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    false
}

/// A value that is dropped [`quietly`]. It is `None` only on its way out.
pub struct Quiet<T>(Option<T>);

impl<T> Quiet<T> {
    #[inline]
    pub fn new(value: T) -> Self {
        Self(Some(value))
    }

    #[inline]
    pub fn into_inner(mut self) -> T {
        self.0.take().expect(HAS_VALUE)
    }
}

const HAS_VALUE: &str = "only `into_inner` and the drop take the value";

impl<T> Deref for Quiet<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect(HAS_VALUE)
    }
}

impl<T> DerefMut for Quiet<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect(HAS_VALUE)
    }
}

impl<T> Drop for Quiet<T> {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_some() {
            quietly(|| self.0 = None);
        }
    }
}
