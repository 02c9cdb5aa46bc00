//! What makes a queue's [`Seq`]s, and fetches their memory.

use numaq_platform::{MemoryError, Placement, Topology};
use triomphe::Arc;

use super::heap::Heap;
use super::tree::Tree;
use super::{Custom, Factory, Miscount, Other, Seq, Supported};
use crate::key::Sealed;
use crate::memory::{Holding, Need, Parcel, Reserves, Residence, SPARE_CHUNKS, Usage};
use crate::observe::{self, Event};

/// Which sequential queue a queue's slots hold.
pub enum Structure<K, V> {
    Tree(Supported),
    Heap,
    Custom(Factory<K, V>, Arc<Miscount>),
}

impl<K, V> Structure<K, V> {
    pub fn is_custom(&self) -> bool {
        matches!(self, Self::Custom(..))
    }

    /// Enough chunks for a share, however its items are ordered and spread.
    fn chunks_for(&self, Share { items, slots }: Share) -> usize {
        // A slot has its base, and chunks that are unused or partly used.
        let overhead = slots.saturating_mul(2 + SPARE_CHUNKS);
        match self {
            _ if items == 0 || slots == 0 => 0,
            Self::Tree(_) => Tree::<K, V>::chunks_for(items).saturating_add(overhead),
            Self::Heap => Heap::<K, V>::chunks_for(items).saturating_add(overhead),
            Self::Custom(..) => 0,
        }
    }
}

/// One domain's part of the queue's capacity.
#[derive(Clone, Copy)]
pub struct Share {
    pub items: usize,
    /// How many slots they may be spread over.
    pub slots: usize,
}

/// The structure and the memory of one queue. Never use it while a slot is locked.
///
/// A slot grows in four steps: [`Seq::need`] under the lock, [`Store::fetch`] without,
/// [`Seq::supply`] under the lock again, and the parcel's drop without. It may take several rounds.
pub struct Store<K, V> {
    structure: Structure<K, V>,
    reserves: Arc<Reserves>,
}

impl<K: Sealed, V> Store<K, V> {
    /// By default it makes one small allocation and no system call. `shares` has the capacity of
    /// each domain in turn, and may be empty.
    ///
    /// # Errors
    /// If the placement is impossible, or the system refuses the capacity or a `strict` binding.
    pub fn new(
        structure: Structure<K, V>,
        topology: &Topology,
        placement: Placement,
        strict: bool,
        shares: impl IntoIterator<Item = Share>,
        prefault: bool,
    ) -> Result<Self, MemoryError> {
        let shape = match structure {
            Structure::Tree(_) => Tree::<K, V>::SHAPE,
            Structure::Heap | Structure::Custom(..) => Heap::<K, V>::SHAPE,
        };
        let mut reserves = Reserves::new(shape, topology.clone(), placement, strict)?;
        for (domain, share) in shares.into_iter().enumerate() {
            if let chunks @ 1.. = structure.chunks_for(share) {
                reserves.reserve(domain, chunks, prefault)?;
            }
        }
        let refused = |_| MemoryError::heap(size_of::<Reserves>());
        Ok(Self { structure, reserves: Arc::try_new(reserves).map_err(refused)? })
    }

    #[inline(always)]
    pub fn structure(&self) -> &Structure<K, V> {
        &self.structure
    }

    /// An empty queue for a slot of `domain`, without memory. A custom one runs the user's code,
    /// and is `None` if the heap is exhausted.
    pub fn create(&self, domain: usize) -> Option<Seq<K, V>> {
        let (kernel, other) = match &self.structure {
            Structure::Tree(kernel) => (*kernel, None),
            Structure::Heap => (Supported::fastest(), Some(Other::Heap(Heap::new()))),
            Structure::Custom(make, miscount) => {
                (Supported::fastest(), Some(Other::Custom(Custom::new(make()?, miscount.clone()))))
            }
        };
        let holding = Holding::new(self.reserves.clone(), domain);
        let mut seq = Seq { len: 0, tree: Tree::new(kernel), other, holding };
        seq.postpone_upkeep();
        Some(seq)
    }

    /// Gets what one of this store's queues needs.
    ///
    /// # Errors
    /// If the allocator or the system refuses.
    pub fn fetch(&self, need: Need) -> Result<Parcel, MemoryError> {
        let placed = |bytes, domain| observe::report(Event::Placed(bytes, domain));
        Parcel::fetch(&self.reserves, need, placed)
    }

    /// Returns the pages that no slot holds to the system, those of the capacity too.
    pub fn release_unused(&self) {
        self.reserves.release_unused();
    }

    /// A domain's memory for items.
    pub fn usage(&self, domain: usize) -> Usage {
        self.reserves.usage(domain)
    }

    /// Asks the kernel how a domain's pages are bound, and where they are.
    pub fn residence(&self, domain: usize) -> Residence {
        self.reserves.residence(domain)
    }
}
