//! Address space, and the pages behind it.

use std::collections::BTreeMap;
use std::ffi::{c_int, c_long, c_void};
use std::io;
use std::ops::Range;
use std::ptr::{self, NonNull};

use super::mask::Mask;
use super::pages::page_size;
use super::{check, nodes};
use crate::NodeId;
use crate::os::Policy;

const MADV_POPULATE_WRITE: c_int = 23;
const MADV_DONTNEED_LOCKED: c_int = 24;
const MLOCK_ONFAULT: c_long = 1;
/// `set_mempolicy_home_node`, which `libc` does not name on every target.
pub(super) const SYS_SET_HOME_NODE: c_long = 450;

/// Private anonymous address space, inaccessible at first. Ranges are page-aligned offsets into it.
/// Its first page is never committed.
#[derive(Debug)]
pub(crate) struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: a mapping belongs to the process, not to a thread.
unsafe impl Send for Mapping {}
// SAFETY: the safe methods neither read nor change its contents, and the kernel orders them.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub(crate) fn reserve(len: usize) -> io::Result<Self> {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: without MAP_FIXED the kernel picks addresses that nothing else uses.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, libc::PROT_NONE, flags, -1, 0) };
        match NonNull::new(start.cast()) {
            Some(first) if start != libc::MAP_FAILED => Ok(Self { start: first, len }),
            _ => Err(io::Error::last_os_error()),
        }
    }

    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }

    /// The address of `range`, which is checked to lie in the mapping.
    fn address(&self, range: &Range<usize>) -> *mut c_void {
        assert!(range.start <= range.end && range.end <= self.len);
        self.start.as_ptr().wrapping_add(range.start).cast()
    }

    pub(crate) fn bind(&self, policy: Policy, nodes: &[NodeId]) -> io::Result<()> {
        let mode = c_long::from(match policy {
            Policy::Prefer => libc::MPOL_PREFERRED,
            Policy::Require => libc::MPOL_BIND,
            Policy::Interleave => libc::MPOL_INTERLEAVE,
        });
        let mask = Mask::of(nodes.iter().map(|node| node.0))?;
        // SAFETY: the range is this mapping, whose contents a policy does not change, and the
        // kernel reads no further than the end of `mask`.
        check(unsafe {
            let (start, words) = (self.start.as_ptr(), mask.0.as_ptr());
            libc::syscall(libc::SYS_mbind, start, self.len, mode, words, Mask::BITS, 0 as c_long)
        })
    }

    /// Of the nodes that the mapping requires, has `node` tried first. It needs Linux 5.17.
    pub(crate) fn try_first(&self, node: NodeId) -> io::Result<()> {
        let (start, node, no_flags) = (self.start.as_ptr(), node.0 as c_long, 0 as c_long);
        // SAFETY: the range is this mapping, whose contents a policy does not change.
        check(unsafe { libc::syscall(SYS_SET_HOME_NODE, start, self.len, node, no_flags) })
    }

    /// Grants access to `range`, and faults nothing in.
    pub(crate) fn commit(&self, range: Range<usize>) -> io::Result<()> {
        assert!(range.start > 0, "the first page is never committed");
        // In a locked mapping `mprotect` would fault every page in: at once, on this thread's node
        // and in small pages. `mlockall` may be called at any time, so each commit has to ask.
        if self.is_locked() {
            // If this is refused the pages come early, which is slow but correct.
            let _ = self.lock_on_fault(&(range.start..self.len));
        }
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the range lies in this mapping, and granting access breaks no user of it.
        check(unsafe { libc::mprotect(self.address(&range), range.len(), access) })
    }

    /// Whether `mlockall` has locked it. The kernel refuses to discard locked pages, even absent ones.
    fn is_locked(&self) -> bool {
        let first = self.start.as_ptr().cast();
        // SAFETY: the first page is in this mapping, and has no contents, as it is never committed.
        let advise = |advice| check(unsafe { libc::madvise(first, page_size(), advice) });
        // A filter might give the same answer, but then to any advice.
        advise(libc::MADV_DONTNEED).is_err_and(|error| error.raw_os_error() == Some(libc::EINVAL))
            && advise(libc::MADV_NORMAL).is_ok()
    }

    /// Keeps the pages of `range` locked from the moment that each is faulted in.
    fn lock_on_fault(&self, range: &Range<usize>) -> io::Result<()> {
        let start = self.address(range);
        // SAFETY: the range lies in this mapping, and locking leaves its contents alone.
        check(unsafe { libc::syscall(libc::SYS_mlock2, start, range.len(), MLOCK_ONFAULT) })
    }

    /// Faults committed pages in. `Ok(false)` means that the kernel cannot or may not do so.
    pub(crate) fn populate(&self, range: Range<usize>) -> io::Result<bool> {
        // SAFETY: the range lies in this mapping, and this advice leaves its contents alone.
        let result =
            unsafe { libc::madvise(self.address(&range), range.len(), MADV_POPULATE_WRITE) };
        match check(result) {
            Ok(()) => Ok(true),
            Err(e) => match e.raw_os_error() {
                // Before Linux 5.14, or under a seccomp filter.
                Some(libc::EINVAL | libc::ENOSYS | libc::EPERM) => Ok(false),
                _ => Err(e),
            },
        }
    }

    /// Gives pages back, even locked ones. Those are locked again when they are next used.
    ///
    /// # Safety
    ///
    /// Nothing uses the range, or needs its contents afterwards.
    pub(crate) unsafe fn discard(&self, range: Range<usize>) -> io::Result<()> {
        let start = self.address(&range);
        // SAFETY: the range lies in this mapping, and the caller gives up its contents.
        let advise = |advice| check(unsafe { libc::madvise(start, range.len(), advice) });
        let plain = advise(libc::MADV_DONTNEED);
        if plain.is_ok() || !self.is_locked() {
            return plain;
        }
        advise(MADV_DONTNEED_LOCKED).or_else(|_| {
            // Before Linux 5.18 the pages have to be unlocked meanwhile. Locking them first shows
            // that they can be locked again.
            self.lock_on_fault(&range)?;
            // SAFETY: the range lies in this mapping, and unlocking leaves its contents alone.
            check(unsafe { libc::munlock(start, range.len()) })?;
            let discarded = advise(libc::MADV_DONTNEED);
            let _ = self.lock_on_fault(&range);
            discarded
        })
    }

    pub(crate) fn prefer_huge_pages(&self, range: Range<usize>) {
        // SAFETY: the range lies in this mapping, and this advice leaves its contents alone.
        unsafe { libc::madvise(self.address(&range), range.len(), libc::MADV_HUGEPAGE) };
    }

    /// Has the kernel make no more huge pages in the mapping. Those that it has stay.
    pub(crate) fn avoid_huge_pages(&self) {
        // SAFETY: the range is this mapping, and this advice leaves its contents alone.
        unsafe { libc::madvise(self.start.as_ptr().cast(), self.len, libc::MADV_NOHUGEPAGE) };
    }

    /// Counts resident pages by node. `range` must have inaccessible pages on both sides, so that
    /// the kernel has not merged it with a neighbour: `numa_maps` has one line per merged area.
    pub(crate) fn resident(
        &self,
        range: Range<usize>,
        may_query: bool,
    ) -> io::Result<BTreeMap<NodeId, usize>> {
        let first = self.address(&range).addr();
        nodes::locate(first..first + range.len(), may_query)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is exactly what `reserve` mapped, and its owner is done with it.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.len) };
    }
}
