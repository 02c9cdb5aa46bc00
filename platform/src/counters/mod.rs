//! Hardware and software counters, per thread, reported per operation.
//!
//! Each thread opens its own [`Counters`], brackets its work with `start` and `stop`, and takes the
//! [`Counts`]. Those merge across threads and turn into a [`Report`]. Nothing here fails: a counter
//! that cannot be read is [`Reading::Unavailable`], with the reason and the remedy.
//!
//! ```
//! use numaq_platform::counters::Counters;
//!
//! let mut counters = Counters::open(&[]);
//! counters.start();
//! let squares: Vec<u64> = (0..1000).map(|n| n * n).collect();
//! counters.stop();
//!
//! let mut counts = counters.take();
//! counts.add_software("failed_locks", 250);
//! let report = counts.report(squares.len() as u64);
//! assert_eq!(report.software["failed_locks"].per_op(), Some(0.25));
//! println!("{:?}", report.hardware["cache_misses"]);
//! ```
//!
//! | Hardware counter | What it counts, in user mode |
//! | --- | --- |
//! | `cycles`, `instructions`, `branch_misses` | The kernel's generic events of those names |
//! | `l1_misses`, `tlb_misses` | Reads that miss the L1 data cache, or the data TLB |
//! | `cache_misses` | Misses of the last-level cache |
//! | `local_dram`, `remote_dram` | Lines that came from this node's memory, or another's |
//! | `remote_cache` | Lines that came from another node's cache |
//! | `remote_accesses` | Lines from another node's memory or cache, for stores too if the CPU can tell |
//! | `snc_dram` | Lines from another node of this socket, on the CPUs that can tell |
//!
//! The last six depend on the CPU model; [`Report::caveats`] says how. The software counters are
//! `page_faults`, `context_switches` and `migrations`, and any that the caller adds.

mod counts;
mod event;
mod host;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod kernel;
mod plan;
mod raw;
mod report;
mod software;
mod table;
#[cfg(all(test, target_os = "linux"))]
mod tests;
mod thread;

pub use counts::Counts;
pub use raw::{ParseRawEventError, RawEvent};
pub use report::{Reading, Report};
pub use thread::Counters;
