//! The sizes of a tree's parts, and the memory for its leaves and nodes.

mod node;
mod slab;

use std::marker::PhantomData;
use std::ptr;

use self::node::leaf_room;
pub use self::node::{FANOUT, Link, Node};
use self::slab::{Cut, Slab};
use crate::memory::poison::unpoison;
use crate::memory::{ChunkShape, Chunks};

/// The memory of a tree. Leaves are aligned to `SHAPE.align`, and nodes to 128 bytes.
///
/// Nodes have chunks of their own. They are read far more often than leaves, and so share pages,
/// and with them TLB entries.
pub struct Blocks<K, V> {
    leaves: Slab,
    nodes: Slab,
    /// Unused chunks of [`Self::SHAPE`].
    spare: Chunks,
    item: PhantomData<(K, V)>,
}

impl<K, V> Blocks<K, V> {
    pub const LEAF: usize = leaf_room::<(K, V)>();
    /// Items in a full buffer. More overlap more cache misses, but slow the push that empties it.
    pub const BUFFER: usize = Self::LEAF / 2;
    /// A front of this length spills a leaf. A longer one has more items to shift, and a shorter one
    /// would spill what it has just exposed or stolen.
    pub const FRONT: usize = if Self::LEAF == 16 { 48 } else { 2 * Self::LEAF };
    /// The front can also take the whole buffer, so that a pop never needs memory.
    pub const FRONT_ROOM: usize = Self::FRONT + Self::BUFFER;

    const ALIGN: usize = ChunkShape::align_for::<(K, V)>();
    /// Under AddressSanitizer, this much poisoned memory follows each block.
    const GAP: usize = if cfg!(asan) { Self::ALIGN } else { 0 };
    const LEAF_BYTES: usize = Self::bytes_for(Self::LEAF) + Self::GAP;
    const NODE_BYTES: usize = Node::bytes::<K>() + Self::GAP;
    /// A base starts with this much room for the tree's own fields. Then come the front, the
    /// buffer, some leaves and some nodes.
    pub const FRONT_AT: usize = 512usize.next_multiple_of(Self::ALIGN);
    const LEAVES_AT: usize = Self::FRONT_AT + Self::bytes_for(Self::FRONT_ROOM + Self::BUFFER);
    /// The fewest leaves that a base has, and the fewest nodes: a scratch leaf and a split one.
    const FEWEST: usize = 3;
    /// A base has one more node for this many leaves, which is enough if the nodes are half full.
    const LEAVES_PER_NODE: usize = FANOUT / 2;
    const LEAF_WITH_NODE: usize = Self::LEAF_BYTES + Self::NODE_BYTES / Self::LEAVES_PER_NODE;
    const OVERHEAD: usize = Self::LEAVES_AT + Self::FEWEST * Self::NODE_BYTES;
    /// The smallest base that has room for a tree. A smaller one has only a front.
    pub const SMALLEST_BASE: usize = Self::OVERHEAD + Self::FEWEST * Self::LEAF_WITH_NODE;

    pub const SHAPE: ChunkShape = ChunkShape::holding::<(K, V)>(Self::SMALLEST_BASE);
    const LEAF_CUT: Cut = Cut { block: Self::LEAF_BYTES, chunk: Self::SHAPE };
    const NODE_CUT: Cut = Cut { block: Self::NODE_BYTES, chunk: Self::SHAPE };
    pub const LEAVES_PER_CHUNK: usize = Self::LEAF_CUT.per_chunk();

    const fn bytes_for(items: usize) -> usize {
        if size_of::<(K, V)>() == 0 {
            return Self::ALIGN;
        }
        (items * size_of::<(K, V)>()).next_multiple_of(Self::ALIGN)
    }

    /// Enough chunks, beside the base, for a tree of `items` whose blocks are only half full.
    pub fn chunks_for(items: usize) -> usize {
        let leaves = items / (Self::LEAF / 2);
        let nodes = leaves / (FANOUT / 2 - 1);
        leaves.div_ceil(Self::LEAVES_PER_CHUNK) + nodes.div_ceil(Self::NODE_CUT.per_chunk())
    }

    /// A larger base has no fewer leaves, and no fewer nodes.
    ///
    /// # Safety
    /// The `bytes` from `base` on are aligned as the shape says, are at least `SMALLEST_BASE`, and
    /// from `LEAVES_AT` on are used by nothing else. Only chunks of `SHAPE` are added to `spare`.
    pub unsafe fn new(base: *mut u8, bytes: usize) -> Self {
        let leaves = (bytes - Self::OVERHEAD) / Self::LEAF_WITH_NODE;
        let first_leaf = base.wrapping_add(Self::LEAVES_AT);
        let first_node = first_leaf.wrapping_add(leaves * Self::LEAF_BYTES);
        let nodes = Self::FEWEST + leaves / Self::LEAVES_PER_NODE;
        Self {
            leaves: Slab::new(Self::LEAF_CUT, first_leaf, leaves),
            nodes: Slab::new(Self::NODE_CUT, first_node, nodes),
            spare: Chunks::default(),
            item: PhantomData,
        }
    }

    /// The unused chunks.
    ///
    /// # Safety
    /// Only chunks of [`Self::SHAPE`] are added.
    pub unsafe fn spare(&mut self) -> &mut Chunks {
        &mut self.spare
    }

    pub fn spare_chunks(&self) -> usize {
        self.spare.len()
    }

    /// The leaves and the nodes that are in use.
    #[cfg(all(test, not(loom)))]
    pub fn used(&self) -> [usize; 2] {
        [self.leaves.used(), self.nodes.used()]
    }

    /// Whether so many more leaves and nodes can be had. Each count fits in a chunk.
    #[inline]
    pub fn has_room(&self, leaves: usize, nodes: usize) -> bool {
        usize::from(self.leaves.free() < leaves) + usize::from(self.nodes.free() < nodes)
            <= self.spare.len()
    }

    /// Whether so few leaves are spread over so many chunks that moving them together pays.
    pub fn is_sparse(&self) -> bool {
        self.leaves.free() > 3 * self.leaves.used() + 4 * Self::LEAVES_PER_CHUNK
    }

    /// A leaf without items. [`Self::has_room`] has allowed for it.
    #[inline]
    pub fn leaf(&mut self) -> Link {
        // SAFETY: `new`'s caller vouches for the memory.
        Link::new(unsafe { self.leaves.take(Self::LEAF_CUT, &mut self.spare) }, 0)
    }

    /// A node without children. [`Self::has_room`] has allowed for it.
    pub fn node(&mut self) -> Link {
        // SAFETY: `new`'s caller vouches for the memory, and the block is new.
        unsafe {
            let block = self.nodes.take(Self::NODE_CUT, &mut self.spare).cast::<Node>();
            unpoison(block.cast::<u8>(), Node::bytes::<K>());
            block.write(Node::EMPTY);
            Link::new(block, 0)
        }
    }

    /// # Safety
    /// `leaf` came from [`Self::leaf`], and is not used again.
    #[inline]
    pub unsafe fn free_leaf(&mut self, leaf: Link) {
        // SAFETY: the leaf came from this slab, and is unused.
        unsafe { self.leaves.put(Self::LEAF_CUT, leaf.block(), &mut self.spare) };
    }

    /// # Safety
    /// `node` came from [`Self::node`], and is not used again.
    pub unsafe fn free_node(&mut self, node: Link) {
        // SAFETY: the node came from this slab, and is unused.
        unsafe { self.nodes.put(Self::NODE_CUT, node.block(), &mut self.spare) };
    }

    /// Moves a leaf to a fuller chunk if there is one, and says whether it did.
    ///
    /// # Safety
    /// `link` is the only link to a leaf of these blocks.
    pub unsafe fn gather_leaf(&mut self, link: &mut Link) -> bool {
        // SAFETY: the leaf is in use, and has no other link. A stray block implies a free one.
        unsafe {
            let is_stray = self.leaves.is_stray(Self::LEAF_CUT, link.block());
            if is_stray {
                let old = std::mem::replace(link, self.leaf());
                ptr::copy_nonoverlapping(old.block::<(K, V)>(), link.open(old.len()), old.len());
                self.free_leaf(old);
            }
            is_stray
        }
    }

    /// The same for a node.
    ///
    /// # Safety
    /// `link` is the only link to a node of these blocks.
    pub unsafe fn gather_node(&mut self, link: &mut Link) {
        // SAFETY: the node is in use, and has no other link. A stray block implies a free one.
        unsafe {
            if self.nodes.is_stray(Self::NODE_CUT, link.block()) {
                let old = std::mem::replace(link, self.node());
                ptr::copy_nonoverlapping(old.block::<u8>(), link.block(), Node::bytes::<K>());
                link.grow(old.len());
                self.free_node(old);
            }
        }
    }
}
