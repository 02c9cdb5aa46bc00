//! Address space that never moves, backed by the memory of a chosen node.

mod error;
mod home;
mod region;

pub use error::MemoryError;
pub(crate) use error::bind_remedy;
pub use home::{Binding, Home, Placement};
pub use region::Region;

/// The size of an ordinary page, in bytes. It is a power of two.
pub fn page_size() -> usize {
    crate::os::page_size()
}
