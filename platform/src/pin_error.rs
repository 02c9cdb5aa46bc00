//! Why a thread could not be pinned, and what to do about it.

use std::io;

use crate::CpuId;

/// Why a thread could not be given a CPU.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PinError {
    /// The operating system declined.
    #[error("cannot pin a thread to CPU {cpu}: {cause}; {}", pin_remedy(cause))]
    Refused {
        /// The CPU asked for.
        cpu: CpuId,
        /// The operating system's answer.
        cause: io::Error,
    },
    /// An explicit order names a CPU outside the topology.
    #[error("cannot pin to CPU {cpu}: it is not in the topology; choose among CPUs {available}")]
    UnknownCpu {
        /// The CPU asked for.
        cpu: CpuId,
        /// The CPUs that can be named, as in `0-3,8`.
        available: String,
    },
    /// An explicit order names no CPU.
    #[error("cannot pin threads: the explicit order is empty; list at least one CPU")]
    EmptyOrder,
}

pub(crate) fn pin_remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::InvalidInput => "choose a CPU that is online and in this process's cpuset",
        io::ErrorKind::Unsupported => "run without pinning on this system",
        _ => "allow sched_setaffinity in the seccomp profile, or run without pinning",
    }
}
