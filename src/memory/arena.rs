//! One domain's supply of chunks.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};

use numaq_platform::{Home, MemoryError, Region, huge_page_size};
use triomphe::Arc;

use super::chunk::Inbox;
use super::decay::Decay;
use super::{ChunkShape, Chunks};

/// Reservations double from the first size to the last. Starting small lets thousands of queues
/// live under `ulimit -v`; doubling keeps a large queue down to a few mappings.
const RESERVATION: Range<usize> = 256 << 10..256 << 20;
/// Committing takes the process's mmap lock for writing, so it is done in steps of many chunks.
const COMMIT_STEP: usize = 2 << 20;
/// Unused chunks that always stay, or one for this many in use if that is more. They absorb the
/// ripples of a steady load, and are what an arena holds for ever after a burst.
const KEPT: (usize, usize) = (4, 8);
/// Fewer unused bytes than this wait as long as this many would. More would spare small bursts
/// that are far apart their system calls, and hold on to their memory for longer.
const PATIENCE_BYTES: usize = 16 << 20;

/// A size in bytes.
pub struct Usage {
    pub reserved: usize,
    /// In the slots' hands or ready for them.
    pub committed: usize,
}

/// Reserves, commits and touches memory in one domain. Never use it while a slot is locked.
pub struct Arena {
    shape: ChunkShape,
    /// Chunks that were given back. They join `warm` whenever the state is locked.
    returned: Inbox,
    /// Whether `warm` may have more chunks than are to stay.
    has_excess: AtomicBool,
    /// Bytes, for [`Self::usage`], which must not keep a growing slot waiting.
    reserved: AtomicUsize,
    committed: AtomicUsize,
    state: Mutex<Inventory>,
}

#[derive(Default)]
struct Inventory {
    /// Every reservation, oldest first. They are unmapped only with the arena.
    regions: Vec<Arc<Region>>,
    /// The offset of the first chunk of the last region that was never handed out.
    fresh: usize,
    /// Chunks that were ever handed out or prefaulted.
    cut: usize,
    /// Resident chunks that no slot holds.
    warm: Chunks,
    /// More of them, all in `huge` pages. They are used first, and never released unasked.
    spared: Chunks,
    /// The addresses of chunks that are committed but not resident. It has room for all `cut`.
    cold: Vec<usize>,
    /// The chunks of the queue's capacity. So many stay resident once they are.
    floor: usize,
    /// The addresses of its huge pages, which releasing a chunk would break up.
    huge: Range<usize>,
    decay: Decay,
}

/// Where a chunk is.
struct Extent {
    region: Arc<Region>,
    bytes: Range<usize>,
}

impl Inventory {
    /// How many of the warm chunks are never returned unasked.
    fn kept(&self) -> usize {
        let in_use = self.cut - self.cold.len() - self.warm.len() - self.spared.len();
        let unused = KEPT.0.max(in_use / KEPT.1).max(self.floor.saturating_sub(in_use));
        unused.saturating_sub(self.spared.len())
    }

    fn add_region(&mut self, region: Region) -> Result<Arc<Region>, MemoryError> {
        let refused = || MemoryError::heap(size_of::<Region>());
        self.regions.try_reserve(1).map_err(|_| refused())?;
        let region = Arc::try_new(region).map_err(|_| refused())?;
        self.regions.push(region.clone());
        self.fresh = 0;
        Ok(region)
    }

    /// Counts `chunks` more as cut, so that returning them will need no memory.
    fn count_cut(&mut self, chunks: usize) -> Result<(), MemoryError> {
        let room = self.cut + chunks - self.cold.len();
        self.cold.try_reserve(room).map_err(|_| MemoryError::heap(room * size_of::<usize>()))?;
        self.cut += chunks;
        Ok(())
    }
}

impl Arena {
    pub fn new(shape: ChunkShape) -> Self {
        let (returned, has_excess, reserved, committed, state) = Default::default();
        Self { shape, returned, has_excess, reserved, committed, state }
    }

    fn state(&self) -> MutexGuard<'_, Inventory> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        self.collect(&mut state);
        state
    }

    fn collect(&self, state: &mut Inventory) {
        if !self.returned.is_empty() {
            state.warm.append(self.returned.take_all());
            self.has_excess.store(true, Relaxed);
        }
    }

    /// Reserves room for `chunks` chunks in a new arena, and with `prefault` makes them resident,
    /// in huge pages if they fill one.
    pub fn reserve(&self, home: &Home, chunks: usize, prefault: bool) -> Result<(), MemoryError> {
        let bytes = chunks.saturating_mul(self.shape.bytes);
        let huge = prefault && bytes >= huge_page_size();
        let align = if huge { self.shape.bytes.max(huge_page_size()) } else { self.shape.bytes };
        let mut state = self.state();
        let region = state.add_region(Region::reserve(bytes, align, home)?)?;
        self.reserved.fetch_add(region.reserved(), Relaxed);
        state.floor = chunks;
        if prefault {
            region.commit(bytes)?;
            if huge {
                region.prefer_huge_pages(0..bytes);
                let start = region.base().addr().get();
                state.huge = start..start + bytes / huge_page_size() * huge_page_size();
            }
            // SAFETY: the range is committed and nobody has used it yet.
            unsafe { region.touch(0..bytes)? };
            state.count_cut(chunks)?;
            self.committed.fetch_add(bytes, Relaxed);
            for offset in (0..bytes).step_by(self.shape.bytes).rev() {
                let list =
                    if offset < state.huge.len() { &mut state.spared } else { &mut state.warm };
                // SAFETY: a distinct resident chunk, in a region that lives as long as the arena.
                unsafe { list.push(region.base().add(offset)) };
            }
            state.fresh = bytes;
        }
        Ok(())
    }

    /// Takes one resident chunk. `home` is asked only if a new reservation is needed.
    ///
    /// # Safety
    /// The chunk is not used after the arena is dropped.
    pub unsafe fn take(
        &self,
        home: impl FnOnce() -> Result<Home, MemoryError>,
    ) -> Result<Chunks, MemoryError> {
        let mut state = self.state();
        let source = if state.spared.len() > 0 { &mut state.spared } else { &mut state.warm };
        let (mut chunks, unused) = (source.split_off(1), state.warm.len());
        state.decay.note(unused);
        if chunks.len() > 0 {
            return Ok(chunks);
        }
        let Extent { region, bytes } = match state.cold.pop() {
            Some(address) => self.place_of(&state, address),
            None => self.commit_fresh(&mut state, home)?,
        };
        // The slow part runs outside the mutex, so that other slots can grow meanwhile.
        drop(state);
        // SAFETY: the chunk is committed, and is ours alone since it left the state. The caller
        // vouches for its lifetime.
        unsafe {
            let chunk = region.base().add(bytes.start);
            region.touch(bytes).inspect_err(|_| self.state().cold.push(chunk.addr().get()))?;
            chunks.push(chunk);
        }
        self.committed.fetch_add(self.shape.bytes, Relaxed);
        Ok(chunks)
    }

    fn place_of(&self, state: &Inventory, address: usize) -> Extent {
        let place = state.regions.iter().rev().find_map(|region| {
            let offset = address.wrapping_sub(region.base().addr().get());
            let place =
                || Extent { region: region.clone(), bytes: offset..offset + self.shape.bytes };
            (offset < region.reserved()).then(place)
        });
        place.expect("chunks come from their arena's regions")
    }

    fn commit_fresh(
        &self,
        state: &mut Inventory,
        home: impl FnOnce() -> Result<Home, MemoryError>,
    ) -> Result<Extent, MemoryError> {
        let region = match state.regions.last() {
            Some(last) if state.fresh + self.shape.bytes <= last.reserved() => last.clone(),
            last => {
                let region =
                    self.reserve_after(last.map_or(0, |last| last.reserved()), &home()?)?;
                let region = state.add_region(region)?;
                self.reserved.fetch_add(region.reserved(), Relaxed);
                region
            }
        };
        let bytes = state.fresh..state.fresh + self.shape.bytes;
        if bytes.end > region.committed() {
            let ahead = bytes.end.next_multiple_of(COMMIT_STEP).min(region.reserved());
            region.commit(ahead).or_else(|_| region.commit(bytes.end))?;
        }
        state.count_cut(1)?;
        state.fresh = bytes.end;
        Ok(Extent { region, bytes })
    }

    /// The next reservation after one of `last` bytes, or the largest part of it that is granted.
    fn reserve_after(&self, last: usize, home: &Home) -> Result<Region, MemoryError> {
        let wanted = last.saturating_mul(2).clamp(RESERVATION.start, RESERVATION.end);
        let mut chunks = wanted.div_ceil(self.shape.bytes);
        loop {
            match Region::reserve(chunks * self.shape.bytes, self.shape.bytes, home) {
                Err(_) if chunks > 1 => chunks /= 2,
                result => return result,
            }
        }
    }

    /// Takes chunks back for reuse, without waiting.
    ///
    /// # Safety
    /// They came from this arena, and nothing stored in them is used again.
    pub unsafe fn give_back(&self, chunks: Chunks) {
        self.returned.add(chunks);
    }

    /// Lets a moment pass, and says whether a chunk has gone back to the system. It does nothing
    /// if another thread is using the arena.
    pub fn tick(&self) -> bool {
        if self.returned.is_empty() && !self.has_excess.load(Relaxed) {
            return false;
        }
        let Ok(mut state) = self.state.try_lock() else { return false };
        self.collect(&mut state);
        let (unused, kept) = (state.warm.len(), state.kept());
        self.has_excess.store(unused > kept, Relaxed);
        state.decay.tick(unused, kept, PATIENCE_BYTES / self.shape.bytes)
            && self.release_one(&mut state, true)
    }

    /// Returns the pages of every unused chunk to the system.
    pub fn release_unused(&self) {
        let unused = {
            let Inventory { warm, spared, .. } = &mut *self.state();
            warm.append(std::mem::take(spared));
            warm.len()
        };
        (0..unused).all(|_| self.release_one(&mut self.state(), false));
    }

    fn release_one(&self, state: &mut Inventory, spares_huge: bool) -> bool {
        let Some(chunk) = state.warm.pop() else { return false };
        if spares_huge && state.huge.contains(&chunk.addr().get()) {
            // SAFETY: the chunk is resident and unused, as it has just left `warm`.
            unsafe { state.spared.push(chunk) };
            return false;
        }
        let Extent { region, bytes } = self.place_of(state, chunk.addr().get());
        // SAFETY: the chunk is unused, and its link has been read. A refusal leaves it resident.
        unsafe {
            if region.try_release(bytes).is_err() {
                state.warm.push(chunk);
                return false;
            }
        }
        state.cold.push(chunk.addr().get());
        self.committed.fetch_sub(self.shape.bytes, Relaxed);
        true
    }

    pub fn regions(&self) -> Vec<Arc<Region>> {
        self.state().regions.clone()
    }

    pub fn usage(&self) -> Usage {
        Usage { reserved: self.reserved.load(Relaxed), committed: self.committed.load(Relaxed) }
    }
}
