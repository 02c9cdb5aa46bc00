//! Storage for slots. A small slot lives in one block of the heap. A larger one moves into chunks
//! from its domain's arena, and gives them back as it drains.
//!
//! Only a [`Holding`] is used under a slot's lock. Memory travels to it and from it in a
//! [`Parcel`], which is filled before the lock is taken and emptied after the unlock.

mod arena;
mod chunk;
mod decay;
mod heap;
mod holding;
pub mod poison;
mod reserves;

pub use arena::Usage;
pub use chunk::{ChunkShape, Chunks};
pub use heap::{reserve_resident, try_box, try_slice};
pub use holding::{Holding, Need, Parcel, SPARE_CHUNKS};
pub use reserves::{Reserves, Residence};
