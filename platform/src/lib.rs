//! All that numaq knows about the operating system and the hardware, behind safe types.
//!
//! - [`Topology`]: the machine's domains, CPUs and distances.
//! - [`pin_current_thread`], [`PinOrder`] and [`current_cpu`]: where threads run.
//! - [`Region`] and [`Home`]: address space that never moves, backed by a chosen node.
//! - [`Capabilities`]: what works here, and how to enable what does not.
//! - `counters`, with the `perf` feature: cache misses, remote accesses and faults per operation.
//! - `machines`, with the feature of that name: latencies and links of machines, for a model.
//!
//! The `hwloc` feature (default) discovers the machine through hwloc, and loads XML and synthetic
//! topologies. Without it the machine is read from sysfs, and no C library is needed. Off Linux
//! the machine is one domain and memory is not bound.

#![cfg_attr(docsrs, feature(doc_cfg))]

mod affinity;
mod capabilities;
#[cfg(feature = "perf")]
pub mod counters;
mod ids;
#[cfg(feature = "machines")]
pub mod machines;
mod memory;
mod os;
mod pin_error;
mod process;
mod quota;
#[doc(hidden)]
pub mod statics;
mod topology;

pub use affinity::{
    PinOrder, confine_current_thread, current_cpu, pin_current_thread, unpin_current_thread,
};
pub use capabilities::{Capabilities, Capability};
pub use ids::{CpuId, NodeId};
pub use memory::{Binding, Home, MemoryError, Placement, Region, huge_page_size, page_size};
#[doc(hidden)]
pub use os::{parking, uncancellable};
pub use pin_error::PinError;
#[doc(hidden)]
pub use topology::remaining_part;
pub use topology::{Cpu, Domain, Topology, TopologyError};
