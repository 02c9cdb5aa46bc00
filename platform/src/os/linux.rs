//! Linux's calls for affinity and memory.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ffi::{c_int, c_long, c_ulong, c_void};
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::{fs, io};

use super::Policy;
use crate::ids::{CpuId, ID_LIMIT, NodeId, parse_list};

pub(crate) const SUPPORTS_NUMA: bool = true;

const WORD_BITS: usize = c_ulong::BITS as usize;
const MPOL_F_MEMS_ALLOWED: c_ulong = 1 << 2;
const MADV_POPULATE_WRITE: c_int = 23;
/// Bits of a mask on the first try: every kernel's nodes fit, and most kernels' CPUs.
const MASK_BITS: usize = 1024;
/// Pages per `move_pages` query: more saves calls, fewer holds the mmap lock for less time.
const QUERY_PAGES: usize = 4096;

fn check(result: impl Into<i64>) -> io::Result<()> {
    if result.into() < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn mask_of(ids: impl Iterator<Item = u32>) -> io::Result<Vec<c_ulong>> {
    let mut mask = vec![0; MASK_BITS / WORD_BITS];
    for id in ids {
        if id >= ID_LIMIT {
            return Err(io::Error::from_raw_os_error(libc::EINVAL));
        }
        let (word, bit) = (id as usize / WORD_BITS, id as usize % WORD_BITS);
        mask.resize(mask.len().max(word + 1), 0);
        mask[word] |= 1 << bit;
    }
    Ok(mask)
}

fn ids_in(mask: &[c_ulong]) -> impl Iterator<Item = u32> {
    mask.iter().enumerate().filter(|(_, word)| **word != 0).flat_map(|(index, word)| {
        let bits = (0..WORD_BITS).filter(move |bit| word >> bit & 1 == 1);
        bits.map(move |bit| (index * WORD_BITS + bit) as u32)
    })
}

#[inline]
pub(crate) fn current_cpu() -> Option<CpuId> {
    // SAFETY: the call has no preconditions.
    u32::try_from(unsafe { libc::sched_getcpu() }).ok().map(CpuId)
}

pub(crate) fn is_main_thread() -> bool {
    // SAFETY: the call has no preconditions.
    unsafe { libc::syscall(libc::SYS_gettid) == std::process::id() as c_long }
}

/// The threads of this process, or none without `/proc`.
pub(crate) fn thread_ids() -> Vec<u32> {
    let tasks = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
    tasks.filter_map(|task| task.file_name().to_str()?.parse().ok()).collect()
}

/// The CPUs on which a thread may run, ascending. Thread 0 is the caller.
pub(crate) fn affinity(thread: u32) -> io::Result<Vec<CpuId>> {
    let mut mask: Vec<c_ulong> = vec![0; MASK_BITS / WORD_BITS];
    loop {
        let bytes = size_of_val(&*mask);
        // SAFETY: the kernel writes at most `bytes` bytes, the size of `mask`.
        let result = unsafe {
            libc::syscall(libc::SYS_sched_getaffinity, thread as c_long, bytes, mask.as_mut_ptr())
        };
        match check(result) {
            Ok(()) => return Ok(ids_in(&mask).map(CpuId).collect()),
            // The kernel's own mask is longer.
            Err(e) if e.raw_os_error() == Some(libc::EINVAL) && bytes * 8 < ID_LIMIT as usize => {
                mask.resize(mask.len() * 2, 0);
            }
            Err(e) => return Err(e),
        }
    }
}

/// Confines the calling thread to `cpus`.
pub(crate) fn set_affinity(cpus: &[CpuId]) -> io::Result<()> {
    let mask = mask_of(cpus.iter().map(|cpu| cpu.0))?;
    // SAFETY: the kernel reads at most the given size, which is that of `mask`.
    check(unsafe {
        libc::syscall(libc::SYS_sched_setaffinity, 0 as c_long, size_of_val(&*mask), mask.as_ptr())
    })
}

/// The nodes that the cpuset lets this thread allocate on, if the kernel tells.
pub(crate) fn allowed_nodes() -> Option<Vec<NodeId>> {
    let mut mask: [c_ulong; MASK_BITS / WORD_BITS] = [0; _];
    let (no_mode, no_address) = (ptr::null_mut::<c_int>(), ptr::null::<c_void>());
    // SAFETY: the kernel writes at most `MASK_BITS` bits, the size of `mask`.
    let result = unsafe {
        let (call, mask) = (libc::SYS_get_mempolicy, mask.as_mut_ptr());
        libc::syscall(call, no_mode, mask, MASK_BITS, no_address, MPOL_F_MEMS_ALLOWED)
    };
    if result == 0 {
        return Some(ids_in(&mask).map(NodeId).collect());
    }
    let status = fs::read("/proc/self/status").ok()?;
    let status = String::from_utf8_lossy(&status);
    let list = status.lines().find_map(|line| line.strip_prefix("Mems_allowed_list:"))?;
    Some(parse_list(list)?.into_iter().map(NodeId).collect())
}

pub(crate) fn page_size() -> usize {
    // SAFETY: the call has no preconditions, and cannot fail for this name.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Private anonymous address space, inaccessible at first. Ranges are page-aligned offsets into it.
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
        let mask = mask_of(nodes.iter().map(|node| node.0))?;
        // The kernel reads one bit fewer than it is told to.
        let bits = mask.len() * WORD_BITS + 1;
        // SAFETY: the range is this mapping, whose contents a policy does not change, and the
        // kernel reads no further than the end of `mask`.
        check(unsafe {
            let start = self.start.as_ptr();
            libc::syscall(libc::SYS_mbind, start, self.len, mode, mask.as_ptr(), bits, 0 as c_long)
        })
    }

    pub(crate) fn commit(&self, range: Range<usize>) -> io::Result<()> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the range lies in this mapping, and granting access breaks no user of it.
        check(unsafe { libc::mprotect(self.address(&range), range.len(), access) })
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

    /// Gives pages back. The kernel declines for locked pages, which then stay as they are.
    ///
    /// # Safety
    ///
    /// Nothing uses the range, or needs its contents afterwards.
    pub(crate) unsafe fn discard(&self, range: Range<usize>) {
        // SAFETY: the range lies in this mapping, and the caller gives up its contents.
        unsafe { libc::madvise(self.address(&range), range.len(), libc::MADV_DONTNEED) };
    }

    pub(crate) fn prefer_huge_pages(&self, range: Range<usize>) {
        // SAFETY: the range lies in this mapping, and this advice leaves its contents alone.
        unsafe { libc::madvise(self.address(&range), range.len(), libc::MADV_HUGEPAGE) };
    }

    /// Counts resident pages by node. `range` must have inaccessible pages on both sides, so that
    /// the kernel has not merged it with a neighbour: `numa_maps` has one line per merged area.
    pub(crate) fn resident(&self, range: Range<usize>) -> io::Result<BTreeMap<NodeId, usize>> {
        let first = self.address(&range).addr();
        let addresses = first..first + range.len();
        query_pages(addresses.clone()).or_else(|_| read_numa_maps(addresses))
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is exactly what `reserve` mapped, and its owner is done with it.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.len) };
    }
}

fn query_pages(addresses: Range<usize>) -> io::Result<BTreeMap<NodeId, usize>> {
    let mut counts = BTreeMap::new();
    let mut remaining = addresses.step_by(page_size());
    loop {
        let pages: Vec<usize> = remaining.by_ref().take(QUERY_PAGES).collect();
        if pages.is_empty() {
            return Ok(counts);
        }
        let mut nodes: Vec<c_int> = vec![-1; pages.len()];
        let (this_process, no_targets, no_flags) = (0 as c_long, ptr::null::<c_int>(), 0 as c_long);
        // SAFETY: both arrays have `count` entries. Without targets the call moves nothing.
        check(unsafe {
            let (count, pages, nodes) = (pages.len(), pages.as_ptr(), nodes.as_mut_ptr());
            libc::syscall(
                libc::SYS_move_pages,
                this_process,
                count,
                pages,
                no_targets,
                nodes,
                no_flags,
            )
        })?;
        // A page that is not resident has a negative status.
        for node in nodes.into_iter().filter_map(|node| u32::try_from(node).ok()) {
            *counts.entry(NodeId(node)).or_default() += 1;
        }
    }
}

fn read_numa_maps(addresses: Range<usize>) -> io::Result<BTreeMap<NodeId, usize>> {
    let pages_on_node = |field: &str| -> Option<(u32, usize)> {
        let (node, pages) = field.strip_prefix('N')?.split_once('=')?;
        Some((node.parse().ok()?, pages.parse().ok()?))
    };
    let mut counts = BTreeMap::new();
    for line in String::from_utf8_lossy(&fs::read("/proc/self/numa_maps")?).lines() {
        let mut fields = line.split(' ');
        let start = fields.next().and_then(|hex| usize::from_str_radix(hex, 16).ok());
        if start.is_some_and(|start| addresses.contains(&start)) {
            for (node, pages) in fields.filter_map(pages_on_node) {
                *counts.entry(NodeId(node)).or_default() += pages;
            }
        }
    }
    Ok(counts)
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
