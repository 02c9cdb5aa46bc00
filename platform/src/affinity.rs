//! Where threads run.

use std::collections::HashMap;

use crate::{Cpu, CpuId, PinError, Topology, os, process};

/// `core_affinity` panics on ids from here on.
const CORE_AFFINITY_LIMIT: u32 = 1024;

/// Confines the calling thread to one CPU. Threads that it starts afterwards inherit that.
///
/// # Errors
///
/// If the CPU is offline or outside the cpuset, or the system forbids pinning.
pub fn pin_current_thread(cpu: CpuId) -> Result<(), PinError> {
    if os::is_main_thread() { process::pin_main_thread(cpu, pin) } else { pin(cpu) }
}

fn pin(cpu: CpuId) -> Result<(), PinError> {
    let core = core_affinity::CoreId { id: cpu.0 as usize };
    if cpu.0 < CORE_AFFINITY_LIMIT && core_affinity::set_for_current(core) {
        return Ok(());
    }
    // The direct call takes any id, and says why it failed.
    os::set_affinity([cpu]).map_err(|cause| PinError::Refused { cpu, cause })
}

/// Lets the calling thread run on any of `cpus`, and on no other. The main thread's CPUs count as the
/// process's, so there this acts like `taskset`, and [`unpin_current_thread`] does not undo it.
///
/// ```
/// let topology = numaq_platform::Topology::discover()?;
/// numaq_platform::confine_current_thread(topology.domains()[0].cpus())?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If none of the CPUs is online and in the cpuset, or the system forbids pinning.
pub fn confine_current_thread(cpus: &[CpuId]) -> Result<(), PinError> {
    match *cpus {
        [] => Err(PinError::EmptyOrder),
        // With nothing to change, a system that forbids or lacks masks need not refuse.
        _ if os::affinity(0).is_ok_and(|now| now == cpus) => Ok(()),
        [cpu] => pin_current_thread(cpu),
        _ if !os::SUPPORTS_NUMA => Ok(()),
        [cpu, ..] => {
            os::set_affinity(cpus.iter().copied()).map_err(|cause| PinError::Refused { cpu, cause })
        }
    }
}

/// Gives the calling thread the CPUs that the main thread has when it is not pinned. That undoes a
/// pin of its own, and one that it inherited.
///
/// ```
/// numaq_platform::unpin_current_thread()?;
/// # Ok::<(), numaq_platform::PinError>(())
/// ```
///
/// # Errors
///
/// If the thread is pinned and the system forbids a change.
pub fn unpin_current_thread() -> Result<(), PinError> {
    process::unpinned_cpus().map_or(Ok(()), |cpus| confine_current_thread(&cpus))
}

/// The CPU that runs the caller, if the system tells. An unpinned thread may have moved already.
#[inline]
pub fn current_cpu() -> Option<CpuId> {
    os::current_cpu()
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
    /// These CPUs, in this order. They may be isolated ones, as for
    /// [`Topology::restrict_to_cpus`].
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
    /// If an explicit order is empty, or names a CPU that `topology` cannot be restricted to.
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
                if let Some((cpu, available)) = topology.first_unusable(ids) {
                    return Err(PinError::UnknownCpu { cpu, available });
                }
                return Ok(ids.iter().copied().cycle().take(threads).collect());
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
