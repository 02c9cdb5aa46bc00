//! A relaxed concurrent priority queue for multi-socket servers.
//!
//! A [`MultiQueue`] spreads its items over many sequential queues, each in the memory nearest to
//! the threads that use it. A pop gives one of the smallest keys, not always the smallest, and in
//! return threads seldom touch the same cache line.
//!
//! ```
//! let queue = numaq::MultiQueue::new()?;
//! queue.push(7u64, "job")?;
//! assert_eq!(queue.pop(), Some((7, "job")));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! | --- | --- |
//! | Choose between order and speed | [`Preset`], [`Builder`] |
//! | Block, await or push back | [`channel`] |
//! | Run a service's closures and futures | [`executor`] |
//! | Run a search until no work is left | [`Pool`] |
//! | Use your own key, or your own sequential queue | [`Summarize`], [`SequentialQueue`] |
//! | Export metrics, or check the placement | [`MultiQueue::stats`], [`MultiQueue::memory_report`] |
//!
//! | Feature | What it adds |
//! | --- | --- |
//! | `hwloc` (default) | Reads the topology through that C library, and loads XML and synthetic ones. Without it, sysfs is read |
//! | `metrics` | `publish_metrics`, for exporters of the `metrics` crate |
//! | `perf` | The module `counters`, for cache misses and remote accesses |
//! | `tokio` | The channel's futures spend tokio's cooperative budget, and read its clock |

// Labels are given by hand, as most `cfg`s here are for the project's own tests.
#![cfg_attr(docsrs, feature(doc_cfg), doc(auto_cfg = false))]

// The API's page shows methods in the order of their modules.
mod queue;

pub mod channel;
#[cfg(not(feature = "traced"))]
pub mod executor;
#[cfg(not(feature = "traced"))]
mod host;
#[cfg(feature = "traced")]
#[path = "../tools/traced/host/mod.rs"]
pub mod host;
mod key;
#[cfg(all(test, loom))]
mod loom_tests;
mod memory;
#[cfg(feature = "metrics")]
mod metrics;
#[cfg(not(feature = "observe"))]
mod observe;
#[cfg(feature = "observe")]
#[doc(hidden)]
pub mod observe;
mod policy;
mod pool;
mod seq;
mod slot;
mod sync;
mod workers;

#[cfg(all(feature = "metrics", feature = "perf"))]
#[cfg_attr(docsrs, doc(cfg(all(feature = "metrics", feature = "perf"))))]
pub use self::metrics::publish_report;
#[cfg(not(feature = "traced"))]
pub use executor::Executor;
pub use key::{ByOrd, Key, Summarize, summary_of};
#[cfg(feature = "perf")]
#[cfg_attr(docsrs, doc(cfg(feature = "perf")))]
pub use numaq_platform::counters;
pub use numaq_platform::{
    Binding, Cpu, CpuId, Domain, MemoryError, NodeId, PinError, PinOrder, Placement, Topology,
    TopologyError, confine_current_thread, pin_current_thread,
};
pub use pool::{Pool, PoolError, prefetch};
pub use queue::MultiQueue;
pub use queue::builder::Builder;
pub use queue::collect::IntoItems;
pub use queue::error::{BuildError, PushError, TryPopError};
pub use queue::handle::{Handle, OwnedHandle};
pub use queue::preset::Preset;
pub use queue::stats::{DomainMemory, Stats};
pub use seq::{Kernel, SequentialQueue};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../tests/compile_fail.md")]
struct DocTests;

#[cfg(all(doctest, feature = "metrics"))]
#[doc = include_str!("../docs/guide.md")]
struct Guide;
