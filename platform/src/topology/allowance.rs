//! What a topology tells of the CPU time, the CPUs and the memory that may be used.

use super::Topology;
use crate::quota::Quota;
use crate::{CpuId, NodeId};

impl Topology {
    /// How many threads can run at once: one for each CPU, but no more than the whole CPUs of the
    /// [`cpu_quota`](Self::cpu_quota), and at least one.
    ///
    /// ```
    /// let topology = numaq_platform::Topology::discover()?;
    /// assert!((1..=topology.cpus().len()).contains(&topology.default_threads()));
    /// # Ok::<(), numaq_platform::TopologyError>(())
    /// ```
    pub fn default_threads(&self) -> usize {
        let cpus = self.cpus().len();
        self.cpu_quota().map_or(cpus, |quota| (quota as usize).clamp(1, cpus))
    }

    /// The CPU time, in CPUs, that the process's cgroup (v1 or v2) allowed when the machine was
    /// discovered. The topology of another machine has no quota.
    ///
    /// ```
    /// if let Some(cpus) = numaq_platform::Topology::discover()?.cpu_quota() {
    ///     println!("throttled beyond {cpus} CPUs");
    /// }
    /// # Ok::<(), numaq_platform::TopologyError>(())
    /// ```
    pub fn cpu_quota(&self) -> Option<f64> {
        match self.0.limits.quota {
            Quota::Cpus(cpus) => Some(cpus),
            Quota::Unknown | Quota::Unlimited => None,
        }
    }

    /// Whether the process's cgroup was found. If no mount shows it, there may be a quota although
    /// [`cpu_quota`](Self::cpu_quota) gives none.
    ///
    /// ```
    /// let topology = numaq_platform::Topology::discover()?;
    /// assert!(topology.is_cpu_quota_known() || topology.cpu_quota().is_none());
    /// # Ok::<(), numaq_platform::TopologyError>(())
    /// ```
    pub fn is_cpu_quota_known(&self) -> bool {
        self.0.limits.quota != Quota::Unknown
    }

    /// The machine's CPUs among which the scheduler moves no thread, ascending: those of `isolcpus`
    /// and of isolated cpuset partitions. They are seldom among the [`cpus`](Self::cpus), unless
    /// [`restrict_to_cpus`](Self::restrict_to_cpus) names them.
    ///
    /// ```
    /// let machine = numaq_platform::Topology::discover()?;
    /// if let Ok(isolated) = machine.restrict_to_cpus(machine.isolated_cpus()) {
    ///     assert_eq!(isolated.cpus().len(), machine.isolated_cpus().len());
    /// }
    /// # Ok::<(), numaq_platform::TopologyError>(())
    /// ```
    pub fn isolated_cpus(&self) -> &[CpuId] {
        &self.0.machine.isolated
    }

    /// The nodes whose memory may be used, ascending.
    pub(crate) fn memory_nodes(&self) -> &[NodeId] {
        &self.0.limits.memory
    }

    /// The nodes past which the process's memory must not spill, ascending.
    pub(crate) fn inherited_binding(&self) -> Option<&[NodeId]> {
        self.0.limits.binding.as_deref()
    }

    /// Whether all of the machine's memory is on one node, so that no page can be misplaced.
    pub(crate) fn has_uniform_memory(&self) -> bool {
        self.0.machine.memory_nodes().count() == 1
    }

    /// The node that `cpu` belongs to. It may be any of the machine's CPUs.
    pub(crate) fn node_of(&self, cpu: CpuId) -> Option<NodeId> {
        self.0.machine.cpu(cpu)?.node
    }
}
