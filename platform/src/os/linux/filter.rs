//! Filters of system calls, some of which kill the caller.

use std::ffi::{c_int, c_long};
use std::io;

use super::check;
use super::mapping::SYS_SET_HOME_NODE;
use crate::os::Calls;

/// Whether a seccomp filter judges the caller's system calls.
pub(crate) fn is_filtered() -> bool {
    // SAFETY: this request takes no arguments, and changes nothing.
    unsafe { libc::prctl(libc::PR_GET_SECCOMP) > 0 }
}

/// Whether a filter would kill the process for one of these `calls`. If there is a filter, a copy of
/// the process tries them.
pub(crate) fn is_killed_for(calls: Calls) -> io::Result<bool> {
    if !is_filtered() {
        return Ok(false);
    }
    let numbers: &[c_long] = match calls {
        Calls::Bind => &[libc::SYS_mbind, libc::SYS_move_pages, SYS_SET_HOME_NODE],
        Calls::Pin => &[libc::SYS_sched_setaffinity],
        Calls::Count => &[libc::SYS_perf_event_open],
    };
    let (zero, mut status): (c_long, c_int) = (0, 0);
    // SAFETY: with no flags, `clone` is a fork that runs no handlers and sends no signal when it ends.
    // The child has memory of its own, takes no lock, and makes calls whose zeroes name no memory.
    let child = unsafe {
        let child = libc::syscall(libc::SYS_clone, zero, zero, zero, zero, zero);
        if child == 0 {
            // Its death should leave no core file.
            libc::prctl(libc::PR_SET_DUMPABLE, zero);
            for &number in numbers {
                libc::syscall(number, zero, zero, zero, zero, zero, zero);
            }
            libc::_exit(0);
        }
        child
    };
    check(child)?;
    // SAFETY: the kernel writes one integer.
    let mut wait = || check(unsafe { libc::waitpid(child as _, &mut status, libc::__WALL) });
    while wait().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {}
    Ok(libc::WIFSIGNALED(status) && libc::WTERMSIG(status) == libc::SIGSYS)
}
