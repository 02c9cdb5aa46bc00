//! Topologies made from another: a part of it, or finer domains.

use std::collections::BTreeSet;

use super::limits::Limits;
use super::{Topology, TopologyError};
use crate::ids::{CpuId, NodeId, format_list};
use crate::{os, process};

impl Topology {
    /// The same CPUs, with each domain split into one per L3 cache (or package, without L3s).
    #[must_use]
    pub fn split_by_l3(&self) -> Self {
        Self::new(self.0.machine.clone(), self.0.limits.clone(), true).expect("no CPU is removed")
    }

    /// Only the given CPUs. Domains left without one disappear.
    ///
    /// On this machine they may lie outside the process's affinity mask, as isolated CPUs do, if
    /// its cpuset allows them. A CPU that an earlier restriction removed cannot be named.
    ///
    /// # Errors
    ///
    /// If `cpus` is empty, or names any other CPU outside this topology.
    pub fn restrict_to_cpus(&self, cpus: &[CpuId]) -> Result<Self, TopologyError> {
        if let Some((cpu, available)) = self.first_unusable(cpus) {
            return Err(TopologyError::UnknownCpu { cpu, available });
        }
        let cpus = Vec::from_iter(BTreeSet::from_iter(cpus).into_iter().copied());
        let Limits { spare, named, .. } = &self.0.limits;
        let is_outside = |cpu: &CpuId| spare.contains(cpu) || named.contains(cpu);
        let named = cpus.iter().copied().filter(is_outside).collect();
        self.within(Limits { cpus, spare: Vec::new(), named, ..self.0.limits.clone() })
    }

    /// Only the domains whose CPUs or memory are on the given nodes, and only those nodes' memory.
    /// If none of them has usable memory, the domains keep the nearest that does.
    ///
    /// # Errors
    ///
    /// If `nodes` names a node that the machine lacks, or leaves no CPU.
    pub fn restrict_to_nodes(&self, nodes: &[NodeId]) -> Result<Self, TopologyError> {
        let known = &self.0.machine.nodes;
        if let Some(&node) = nodes.iter().find(|node| !known.contains_key(node)) {
            let available = format_list(known.keys().map(|node| node.0));
            return Err(TopologyError::UnknownNode { node, available });
        }
        let is_wanted = |&id: &CpuId| {
            self.0.machine.cpu(id).is_some_and(|cpu| {
                let memory = self.0.machine.nearest(cpu.site(), self.memory_nodes());
                nodes.iter().any(|&node| node == memory || Some(node) == cpu.node)
            })
        };
        let mut limits = self.0.limits.clone();
        limits.cpus.retain(is_wanted);
        limits.spare.retain(is_wanted);
        limits.keep_memory(nodes);
        self.within(limits)
    }

    fn within(&self, limits: Limits) -> Result<Self, TopologyError> {
        Self::new(self.0.machine.clone(), limits, self.0.by_l3)
    }

    /// The first of `named` that cannot be used, with the list of the CPUs that can.
    pub(crate) fn first_unusable(&self, named: &[CpuId]) -> Option<(CpuId, String)> {
        let Limits { cpus, spare, .. } = &self.0.limits;
        let mut usable = BTreeSet::from_iter(cpus);
        // Asking for the cpuset takes a thread, so it is left until it can matter.
        if !spare.is_empty() && named.iter().any(|cpu| !usable.contains(cpu)) {
            let cpuset = os::cpuset().unwrap_or_default();
            usable.extend(spare.iter().filter(|cpu| cpuset.binary_search(cpu).is_ok()));
        }
        let unusable = named.iter().find(|cpu| !usable.contains(cpu))?;
        Some((*unusable, format_list(usable.iter().map(|cpu| cpu.0))))
    }
}

/// The `topology` without the CPUs that the process has lost since it was discovered. If it has lost
/// them all, this is the machine as it is now.
pub fn remaining_part(topology: &Topology) -> Topology {
    let Some(now) = topology.is_this_system().then(process::cpus_in_cpuset).flatten() else {
        return topology.clone();
    };
    let old = &topology.0.limits;
    let mut limits = old.clone();
    limits.cpus.retain(|cpu| now.binary_search(cpu).is_ok() || old.named.contains(cpu));
    let rest = (limits != *old).then(|| topology.within(limits).or_else(|_| Topology::discover()));
    rest.and_then(Result::ok).unwrap_or_else(|| topology.clone())
}
