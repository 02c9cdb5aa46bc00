//! How much of a machine may be used.

use super::machine::Machine;
use crate::quota::{self, Quota};
use crate::{CpuId, NodeId, os, process};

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
            let own = os::current_cpu()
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
