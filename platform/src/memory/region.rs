//! A reservation of address space with one committed prefix.
#![allow(unsafe_code)]

use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::error::{Failure, MemoryError};
use super::{Binding, Home, page_size};
use crate::affinity::on_scratch_thread;
use crate::os::{self, Mapping};
use crate::{CpuId, NodeId};

/// Bytes that go to one node when interleaving by first touch. Smaller stripes spread a hot range
/// more evenly, and cost more system calls. It is a multiple of every page size.
const STRIPE: usize = 64 << 10;

/// Address space that never moves, whose pages come from a [`Home`]. Dropping it unmaps it.
///
/// Bytes are *reserved* (inaccessible), *committed* (zero until written, but their first use
/// faults) or *touched* (resident). Ranges are byte offsets from [`base`](Self::base).
///
/// ```
/// use numaq_platform::{Home, Placement, Region, Topology};
///
/// let home = Home::new(&Topology::discover()?, 0, Placement::Local, false)?;
/// let region = Region::reserve(1 << 20, 64, &home)?;
/// region.commit(100)?;
/// // SAFETY: the bytes are committed, and nothing else uses them.
/// unsafe {
///     region.touch(0..100)?;
///     region.base().write(7);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Region {
    /// Holds the region with at least one page on each side that is never committed. Those keep
    /// the kernel from merging the prefix with a neighbour, and reporting the two as one.
    mapping: Mapping,
    /// Where the region starts in `mapping`. The address there is aligned to a page at least.
    offset: usize,
    /// Whole pages.
    reserved: usize,
    /// Whole pages, at most `reserved`. It only grows, and every byte below it is accessible.
    committed: AtomicUsize,
    binding: Binding,
    home: Home,
}

impl Region {
    /// Reserves `bytes`, rounded up to pages, at a multiple of `align`. It uses no memory yet.
    ///
    /// # Errors
    ///
    /// If `align` is not a power of two, address space is refused, or a strict home cannot be
    /// bound.
    pub fn reserve(bytes: usize, align: usize, home: &Home) -> Result<Self, MemoryError> {
        if !align.is_power_of_two() {
            return Err(Failure::Alignment(align).into());
        }
        let page = page_size();
        let align = align.max(page);
        let too_large = || Failure::Reserve(bytes, ErrorKind::OutOfMemory.into());
        let reserved = bytes.checked_next_multiple_of(page).ok_or_else(too_large)?;
        let len = reserved.checked_add(align + page).filter(|&len| len <= isize::MAX as usize);
        let mapping = Mapping::reserve(len.ok_or_else(too_large)?)
            .map_err(|cause| Failure::Reserve(bytes, cause))?;
        Ok(Self {
            offset: align - mapping.start().addr().get() % align,
            reserved,
            committed: AtomicUsize::new(0),
            binding: home.bind(&mapping)?,
            home: home.clone(),
            mapping,
        })
    }

    /// How firmly the pages are tied to their home.
    pub fn binding(&self) -> Binding {
        self.binding
    }

    /// The first byte. It stays the same for the region's life.
    #[inline]
    pub fn base(&self) -> NonNull<u8> {
        // SAFETY: `offset` is at most the alignment, which the mapping's length includes.
        unsafe { self.mapping.start().add(self.offset) }
    }

    /// The region's size in bytes.
    #[inline]
    pub fn reserved(&self) -> usize {
        self.reserved
    }

    /// The number of bytes from the base that may be read and written.
    #[inline]
    pub fn committed(&self) -> usize {
        self.committed.load(Ordering::Acquire)
    }

    /// Grows the committed prefix to at least `prefix_bytes`. Threads may race to do so.
    ///
    /// # Errors
    ///
    /// If that is more than was reserved, or the kernel refuses. The region stays usable.
    pub fn commit(&self, prefix_bytes: usize) -> Result<(), MemoryError> {
        let start = self.committed();
        if prefix_bytes <= start {
            return Ok(());
        }
        if prefix_bytes > self.reserved {
            return Err(Failure::PastReservation(prefix_bytes, self.reserved).into());
        }
        // Racing calls overlap harmlessly: each only grants access, from a bound already granted.
        let end = prefix_bytes.next_multiple_of(page_size());
        let granted = self.mapping.commit(self.in_mapping(start..end));
        granted.map_err(|cause| Failure::Commit(end - start, cause))?;
        self.committed.fetch_max(end, Ordering::Release);
        Ok(())
    }

    /// Makes the pages that overlap `range` resident and writable. Their contents stay the same.
    ///
    /// Under [`Binding::FirstTouch`] this runs on a short-lived thread on the home's CPUs, unless
    /// the machine has one node or the caller is confined to them. If that thread cannot be started
    /// or pinned the caller's node gets the pages, as [`resident_pages`](Self::resident_pages)
    /// shows.
    ///
    /// # Errors
    ///
    /// If the range is not committed, or the kernel has no memory for it.
    ///
    /// # Safety
    ///
    /// Nothing else reads, writes or holds a reference to `range` during the call.
    pub unsafe fn touch(&self, range: Range<usize>) -> Result<(), MemoryError> {
        if range.is_empty() {
            return Ok(());
        }
        if range.end > self.committed() {
            return Err(Failure::PastCommitted(range).into());
        }
        if self.binding == Binding::FirstTouch
            && let Some(touchers) = self.home.touchers()
            // SAFETY: the range is committed, and the caller, who has it alone, waits for the
            // thread.
            && on_scratch_thread(|| unsafe { self.fault_in_from(touchers, &range) }).is_ok()
        {
            return Ok(());
        }
        // SAFETY: the range is committed, and the caller has it alone.
        let result = unsafe { self.fault_in(range.clone()) };
        result.map_err(|cause| Failure::Touch(range.len(), cause).into())
    }

    /// Moves the calling thread to each set of CPUs in turn, and faults that set's share in.
    ///
    /// # Safety
    ///
    /// As for [`fault_in`](Self::fault_in).
    unsafe fn fault_in_from(
        &self,
        touchers: &[Vec<CpuId>],
        range: &Range<usize>,
    ) -> io::Result<()> {
        let stripe = if touchers.len() == 1 { self.reserved } else { STRIPE };
        let stripes = range.start / stripe..range.end.div_ceil(stripe);
        for first in stripes.clone().take(touchers.len()) {
            os::set_affinity(&touchers[first % touchers.len()])?;
            for index in (first..stripes.end).step_by(touchers.len()) {
                let part = range.start.max(index * stripe)..range.end.min((index + 1) * stripe);
                // SAFETY: `part` lies in `range`.
                unsafe { self.fault_in(part)? };
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// `range` is committed and not empty, and nothing else uses it during the call.
    unsafe fn fault_in(&self, range: Range<usize>) -> io::Result<()> {
        let page = page_size();
        let pages = range.start / page * page..range.end.next_multiple_of(page);
        if !self.mapping.populate(self.in_mapping(pages.clone()))? {
            for start in pages.step_by(page) {
                // SAFETY: the byte lies in `range`. It may be padding, hence `MaybeUninit`.
                unsafe {
                    let byte = self.base().add(start.max(range.start)).cast::<MaybeUninit<u8>>();
                    byte.write_volatile(byte.read_volatile());
                }
            }
        }
        Ok(())
    }

    /// Gives back the pages that lie wholly in `range`. They stay committed and bound, and hold
    /// unspecified bytes. Off Linux nothing is given back.
    ///
    /// # Safety
    ///
    /// Nothing else uses `range` during the call, or relies on its contents afterwards.
    pub unsafe fn release(&self, range: Range<usize>) {
        if let Some(pages) = self.whole_pages(range) {
            // SAFETY: the pages lie in `range`, which the caller gives up.
            unsafe { self.mapping.discard(pages) };
        }
    }

    /// Asks for huge pages in `range`, if the kernel has them. Touching one can take over 100 ms.
    pub fn prefer_huge_pages(&self, range: Range<usize>) {
        if let Some(pages) = self.whole_pages(range) {
            self.mapping.prefer_huge_pages(pages);
        }
    }

    /// How many pages of [`page_size`] bytes are resident on each node, ascending by node.
    ///
    /// The answer is the kernel's, and asking faults nothing in. It takes time in proportion to the
    /// committed prefix, or to the whole process where `move_pages` is refused.
    ///
    /// # Errors
    ///
    /// If the system cannot tell.
    pub fn resident_pages(&self) -> Result<Vec<(NodeId, usize)>, MemoryError> {
        let counts = self.mapping.resident(self.in_mapping(0..self.committed()));
        Ok(counts.map_err(Failure::Locate)?.into_iter().collect())
    }

    fn in_mapping(&self, range: Range<usize>) -> Range<usize> {
        self.offset + range.start..self.offset + range.end
    }

    /// The pages wholly in both `range` and the region, as offsets into the mapping.
    fn whole_pages(&self, range: Range<usize>) -> Option<Range<usize>> {
        let page = page_size();
        let start = range.start.checked_next_multiple_of(page)?;
        let end = range.end.min(self.reserved) / page * page;
        (start < end).then(|| self.in_mapping(start..end))
    }
}
