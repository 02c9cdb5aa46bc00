//! Keeping a `pthread_cancel` out of Rust code, which it would unwind or abort.

use std::ffi::c_int;

const DISABLE: c_int = 1;

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
}

/// Runs `work`, which may open, read or wait. A cancellation of the thread stays pending.
pub fn uncancellable<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(c_int);
    impl Drop for Restore {
        fn drop(&mut self) {
            set(self.0);
        }
    }
    let _restore = Restore(set(DISABLE));
    work()
}

fn set(state: c_int) -> c_int {
    let mut before = 0;
    // SAFETY: the call writes one integer. It is no cancellation point while cancelling is deferred.
    unsafe { pthread_setcancelstate(state, &mut before) };
    before
}
