//! Placement on a real multi-node kernel. `make guest-test` boots one and runs these in it.
//!
//! What is expected comes from sysfs and the cpuset, and what is found from `move_pages`, so
//! neither depends on the library.
#![cfg(all(target_os = "linux", feature = "observe", not(loom)))]

mod filter;
mod heap;
mod kernel;
mod on_the_guest;
