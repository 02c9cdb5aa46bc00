//! Filters of system calls, some of which kill the caller.

use std::ffi::{c_int, c_long, c_ulong};
use std::io;

use crate::os::{Call, Policy};

/// Whether a seccomp filter judges the caller's system calls.
pub(crate) fn is_filtered() -> bool {
    // SAFETY: this request takes no arguments, and changes nothing.
    unsafe { libc::prctl(libc::PR_GET_SECCOMP) > 0 }
}

/// Whether a filter would kill the caller for one of the system calls in `trial`. If there is a
/// filter, a copy of the process tries them.
///
/// # Safety
///
/// `trial` is fit for the child of a fork: it takes no lock, and does not allocate or panic.
unsafe fn is_fatal(trial: fn()) -> bool {
    if !is_filtered() {
        return false;
    }
    let (zero, mut status): (c_ulong, c_int) = (0, 0);
    // SAFETY: with no flags this is a fork that runs no handlers and sends no signal when it ends. The
    // child has memory of its own, and does only what the caller vouches for.
    let child = unsafe {
        let child: c_long = libc::syscall(libc::SYS_clone, zero, zero, zero, zero, zero);
        if child == 0 {
            // Its death should leave no core file.
            libc::prctl(libc::PR_SET_DUMPABLE, zero);
            trial();
            libc::_exit(0);
        }
        child as libc::pid_t
    };
    // SAFETY: the kernel writes one integer.
    let mut wait = || super::check(unsafe { libc::waitpid(child, &mut status, libc::__WALL) });
    while child > 0 && wait().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {}
    libc::WIFSIGNALED(status) && libc::WTERMSIG(status) == libc::SIGSYS
}

/// Whether a filter would kill the process for this `call`.
pub(crate) fn is_killed_for(call: Call) -> bool {
    let trial: fn() = match call {
        Call::Bind => || {
            let page = super::Mapping::reserve(super::page_size());
            _ = page.map(|page| page.bind(Policy::Prefer, &[]));
        },
        Call::Pin => || _ = super::set_affinity([]),
        Call::Count => || _ = super::probe_hardware_counter(),
    };
    // SAFETY: each of these only makes system calls, from values on its stack.
    unsafe { is_fatal(trial) }
}
