//! Address space that never moves, backed by the memory of a chosen node.

mod error;
mod home;
mod region;

pub use error::MemoryError;
pub(crate) use error::bind_remedy;
pub use home::{Binding, Home, Placement};
pub use region::Region;

use crate::statics::StaticOnce;

/// The size of an ordinary page, in bytes. It is a power of two.
pub fn page_size() -> usize {
    crate::os::page_size()
}

/// The size of a transparent huge page, in bytes: 2 MiB on x86-64, but 512 MiB on arm64 with pages
/// of 64 KiB. It is a power of two. If the kernel does not say, it is what one page table maps.
///
/// ```
/// assert!(numaq_platform::huge_page_size() > numaq_platform::page_size());
/// ```
pub fn huge_page_size() -> usize {
    static SIZE: StaticOnce<usize> = StaticOnce::new();
    *SIZE.get_or_init(|| {
        let told = crate::os::huge_page_size().filter(|size| size.is_power_of_two());
        told.unwrap_or(page_size() / size_of::<u64>() * page_size())
    })
}
