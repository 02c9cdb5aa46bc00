//! What works on this machine, found by trying it.

use std::io::{self, ErrorKind};
use std::{fmt, fs};

use crate::memory::bind_remedy;
use crate::os::{self, Calls, Mapping, Policy};
use crate::pin_error::pin_remedy;
use crate::{Home, PinError, Topology, page_size, pin_current_thread};

/// Whether something works here.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capability {
    /// It was tried, and worked.
    Available,
    /// It does not work.
    Unavailable {
        /// Why not.
        reason: String,
        /// How to enable it.
        remedy: String,
    },
}

impl Capability {
    /// Whether it works.
    pub fn is_available(&self) -> bool {
        *self == Self::Available
    }

    fn unavailable(reason: impl Into<String>, remedy: &str) -> Self {
        Self::Unavailable { reason: reason.into(), remedy: remedy.into() }
    }
}

impl fmt::Display for Capability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Available => f.write_str("available"),
            Self::Unavailable { reason, remedy } => write!(f, "unavailable: {reason}; {remedy}"),
        }
    }
}

/// What this process may do with a topology.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// Binding memory to every domain's node.
    pub binding: Capability,
    /// Pinning a thread in every domain.
    pub pinning: Capability,
    /// Counting hardware events.
    pub counters: Capability,
}

impl Capabilities {
    /// Tries each capability, and leaves the calling thread as it was.
    ///
    /// Under a seccomp filter it first tries each in a forked child, in case the filter kills for it.
    pub fn probe(topology: &Topology) -> Self {
        if let Some(obstacle) = Home::obstacle(topology) {
            let none = Capability::unavailable(obstacle, "run on the machine itself, under Linux");
            return Self { binding: none.clone(), pinning: none.clone(), counters: none };
        }
        let binds = "mbind move_pages set_mempolicy_home_node";
        Self {
            binding: unless_killed(Calls::Bind, binds, || probe_binding(topology)),
            pinning: unless_killed(Calls::Pin, "sched_setaffinity", || probe_pinning(topology)),
            counters: unless_killed(Calls::Count, "perf_event_open", probe_counters),
        }
    }
}

/// Calls `probe` only if the process is sure to survive these `calls`.
fn unless_killed(calls: Calls, names: &str, probe: impl FnOnce() -> Capability) -> Capability {
    match os::is_killed_for(calls) {
        Ok(false) => probe(),
        Ok(true) => Capability::unavailable(
            "a seccomp filter kills the process for trying",
            &format!(
                "with systemd, add `SystemCallFilter={names}` or `SystemCallErrorNumber=EPERM`"
            ),
        ),
        Err(cause) => Capability::unavailable(
            format!(
                "a seccomp filter may kill for it, and no child can be started to try: {cause}"
            ),
            "allow fork, or raise `ulimit -u` or the cgroup's pids.max",
        ),
    }
}

fn probe_counters() -> Capability {
    let Err(cause) = os::probe_hardware_counter() else { return Capability::Available };
    let (reason, remedy) = explain_counter_refusal(&cause, perf_event_paranoid());
    Capability::unavailable(reason, remedy)
}

fn probe_binding(topology: &Topology) -> Capability {
    for node in topology.domains().iter().map(|domain| domain.node()) {
        let bound =
            Mapping::reserve(page_size()).and_then(|page| page.bind(Policy::Require, &[node]));
        if let Err(cause) = bound {
            let reason = format!("mbind to node {node} fails: {cause}");
            return Capability::unavailable(reason, bind_remedy(&cause));
        }
    }
    Capability::Available
}

fn probe_pinning(topology: &Topology) -> Capability {
    let pin_in_each =
        || topology.domains().iter().try_for_each(|d| pin_current_thread(d.cpus()[0]));
    match os::on_scratch_thread(pin_in_each) {
        Ok(Err(PinError::Refused { cpu, cause })) => Capability::unavailable(
            format!("pinning to CPU {cpu} fails: {cause}"),
            pin_remedy(&cause),
        ),
        Ok(_) => Capability::Available,
        Err(cause) => Capability::unavailable(
            format!("no thread can be started: {cause}"),
            "raise `ulimit -u` or the cgroup's pids.max",
        ),
    }
}

pub(crate) fn perf_event_paranoid() -> Option<i32> {
    fs::read_to_string("/proc/sys/kernel/perf_event_paranoid").ok()?.trim().parse().ok()
}

// Linux's numbers, the same on every architecture. `ErrorKind` merges or lacks them.
const EPERM: i32 = 1;
const EBUSY: i32 = 16;
const ENFILE: i32 = 23;
const EMFILE: i32 = 24;

/// Whether the process or the system has no file descriptor left.
pub(crate) fn is_out_of_files(cause: &io::Error) -> bool {
    matches!(cause.raw_os_error(), Some(EMFILE | ENFILE))
}

/// The reason and the remedy when `perf_event_open` refuses to count a thread's cycles.
pub(crate) fn explain_counter_refusal(
    cause: &io::Error,
    paranoid: Option<i32>,
) -> (String, &'static str) {
    match (cause.raw_os_error(), cause.kind()) {
        (Some(EPERM), _) => (
            "perf_event_open is forbidden, as by a container's seccomp profile".into(),
            "allow it there (Docker: --cap-add PERFMON)",
        ),
        (_, ErrorKind::PermissionDenied) => match paranoid {
            Some(level @ 3..) => (
                format!("kernel.perf_event_paranoid is {level}"),
                // The patch that gives these levels their meaning does not accept CAP_PERFMON.
                "run `sysctl kernel.perf_event_paranoid=2`, or grant CAP_SYS_ADMIN",
            ),
            _ => (
                "a security policy denies perf_event_open".into(),
                "grant CAP_PERFMON, or allow it in SELinux or AppArmor",
            ),
        },
        (Some(EBUSY), _) => {
            ("another program has the PMU to itself".into(), "stop that profiler and try again")
        }
        _ if is_out_of_files(cause) => (
            "there are too many open files, as each event of each thread takes one".into(),
            "raise `ulimit -n`, or else the system's fs.file-max",
        ),
        (_, ErrorKind::Unsupported) if paranoid.is_none() => {
            ("this system has no perf events".into(), "use Linux with CONFIG_PERF_EVENTS")
        }
        (_, ErrorKind::NotFound) => (
            "the kernel sees no PMU, as in most virtual machines".into(),
            "run on bare metal, or enable the hypervisor's virtual PMU",
        ),
        _ => (
            format!("perf_event_open fails: {cause}"),
            "check that the sandbox allows it, and that `perf stat -e cycles:u true` works",
        ),
    }
}
