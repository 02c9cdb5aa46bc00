//! A reservation of address space with one committed prefix.
#![allow(unsafe_code)]

use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::error::{Failure, MemoryError};
use super::{Binding, Home, page_size};
use crate::NodeId;
use crate::os::{self, Mapping};

/// Bytes that go to one node when interleaving by first touch. Smaller stripes spread a hot range
/// more evenly, and cost more system calls. It is a multiple of every page size.
const STRIPE: usize = 64 << 10;

/// Address space that never moves, whose pages come from a [`Home`]. Dropping it unmaps it.
///
/// Bytes are *reserved* (inaccessible), *committed* (zero until written, but their first use
/// faults) or *touched* (resident). That holds under `mlockall` too, where a page is locked as it
/// becomes resident. Ranges are byte offsets from [`base`](Self::base).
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
    /// False from a release on, until a part asks for huge pages.
    allows_huge_pages: AtomicBool,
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
        let region = Self {
            offset: align - mapping.start().addr().get() % align,
            reserved,
            committed: AtomicUsize::new(0),
            allows_huge_pages: AtomicBool::new(true),
            binding: home.bind(&mapping)?,
            home: home.clone(),
            mapping,
        };
        if region.is_striped() {
            region.mapping.avoid_huge_pages();
        }
        Ok(region)
    }

    /// Whether it is interleaved by first touch. One touch of a huge page would place many stripes.
    fn is_striped(&self) -> bool {
        self.binding == Binding::FirstTouch && self.home.nodes().len() > 1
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
            && !self.home.is_caller_within()
            // SAFETY: the range is committed, and the caller, who has it alone, waits for the
            // thread.
            && let Ok(Ok(())) = os::on_scratch_thread(|| unsafe { self.fault_in_at_home(&range) })
        {
            return Ok(());
        }
        // SAFETY: the range is committed, and the caller has it alone.
        let result = unsafe { self.fault_in(range.clone()) };
        result.map_err(|cause| Failure::Touch(range.len(), cause).into())
    }

    /// Moves the calling thread to each of the home's nodes in turn, and faults its share in.
    ///
    /// # Safety
    ///
    /// As for [`fault_in`](Self::fault_in).
    unsafe fn fault_in_at_home(&self, range: &Range<usize>) -> io::Result<()> {
        let (nodes, base) = (self.home.nodes(), self.base().addr().get());
        // Stripes are counted by address, so that small regions do not all start on the first node.
        let stripe = if nodes.len() == 1 { usize::MAX } else { STRIPE };
        let (start, end) = (base + range.start, base + range.end);
        let stripes = start / stripe..end.div_ceil(stripe);
        for first in stripes.clone().take(nodes.len()) {
            os::set_affinity(self.home.touchers(nodes[first % nodes.len()]))?;
            for index in (first..stripes.end).step_by(nodes.len()) {
                let part = start.max(index * stripe) - base..end.min((index + 1) * stripe) - base;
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

    /// Like [`try_release`](Self::try_release), for a caller that has no use for a refusal.
    ///
    /// # Safety
    ///
    /// As for `try_release`.
    pub unsafe fn release(&self, range: Range<usize>) {
        // SAFETY: the caller promises the same.
        let _ = unsafe { self.try_release(range) };
    }

    /// Gives back the pages that lie wholly in `range`, even under `mlockall`. They stay committed
    /// and bound, and hold unspecified bytes. The region gets no more huge pages, since the
    /// kernel would fill the holes again to make them.
    ///
    /// ```
    /// # use numaq_platform::{Home, Placement, Region, Topology};
    /// # let home = Home::new(&Topology::discover()?, 0, Placement::Local, false)?;
    /// let region = Region::reserve(1 << 20, 64, &home)?;
    /// region.commit(1 << 20)?;
    /// // SAFETY: nothing uses the region.
    /// if let Err(refusal) = unsafe { region.try_release(0..1 << 20) } {
    ///     eprintln!("still resident: {refusal}");
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the pages may still be resident, as they always are off Linux.
    ///
    /// # Safety
    ///
    /// Nothing else uses `range` during the call, or relies on its contents afterwards.
    pub unsafe fn try_release(&self, range: Range<usize>) -> Result<(), MemoryError> {
        let Some(pages) = self.whole_pages(range) else { return Ok(()) };
        if self.allows_huge_pages.swap(false, Ordering::Relaxed) {
            self.mapping.avoid_huge_pages();
        }
        // SAFETY: the pages lie in `range`, which the caller gives up.
        let result = unsafe { self.mapping.discard(pages.clone()) };
        result.map_err(|cause| Failure::Release(pages.len(), cause).into())
    }

    /// Asks for huge pages in `range`, if the kernel has them. Touching one can take over 100 ms.
    /// A region that is interleaved by first touch gets none.
    pub fn prefer_huge_pages(&self, range: Range<usize>) {
        if let Some(pages) = self.whole_pages(range).filter(|_| !self.is_striped()) {
            self.allows_huge_pages.store(true, Ordering::Relaxed);
            self.mapping.prefer_huge_pages(pages);
        }
    }

    /// How many pages of [`page_size`] bytes are resident on each node, ascending by node.
    ///
    /// The answer is the kernel's, and asking faults nothing in. It takes time in proportion to the
    /// committed prefix, or to the whole process where `move_pages` is refused. It does that too on a
    /// machine with one node and for [`Placement::Unbound`](super::Placement::Unbound), to spare the call.
    ///
    /// # Errors
    ///
    /// If the system cannot tell.
    pub fn resident_pages(&self) -> Result<Vec<(NodeId, usize)>, MemoryError> {
        let counts =
            self.mapping.resident(self.in_mapping(0..self.committed()), self.home.steers());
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
