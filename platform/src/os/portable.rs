//! Other systems: no affinity masks and no nodes, and memory from the allocator.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::ptr::NonNull;

use super::{Calls, Policy};
use crate::ids::{CpuId, NodeId};

pub(crate) const SUPPORTS_NUMA: bool = false;

/// Putting threads to sleep and waking them.
pub mod parking {
    pub use std::thread::{Thread, current, park, park_timeout, sleep};
}

/// Runs `work`.
pub fn uncancellable<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[inline]
pub(crate) fn current_cpu() -> Option<CpuId> {
    None
}

pub(crate) fn is_main_thread() -> bool {
    false
}

pub(crate) fn thread_ids() -> Vec<u32> {
    Vec::new()
}

pub(crate) fn affinity(_thread: u32) -> io::Result<Vec<CpuId>> {
    Err(ErrorKind::Unsupported.into())
}

pub(crate) fn runs_only_on(_test: impl Fn(CpuId) -> bool) -> bool {
    false
}

pub(crate) fn starting_cpus() -> Option<Vec<CpuId>> {
    None
}

pub(crate) fn openmp_cpus() -> Vec<CpuId> {
    Vec::new()
}

pub(crate) fn is_filtered() -> bool {
    false
}

pub(crate) fn is_killed_for(_calls: Calls) -> io::Result<bool> {
    Ok(false)
}

#[cfg(feature = "hwloc")]
pub(crate) fn around_forks(_before: extern "C" fn(), _after: extern "C" fn()) {}

pub(crate) fn cpuset() -> io::Result<Vec<CpuId>> {
    Err(ErrorKind::Unsupported.into())
}

pub(crate) fn on_scratch_thread<T: Send>(_job: impl FnOnce() -> T + Send) -> io::Result<T> {
    Err(ErrorKind::Unsupported.into())
}

pub(crate) fn set_affinity(_cpus: impl IntoIterator<Item = CpuId>) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

pub(crate) fn allowed_nodes() -> Option<Vec<NodeId>> {
    None
}

pub(crate) fn inherited_binding() -> Option<Vec<NodeId>> {
    None
}

pub(crate) fn huge_page_size() -> Option<usize> {
    None
}

pub(crate) fn probe_hardware_counter() -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

/// The smallest page of any supported system. Here it only sets the stride of touching.
pub(crate) fn page_size() -> usize {
    4096
}

/// One zeroed allocation, which allocators back lazily when it is large and loosely aligned.
#[derive(Debug)]
pub(crate) struct Mapping {
    start: NonNull<u8>,
    layout: Layout,
}

// SAFETY: an allocation may be freed by any thread.
unsafe impl Send for Mapping {}
// SAFETY: no method reads or changes its contents.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub(crate) fn reserve(len: usize) -> io::Result<Self> {
        let layout = Layout::array::<u8>(len.max(1)).map_err(|_| ErrorKind::OutOfMemory)?;
        // SAFETY: the layout's size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc_zeroed(layout) });
        Ok(Self { start: start.ok_or(ErrorKind::OutOfMemory)?, layout })
    }

    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }

    pub(crate) fn bind(&self, _policy: Policy, _nodes: &[NodeId]) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    pub(crate) fn try_first(&self, _node: NodeId) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    pub(crate) fn commit(&self, _range: Range<usize>) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn populate(&self, _range: Range<usize>) -> io::Result<bool> {
        Ok(false)
    }

    pub(crate) unsafe fn discard(&self, _range: Range<usize>) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    pub(crate) fn avoid_huge_pages(&self) {}

    pub(crate) fn prefer_huge_pages(&self, _range: Range<usize>) {}

    pub(crate) fn resident(
        &self,
        _range: Range<usize>,
        _may_query: bool,
    ) -> io::Result<BTreeMap<NodeId, usize>> {
        Err(ErrorKind::Unsupported.into())
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: `reserve` allocated this pointer with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) };
    }
}
