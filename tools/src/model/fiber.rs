//! Stackful coroutines that can be suspended from any depth, without a token being passed down.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;

use anyhow::{Context, Result};
use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};

/// Enough for a queue's operation in a debug build, and for printing a panic.
const STACK_BYTES: usize = 512 << 10;

thread_local! {
    /// The yielder of the fiber whose stack is in use, and null on the thread's own stack.
    static RUNNING: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
}

/// Puts [`RUNNING`] back when control returns to a stack, by unwinding too.
struct Restore(*const Yielder<(), ()>);

impl Drop for Restore {
    fn drop(&mut self) {
        RUNNING.set(self.0);
    }
}

pub struct Fiber<T>(Coroutine<(), (), T>);

impl<T: 'static> Fiber<T> {
    pub fn new(body: impl FnOnce() -> T + 'static) -> Result<Self> {
        let stack = DefaultStack::new(STACK_BYTES).context(
            "cannot map a virtual thread's stack; raise `ulimit -v`, or use fewer threads",
        )?;
        Ok(Self(Coroutine::with_stack(stack, |yielder, ()| {
            RUNNING.set(yielder);
            body()
        })))
    }

    /// Runs it until it suspends, or until it ends with a result.
    pub fn resume(&mut self) -> Option<T> {
        let _outer = Restore(RUNNING.get());
        self.0.resume(()).as_return()
    }
}

impl<T> Drop for Fiber<T> {
    fn drop(&mut self) {
        let _outer = Restore(RUNNING.get());
        self.0.force_unwind();
    }
}

/// Returns to whoever resumed the running fiber. Outside a fiber it does nothing.
pub fn suspend() {
    let own = Restore(RUNNING.get());
    // SAFETY: every switch of stacks, here and in `Fiber`, is followed by setting `RUNNING` for the
    // new stack. So it is null or the running fiber's yielder, which lives as long as that stack.
    if let Some(yielder) = unsafe { own.0.as_ref() } {
        yielder.suspend(());
    }
}
