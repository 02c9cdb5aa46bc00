//! Storage for slots: each domain has an arena, which hands out chunks that are ready to be
//! written.

mod arena;
mod chunk;

pub use arena::Arena;
pub use chunk::{ChunkShape, Chunks, Stock};
