//! Linux's calls for threads, memory and counters.
#![allow(unsafe_code)]

mod cancel;
mod filter;
mod mapping;
mod mask;
mod nodes;
mod pages;
pub mod parking;
mod threads;

use std::ffi::{c_int, c_long, c_ulong};
use std::io;

pub use cancel::uncancellable;
pub(crate) use filter::{is_filtered, is_killed_for};
pub(crate) use mapping::Mapping;
pub(crate) use nodes::{allowed_nodes, inherited_binding};
pub(crate) use pages::{huge_page_size, page_size};
pub(crate) use threads::*;

pub(crate) const SUPPORTS_NUMA: bool = true;

fn check(result: impl Into<i64>) -> io::Result<()> {
    if result.into() < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Opens and closes a counter of this thread's cycles in user mode.
pub(crate) fn probe_hardware_counter() -> io::Result<()> {
    const FD_CLOEXEC: c_ulong = 1 << 3;
    // The first version of `perf_event_attr`, in 32-bit words. Type 0 and config 0 are cycles.
    let mut attr = [0u32; 16];
    attr[1] = size_of_val(&attr) as u32;
    // The bit fields `disabled`, `exclude_kernel` and `exclude_hv`.
    let flags: u32 = 1 | 1 << 5 | 1 << 6;
    attr[10] = if cfg!(target_endian = "little") { flags } else { flags.reverse_bits() };
    let (this_thread, any_cpu, no_group): (c_long, c_long, c_long) = (0, -1, -1);
    // SAFETY: the kernel reads `attr` up to the size that it holds, and may write that size.
    let fd = unsafe {
        let attr = attr.as_mut_ptr();
        libc::syscall(libc::SYS_perf_event_open, attr, this_thread, any_cpu, no_group, FD_CLOEXEC)
    };
    check(fd)?;
    // SAFETY: the descriptor was just opened, and nothing else knows it.
    check(unsafe { libc::close(fd as c_int) })
}
