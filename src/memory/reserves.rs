//! All the memory of one queue.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use numaq_platform::{Binding, Home, MemoryError, NodeId, Placement, Region, Topology};

use super::arena::{Arena, Usage};
use super::{ChunkShape, try_slice};

/// What a queue's slots draw their memory from. Making it allocates nothing.
pub struct Reserves {
    topology: Topology,
    placement: Placement,
    strict: bool,
    pub(super) shape: ChunkShape,
    /// Whether small slots may live on the heap, whose pages nothing steers or prefaults.
    pub(super) uses_heap: bool,
    /// The size of the slots' heap blocks.
    pub(super) heap_bytes: AtomicUsize,
    /// One for each domain, from the time that any is needed.
    arenas: OnceLock<Box<[Arena]>>,
}

/// Where the pages of one domain's arena are.
pub struct Residence {
    pub binding: Binding,
    pub pages: Result<Vec<(NodeId, usize)>, MemoryError>,
}

impl Reserves {
    /// # Errors
    /// If the placement is impossible, or is `strict` and the system refuses to bind.
    pub fn new(
        shape: ChunkShape,
        topology: Topology,
        placement: Placement,
        strict: bool,
    ) -> Result<Self, MemoryError> {
        let uses_heap = matches!(placement, Placement::Local | Placement::Unbound) && !strict;
        let (heap_bytes, arenas) = Default::default();
        let reserves = Self { topology, placement, strict, shape, uses_heap, heap_bytes, arenas };
        if strict {
            (0..reserves.domain_count()).try_for_each(|domain| reserves.probe(domain).map(drop))?;
        } else if !uses_heap {
            reserves.home(0)?;
        }
        Ok(reserves)
    }

    /// Reserves a domain's capacity, before it has any slot.
    pub fn reserve(
        &mut self,
        domain: usize,
        chunks: usize,
        prefault: bool,
    ) -> Result<(), MemoryError> {
        self.uses_heap = false;
        self.arena(domain)?.reserve(&self.home(domain)?, chunks, prefault)
    }

    fn domain_count(&self) -> usize {
        self.topology.domains().len()
    }

    pub(super) fn home(&self, domain: usize) -> Result<Home, MemoryError> {
        Home::new(&self.topology, domain, self.placement, self.strict)
    }

    /// The binding that a reservation would get now.
    fn probe(&self, domain: usize) -> Result<Binding, MemoryError> {
        Ok(Region::reserve(1, 1, &self.home(domain)?)?.binding())
    }

    /// The arenas, or none if they were never needed.
    pub(super) fn arenas(&self) -> &[Arena] {
        self.arenas.get().map_or(&[], Box::as_ref)
    }

    pub(super) fn arena(&self, domain: usize) -> Result<&Arena, MemoryError> {
        if self.arenas.get().is_none() {
            let count = self.domain_count();
            let refused = || MemoryError::heap(count * size_of::<Arena>());
            let arenas = try_slice(count, || Arena::new(self.shape)).ok_or_else(refused)?;
            self.arenas.get_or_init(|| arenas);
        }
        Ok(&self.arenas()[domain])
    }

    /// Returns the pages of every unused chunk to the system.
    pub fn release_unused(&self) {
        self.arenas().iter().for_each(Arena::release_unused);
    }

    /// What small slots have on the heap counts towards the first domain.
    pub fn usage(&self, domain: usize) -> Usage {
        let heap = if domain == 0 { self.heap_bytes.load(Relaxed) } else { 0 };
        let arena = self.arenas().get(domain).map(Arena::usage);
        let Usage { reserved, committed } = arena.unwrap_or(Usage { reserved: 0, committed: 0 });
        Usage { reserved: reserved + heap, committed: committed + heap }
    }

    /// Asks the kernel. A domain that has no mapping yet has no pages.
    pub fn residence(&self, domain: usize) -> Residence {
        let regions = self.arenas().get(domain).map(Arena::regions).unwrap_or_default();
        // Binding can start to be refused in a running process, so the newest region has the say.
        let binding = regions.last().map_or_else(|| self.probe(domain), |last| Ok(last.binding()));
        let count_pages = || {
            let mut totals = BTreeMap::new();
            for region in &regions {
                for (node, pages) in region.resident_pages()? {
                    *totals.entry(node).or_default() += pages;
                }
            }
            Ok(totals.into_iter().collect())
        };
        match binding {
            Ok(binding) => Residence { binding, pages: count_pages() },
            Err(error) => Residence { binding: Binding::Impossible, pages: Err(error) },
        }
    }
}
