//! Pinned workers that run closures and futures by priority, near their data.
//!
//! ```
//! let executor = numaq::Executor::<u8>::builder().bound(1024).build()?;
//! let report = executor.spawn(9, || "a bulk report")?;
//! let answer = executor.spawn_future(0, async { "an urgent answer" })?;
//! assert_eq!(answer.join()?, "an urgent answer");
//! assert_eq!(report.join()?, "a bulk report");
//! executor.shutdown();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An [`Executor`] is a [`channel`](crate::channel) of jobs with a thread at each receiver, so it has
//! that channel's order and its rules for domains. It has no timers and no I/O of its own. A job may await
//! those of a runtime such as tokio, but must create them under that runtime's handle.

mod builder;
mod control;
mod crew;
mod error;
mod handle;
mod item;
mod job;
mod port;
mod quiet;
mod stats;
mod task;
#[cfg(feature = "metrics")]
mod waits;

pub use self::builder::Builder;
pub use self::crew::current_domain;
pub use self::error::{JoinError, SpawnError};
pub use self::handle::Executor;
pub use self::stats::Stats;
pub use self::task::Task;
