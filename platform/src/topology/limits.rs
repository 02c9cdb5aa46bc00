//! How much of a machine may be used.

use super::Topology;
use super::machine::Machine;
use crate::quota::{self, Quota};
use crate::{CpuId, NodeId, current_cpu, os, process};

/// What the system and the user's restrictions leave of a machine. Every list is ascending.
#[derive(Clone, PartialEq)]
pub(super) struct Limits {
    /// The CPUs in use.
    pub cpus: Vec<CpuId>,
    /// The CPUs that only the affinity mask leaves out. Those that the cpuset allows can be named.
    pub spare: Vec<CpuId>,
    /// The CPUs that were taken although the mask left them out.
    pub named: Vec<CpuId>,
    /// The nodes whose memory may be used. There is at least one.
    pub memory: Vec<NodeId>,
    /// The nodes of an inherited `numactl --membind`, which include `memory`.
    pub binding: Option<Vec<NodeId>>,
    pub quota: Quota,
}

impl Limits {
    pub fn none(machine: &Machine) -> Self {
        let cpus = machine.cpus.iter().map(|cpu| cpu.id).collect();
        Self {
            cpus,
            spare: Vec::new(),
            named: Vec::new(),
            memory: machine.memory_nodes().collect(),
            binding: None,
            quota: Quota::Unlimited,
        }
    }

    /// What the system imposes on the caller now, if `machine` is the one that runs it.
    pub fn of_caller(machine: &Machine) -> Self {
        let mut limits = Self::none(machine);
        // hwloc's environment variables can substitute another machine, to which no limit applies.
        if !machine.is_this_system {
            return limits;
        }
        limits.quota = quota::cpu_quota();
        if limits.memory.len() > 1 {
            limits.keep_memory(&os::allowed_nodes().unwrap_or_default());
        }
        if let Some(nodes) = os::inherited_binding() {
            limits.keep_memory(&nodes);
            limits.binding = Some(limits.memory.clone());
        }
        if let Some(mask) = process::cpus() {
            // A caller that is pinned to a wholly isolated node brings its CPU, to have a domain.
            let node = |cpu| machine.cpu(cpu).map(|cpu| cpu.node);
            let own = current_cpu()
                .filter(|&own| mask.iter().all(|&cpu| node(cpu) != node(own)))
                .filter(|&own| os::runs_only_on(|cpu| cpu == own));
            let is_used = |cpu: &CpuId| mask.binary_search(cpu).is_ok() || Some(*cpu) == own;
            (limits.cpus, limits.spare) = limits.cpus.into_iter().partition(is_used);
            limits.named.extend(own);
        }
        limits
    }

    /// Keeps the memory of `nodes` only, unless that would leave none.
    pub fn keep_memory(&mut self, nodes: &[NodeId]) {
        if self.memory.iter().any(|node| nodes.contains(node)) {
            self.memory.retain(|node| nodes.contains(node));
        }
    }
}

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
