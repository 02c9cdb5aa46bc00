//! The kernel's side of counting.
#![allow(unsafe_code)]

use std::ffi::{c_uint, c_void};
use std::os::fd::AsRawFd;
use std::{io, mem, ptr};

use super::counts::Sample;
use super::event::{Event, Kind};
use crate::NodeId;

/// An open event of the calling thread, disabled at first.
///
/// Events are not grouped: the kernel never runs a group that outnumbers the free counters, but it
/// rotates single events through them.
#[derive(Debug)]
pub(super) struct Descriptor(perf_event::Counter);

impl Descriptor {
    pub fn open(event: Event) -> io::Result<Self> {
        let mut builder = perf_event::Builder::new();
        // Leaving the kernel out lets an unprivileged user count, but a migration happens in the
        // kernel: that event would open, and read 0 for ever.
        builder.exclude_kernel(event.kind != Kind::Software);
        let attributes = builder.attrs_mut();
        attributes.type_ = event.kind as u32;
        attributes.config = event.config;
        attributes.config1 = event.config1;
        let counter = builder.build()?;
        // `perf-event` cannot ask for close-on-exec as it opens.
        // SAFETY: the descriptor is open, and the flag affects only this process's children.
        if unsafe { libc::fcntl(counter.as_raw_fd(), libc::F_SETFD, libc::FD_CLOEXEC) } < 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(Self(counter))
    }

    pub fn set_enabled(&mut self, enabled: bool) -> io::Result<()> {
        if enabled { self.0.enable() } else { self.0.disable() }
    }

    /// The totals since it was opened.
    pub fn read(&mut self) -> io::Result<Sample> {
        // `perf-event`'s own read panics if more time was running than enabled, which the kernel
        // does report at times. Its descriptor gives these three words.
        let mut words = [0u64; 3];
        let bytes = size_of_val(&words);
        // SAFETY: the descriptor is open, and the kernel writes at most the size of `words`.
        let read = unsafe { libc::read(self.0.as_raw_fd(), words.as_mut_ptr().cast(), bytes) };
        let [count, enabled, running] = words;
        match usize::try_from(read) {
            Ok(read) if read == bytes => Ok(Sample { count, enabled, running }),
            Ok(_) => Err(io::ErrorKind::UnexpectedEof.into()),
            Err(_) => Err(io::Error::last_os_error()),
        }
    }
}

/// The calling thread's page faults and context switches so far.
pub(super) fn faults_and_switches() -> io::Result<[u64; 2]> {
    // SAFETY: `rusage` is all integers, for which zero is a value.
    let mut usage: libc::rusage = unsafe { mem::zeroed() };
    // SAFETY: the kernel writes one `rusage`.
    if unsafe { libc::getrusage(libc::RUSAGE_THREAD, &mut usage) } < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok([usage.ru_minflt + usage.ru_majflt, usage.ru_nvcsw + usage.ru_nivcsw].map(|n| n as u64))
}

pub(super) fn current_node() -> Option<NodeId> {
    let mut node: c_uint = 0;
    let unwanted = ptr::null_mut::<c_void>();
    // SAFETY: the kernel writes one integer to `node`, and skips the null pointers.
    let result = unsafe { libc::syscall(libc::SYS_getcpu, unwanted, &raw mut node, unwanted) };
    (result == 0).then_some(NodeId(node))
}
