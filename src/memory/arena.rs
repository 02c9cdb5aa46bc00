//! One domain's supply of chunks.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use numaq_platform::{Home, MemoryError, Region};

use super::{ChunkShape, Chunks};

/// Reservations double from the first size to the last. Starting small lets thousands of queues
/// live under `ulimit -v`; doubling keeps a large queue down to a few mappings.
const RESERVATION: Range<usize> = 256 << 10..256 << 20;
/// Committing takes the process's mmap lock for writing, so it is done in steps of many chunks.
const COMMIT_STEP: usize = 2 << 20;
/// Prefaulted capacity of at least this size is aligned for, and asks for, huge pages.
const HUGE_PAGE: usize = 2 << 20;

/// Reserves, commits and touches memory in one domain. Never use it while a slot is locked.
pub struct Arena {
    home: Home,
    shape: ChunkShape,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Every reservation, oldest first. They are unmapped only with the arena.
    regions: Vec<Arc<Region>>,
    /// The offset of the first chunk of the last region that was never handed out.
    fresh: usize,
    /// Resident chunks that no slot holds.
    warm: Chunks,
    /// Committed chunks, not resident, that no slot holds.
    cold: Vec<Place>,
}

/// Where a chunk is.
struct Place {
    region: Arc<Region>,
    offset: usize,
}

/// An arena's size in bytes.
pub struct Usage {
    pub reserved: usize,
    /// In the slots' hands or ready for them.
    pub committed: usize,
}

impl Arena {
    pub fn new(home: Home, shape: ChunkShape) -> Self {
        Self { home, shape, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reserves room for `chunks` chunks in a new arena, and with `prefault` makes them resident.
    pub fn reserve(&mut self, chunks: usize, prefault: bool) -> Result<(), MemoryError> {
        let bytes = chunks.saturating_mul(self.shape.bytes);
        let huge = prefault && bytes >= HUGE_PAGE;
        let align = if huge { self.shape.align.max(HUGE_PAGE) } else { self.shape.align };
        let region = Arc::new(Region::reserve(bytes, align, &self.home)?);
        let mut state = self.state();
        state.regions.push(region.clone());
        state.fresh = 0;
        if prefault {
            region.commit(bytes)?;
            if huge {
                region.prefer_huge_pages(0..bytes);
            }
            // SAFETY: the range is committed and nobody has used it yet.
            unsafe { region.touch(0..bytes)? };
            for offset in (0..bytes).step_by(self.shape.bytes).rev() {
                // SAFETY: a distinct resident chunk, in a region that lives as long as the arena.
                unsafe { state.warm.push(region.base().add(offset)) };
            }
            state.fresh = bytes;
        }
        Ok(())
    }

    /// Takes `count` resident chunks, or none.
    ///
    /// # Safety
    /// The chunks are not used after the arena is dropped.
    pub unsafe fn take(&self, count: usize) -> Result<Chunks, MemoryError> {
        let mut chunks = Chunks::default();
        for _ in 0..count {
            if let Err(error) = self.take_one(&mut chunks) {
                self.state().warm.append(chunks);
                return Err(error);
            }
        }
        Ok(chunks)
    }

    fn take_one(&self, chunks: &mut Chunks) -> Result<(), MemoryError> {
        let place = {
            let mut state = self.state();
            if state.warm.pass_one(chunks).is_some() {
                return Ok(());
            }
            state.cold.pop().map_or_else(|| self.commit_fresh(&mut state), Ok)?
        };
        // The slow part runs outside the mutex, so that other slots can grow meanwhile.
        // SAFETY: the chunk is committed, and is ours alone since it left the state.
        match unsafe { place.region.touch(place.offset..place.offset + self.shape.bytes) } {
            // SAFETY: it is now resident, and the caller of `take` vouches for its lifetime.
            Ok(()) => unsafe { chunks.push(place.region.base().add(place.offset)) },
            Err(error) => {
                self.state().cold.push(place);
                return Err(error);
            }
        }
        Ok(())
    }

    fn commit_fresh(&self, state: &mut State) -> Result<Place, MemoryError> {
        let region = match state.regions.last() {
            Some(last) if state.fresh + self.shape.bytes <= last.reserved() => last.clone(),
            last => {
                let region = self.reserve_after(last.map_or(0, |last| last.reserved()))?;
                state.regions.push(region.clone());
                state.fresh = 0;
                region
            }
        };
        let (offset, end) = (state.fresh, state.fresh + self.shape.bytes);
        if end > region.committed() {
            let ahead = end.next_multiple_of(COMMIT_STEP).min(region.reserved());
            region.commit(ahead).or_else(|_| region.commit(end))?;
        }
        state.fresh = end;
        Ok(Place { region, offset })
    }

    /// The next reservation after one of `last` bytes, or the largest part of it that is granted.
    fn reserve_after(&self, last: usize) -> Result<Arc<Region>, MemoryError> {
        let wanted = last.saturating_mul(2).clamp(RESERVATION.start, RESERVATION.end);
        let mut chunks = wanted.div_ceil(self.shape.bytes);
        loop {
            match Region::reserve(chunks * self.shape.bytes, self.shape.align, &self.home) {
                Err(_) if chunks > 1 => chunks /= 2,
                result => return result.map(Arc::new),
            }
        }
    }

    /// Takes chunks back for reuse.
    ///
    /// # Safety
    /// They came from this arena, and nothing stored in them is used again.
    pub unsafe fn give_back(&self, chunks: Chunks) {
        self.state().warm.append(chunks);
    }

    /// Returns the pages of every unused chunk to the system.
    pub fn release_unused(&self) {
        let mut unused = std::mem::take(&mut self.state().warm);
        let regions = self.regions();
        while let Some(chunk) = unused.pop() {
            let offset_in =
                |region: &Region| chunk.addr().get().wrapping_sub(region.base().addr().get());
            let region = regions.iter().find(|region| offset_in(region) < region.reserved());
            let region = region.expect("chunks come from their arena's regions").clone();
            let offset = offset_in(&region);
            // SAFETY: the chunk is unused, and its link has been read.
            unsafe { region.release(offset..offset + self.shape.bytes) };
            self.state().cold.push(Place { region, offset });
        }
    }

    pub fn regions(&self) -> Vec<Arc<Region>> {
        self.state().regions.clone()
    }

    pub fn usage(&self) -> Usage {
        let state = self.state();
        let reserved: usize = state.regions.iter().map(|region| region.reserved()).sum();
        let never_used = state.regions.last().map_or(0, |last| last.reserved() - state.fresh);
        Usage { reserved, committed: reserved - never_used - state.cold.len() * self.shape.bytes }
    }
}
