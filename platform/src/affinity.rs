//! Where threads run.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::{io, thread};

use crate::ids::format_list;
use crate::{Cpu, CpuId, Topology, os};

/// `core_affinity` panics on ids from here on.
const CORE_AFFINITY_LIMIT: u32 = 1024;

/// Set once [`pin_current_thread`] has pinned the main thread: the CPU that it is pinned to, and
/// the process's mask before that. The kernel keeps no mask for a process beyond its threads'.
static MAIN_PIN: Mutex<Option<(CpuId, Vec<CpuId>)>> = Mutex::new(None);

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
        /// The topology's CPUs, as in `0-3,8`.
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

/// Confines the calling thread to one CPU. Threads that it starts afterwards inherit that.
///
/// # Errors
///
/// If the CPU is offline or outside the cpuset, or the system forbids pinning.
pub fn pin_current_thread(cpu: CpuId) -> Result<(), PinError> {
    if !os::is_main_thread() {
        return pin(cpu);
    }
    let before = process_cpus();
    let mut main_pin = MAIN_PIN.lock().unwrap_or_else(PoisonError::into_inner);
    pin(cpu)?;
    *main_pin = before.map(|mask| (cpu, mask));
    Ok(())
}

fn pin(cpu: CpuId) -> Result<(), PinError> {
    let core = core_affinity::CoreId { id: cpu.0 as usize };
    if cpu.0 < CORE_AFFINITY_LIMIT && core_affinity::set_for_current(core) {
        return Ok(());
    }
    // The direct call takes any id, and says why it failed.
    os::set_affinity(&[cpu]).map_err(|cause| PinError::Refused { cpu, cause })
}

/// The CPU that runs the caller, if the system tells. An unpinned thread may have moved already.
#[inline]
pub fn current_cpu() -> Option<CpuId> {
    os::current_cpu()
}

/// The process's CPUs, ascending: the main thread's, unless that thread is merely pinned.
pub(crate) fn process_cpus() -> Option<Vec<CpuId>> {
    let mut cpus = os::affinity(std::process::id()).ok()?;
    if let [only] = cpus[..] {
        match &*MAIN_PIN.lock().unwrap_or_else(PoisonError::into_inner) {
            Some((pinned, before)) if *pinned == only => return Some(before.clone()),
            _ => {}
        }
        // Other code may have pinned it. Under `taskset` all threads have this one CPU.
        cpus.extend(os::thread_ids().into_iter().flat_map(os::affinity).flatten());
        cpus.sort_unstable();
        cpus.dedup();
    }
    Some(cpus)
}

/// Runs `job` on a short-lived thread, whose affinity it may change without harm to the caller.
pub(crate) fn on_scratch_thread<T: Send>(
    job: impl FnOnce() -> io::Result<T> + Send,
) -> io::Result<T> {
    thread::scope(|scope| {
        let thread =
            thread::Builder::new().name("numaq-scratch".into()).spawn_scoped(scope, job)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// The order in which threads are given CPUs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PinOrder {
    /// One thread a core, domain after domain. SMT siblings come last.
    #[default]
    Compact,
    /// Round-robin over the domains. Within each, SMT siblings come last.
    Scatter,
    /// All hardware threads of a core, then the next core, domain after domain.
    SmtFirst,
    /// These CPUs, in this order.
    Explicit(Vec<CpuId>),
}

impl PinOrder {
    /// The CPU of each of `threads` threads. The order repeats when the CPUs run out.
    ///
    /// ```
    /// use numaq_platform::{PinOrder, Topology};
    ///
    /// let cpus = PinOrder::Scatter.assign(&Topology::discover()?, 3)?;
    /// assert_eq!(cpus.len(), 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If an explicit order is empty, or names a CPU outside `topology`.
    pub fn assign(&self, topology: &Topology, threads: usize) -> Result<Vec<CpuId>, PinError> {
        let mut cpus: Vec<&Cpu> = topology.cpus().iter().collect();
        cpus.sort_by_key(|cpu| (cpu.domain, cpu.package, cpu.l3, cpu.core, cpu.id));
        let order = match self {
            Self::SmtFirst => cpus,
            Self::Compact => deal(cpus, |cpu| cpu.core),
            Self::Scatter => {
                let mut cpus = deal(cpus, |cpu| cpu.core);
                cpus.sort_by_key(|cpu| cpu.domain);
                deal(cpus, |cpu| cpu.domain)
            }
            Self::Explicit(ids) if ids.is_empty() => return Err(PinError::EmptyOrder),
            Self::Explicit(ids) => {
                let find = |&cpu| {
                    topology.cpu(cpu).ok_or_else(|| PinError::UnknownCpu {
                        cpu,
                        available: format_list(topology.cpus().iter().map(|cpu| cpu.id.0)),
                    })
                };
                ids.iter().map(find).collect::<Result<_, _>>()?
            }
        };
        Ok(order.iter().map(|cpu| cpu.id).cycle().take(threads).collect())
    }
}

/// Reorders `cpus`: the first of every group, then the second of every group, and so on.
fn deal(cpus: Vec<&Cpu>, group: impl Fn(&Cpu) -> usize) -> Vec<&Cpu> {
    let mut seen = HashMap::<usize, usize>::new();
    let with_round = |cpu| (*seen.entry(group(cpu)).and_modify(|n| *n += 1).or_default(), cpu);
    let mut rounds: Vec<_> = cpus.into_iter().map(with_round).collect();
    rounds.sort_by_key(|&(round, _)| round);
    rounds.into_iter().map(|(_, cpu)| cpu).collect()
}
