//! System calls. Both modules offer the same functions, so their callers need no `cfg`.

#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod system;

pub(crate) use system::*;
pub use system::{parking, uncancellable};

/// How the kernel chooses among the nodes that a mapping is bound to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Policy {
    /// The node, or another when it is full.
    Prefer,
    /// These nodes and no other.
    Require,
    /// The nodes in turn, or another when one is full.
    Interleave,
}

/// The system calls for one purpose, which a filter may forbid.
#[derive(Clone, Copy)]
pub(crate) enum Calls {
    Bind,
    Pin,
    Count,
}
