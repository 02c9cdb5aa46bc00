//! A relaxed concurrent priority queue for multi-socket servers.

mod builder;
pub mod channel;
mod error;
mod handle;
mod implicit;
mod key;
mod layout;
#[cfg(all(test, loom))]
mod loom_tests;
mod maintenance;
mod memory;
#[doc(hidden)]
pub mod observe;
mod operations;
mod pool;
mod preset;
mod queue;
mod sampling;
mod seq;
mod shield;
mod slot;
mod slots;
mod stats;
mod sync;

pub use builder::Builder;
pub use error::{BuildError, PushError, TryPopError};
pub use handle::Handle;
pub use key::{Key, Summarize, summary_of};
#[cfg(feature = "perf")]
pub use numaq_platform::counters;
pub use numaq_platform::{
    Binding, Cpu, CpuId, Domain, MemoryError, NodeId, PinError, PinOrder, Placement, Topology,
    TopologyError, pin_current_thread,
};
pub use pool::{Pool, PoolError};
pub use preset::Preset;
pub use queue::MultiQueue;
pub use seq::{Kernel, SequentialQueue};
pub use stats::{DomainMemory, Stats};
