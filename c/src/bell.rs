//! A channel's file descriptor: an eventfd that is readable while there is something to receive.
//!
//! The bell is *armed* while the descriptor is not readable. Whoever disarms it writes once, and whoever
//! reads that write arms it again. So a burst costs two system calls, and each arming is followed by an edge.

use std::io;
use std::os::fd::RawFd;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI32, fence};

use numaq::channel::Receiver;

const NONE: RawFd = -1;

pub(crate) struct Bell {
    fd: AtomicI32,
    /// It is false for good in a channel without a descriptor.
    is_armed: AtomicBool,
}

/// libc's `read`, `write` and `close` would act on a `pthread_cancel`.
fn call(number: libc::c_long, fd: RawFd) -> bool {
    let mut count = 1u64;
    // SAFETY: the descriptor is the bell's own, and the kernel reads or writes at most `count`.
    unsafe { libc::syscall(number, fd, &raw mut count, size_of::<u64>()) >= 0 }
}

impl Bell {
    pub(crate) fn new() -> Self {
        Self { fd: AtomicI32::new(NONE), is_armed: AtomicBool::new(false) }
    }

    /// The descriptor, which the first call makes.
    pub(crate) fn fd(&self, receiver: &Receiver<u64, u64>) -> io::Result<RawFd> {
        if let fd @ 0.. = self.fd.load(Acquire) {
            return Ok(fd);
        }
        // SAFETY: the call has no preconditions.
        let fd = unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
        if fd < 0 {
            return Err(io::Error::last_os_error());
        } else if let Err(first) = self.fd.compare_exchange(NONE, fd, Release, Acquire) {
            call(libc::SYS_close, fd);
            return Ok(first);
        }
        self.arm(receiver);
        Ok(fd)
    }

    /// Follows each send.
    #[inline(always)]
    pub(crate) fn sent(&self) {
        if self.is_armed.load(Relaxed) {
            self.ring();
        }
    }

    /// Follows a close.
    pub(crate) fn closed(&self) {
        fence(SeqCst);
        self.sent();
    }

    /// Follows each call that may have taken the last item.
    #[inline(always)]
    pub(crate) fn took(&self, receiver: &Receiver<u64, u64>) {
        if self.fd.load(Relaxed) != NONE {
            self.silence_if_idle(receiver);
        }
    }

    /// Follows a receive that timed out. Its caller may now wait for an edge, so one must follow even if an
    /// item or the close has come since it looked.
    #[inline(always)]
    pub(crate) fn found_none(&self, receiver: &Receiver<u64, u64>) {
        if self.fd.load(Relaxed) != NONE && !self.is_armed.load(Relaxed) {
            self.silence(receiver);
        }
    }

    #[cold]
    fn ring(&self) {
        if self.is_armed.swap(false, Acquire) {
            call(libc::SYS_write, self.fd.load(Relaxed));
        }
    }

    #[inline(never)]
    fn silence_if_idle(&self, receiver: &Receiver<u64, u64>) {
        if !self.is_armed.load(Relaxed) && receiver.is_empty() && !receiver.is_disconnected() {
            self.silence(receiver);
        }
    }

    /// If the read finds nothing, either the write is yet to come, or another thread is about to arm the bell.
    #[cold]
    fn silence(&self, receiver: &Receiver<u64, u64>) {
        if call(libc::SYS_read, self.fd.load(Acquire)) {
            self.arm(receiver);
        }
    }

    /// A send or a close either sees the bell armed, or is seen here.
    fn arm(&self, receiver: &Receiver<u64, u64>) {
        self.is_armed.store(true, Release);
        fence(SeqCst);
        receiver.meet_senders();
        if !receiver.is_empty() || receiver.is_disconnected() {
            self.ring();
        }
    }
}

impl Drop for Bell {
    fn drop(&mut self) {
        if let fd @ 0.. = *self.fd.get_mut() {
            call(libc::SYS_close, fd);
        }
    }
}
