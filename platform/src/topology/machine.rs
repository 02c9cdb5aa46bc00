//! What a loader found, before CPUs are grouped into domains.

use std::collections::BTreeMap;

#[cfg(feature = "hwloc")]
use crate::ids::sorted_by_key;
use crate::{CpuId, NodeId};

/// The distance of a domain from itself, as in ACPI's tables.
pub(super) const LOCAL: u32 = 10;
/// Stand-ins for a missing matrix, in the range that firmware reports.
const SAME_PACKAGE: u32 = 16;
const OTHER_PACKAGE: u32 = 21;

/// A whole machine, whatever part of it this process may use.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Machine {
    /// Ascending by id, without repeats.
    pub cpus: Vec<Processor>,
    pub nodes: BTreeMap<NodeId, Node>,
    /// The firmware's distances, from node to node. May be empty or partial.
    pub matrix: BTreeMap<(NodeId, NodeId), u64>,
    pub is_this_system: bool,
    /// The CPUs that the scheduler leaves out of its balancing, ascending.
    pub isolated: Vec<CpuId>,
}

/// A hardware thread. Its core, L3 and package are each named by their lowest CPU.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Processor {
    pub id: CpuId,
    pub node: Option<NodeId>,
    pub core: CpuId,
    pub l3: Option<CpuId>,
    pub package: CpuId,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Node {
    pub has_memory: bool,
    /// The package that it is attached to, if known.
    pub package: Option<CpuId>,
}

/// A node as hwloc describes it.
#[cfg(feature = "hwloc")]
pub(super) struct Bank {
    pub id: NodeId,
    /// Ascending. Besides a node's own CPUs, hwloc lists those nearest to a node that has none.
    pub near: Vec<CpuId>,
    pub is_dram: bool,
    pub has_memory: bool,
}

/// A position in the machine, between two of which there is a distance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Site {
    pub node: Option<NodeId>,
    pub package: Option<CpuId>,
}

impl Processor {
    pub fn site(&self) -> Site {
        Site { node: self.node, package: Some(self.package) }
    }
}

impl Machine {
    /// This system, when nothing is known of it but its CPUs.
    pub fn flat(cpus: &[CpuId]) -> Self {
        let (node, package) = (NodeId(0), cpus[0]);
        let processor = |&id| Processor { id, node: Some(node), core: id, l3: None, package };
        // A map that is made from an array would link a sort.
        let mut nodes = BTreeMap::new();
        nodes.insert(node, Node { has_memory: true, package: Some(package) });
        let cpus = cpus.iter().map(processor).collect();
        Self { cpus, nodes, is_this_system: true, ..Self::default() }
    }

    /// Gives each CPU its own node: of the banks near it the narrowest, ordinary DRAM before other
    /// tiers, and then the lowest, since Linux numbers the nodes with CPUs first.
    #[cfg(feature = "hwloc")]
    pub fn assemble(cpus: Vec<Processor>, banks: Vec<Bank>) -> Self {
        let mut cpus = sorted_by_key(cpus, |cpu| cpu.id);
        let banks = sorted_by_key(banks, |bank| (bank.near.len(), !bank.is_dram, bank.id));
        let mut nodes = BTreeMap::new();
        for bank in banks {
            let mut node = Node { has_memory: bank.has_memory, package: None };
            for id in bank.near {
                if let Ok(index) = cpus.binary_search_by_key(&id, |cpu| cpu.id) {
                    cpus[index].node.get_or_insert(bank.id);
                    node.package.get_or_insert(cpus[index].package);
                }
            }
            nodes.insert(bank.id, node);
        }
        Self { cpus, nodes, ..Self::default() }
    }

    pub fn cpu(&self, id: CpuId) -> Option<&Processor> {
        Some(&self.cpus[self.cpus.binary_search_by_key(&id, |cpu| cpu.id).ok()?])
    }

    /// The nodes with memory, ascending. A description that gives no sizes has memory on all.
    pub fn memory_nodes(&self) -> impl Iterator<Item = NodeId> {
        let sized = self.nodes.values().any(|node| node.has_memory);
        self.nodes.iter().filter(move |(_, node)| node.has_memory || !sized).map(|(id, _)| *id)
    }

    pub fn distance(&self, from: Site, to: Site) -> u32 {
        if let (Some(a), Some(b)) = (from.node, to.node) {
            if a == b {
                return LOCAL;
            }
            if let (Some(&far), Some(&near @ 1..)) =
                (self.matrix.get(&(a, b)), self.matrix.get(&(a, a)))
            {
                return u32::try_from(far.saturating_mul(LOCAL.into()) / near).unwrap_or(u32::MAX);
            }
        }
        if from.package == to.package { SAME_PACKAGE } else { OTHER_PACKAGE }
    }

    /// The one of `candidates`, which is not empty, that is nearest to `site`.
    pub fn nearest(&self, site: Site, candidates: &[NodeId]) -> NodeId {
        let remoteness = |&id: &NodeId| {
            let to = Site { node: Some(id), package: self.nodes[&id].package };
            (site.node != to.node, self.distance(site, to))
        };
        candidates.iter().copied().min_by_key(remoteness).expect("a topology has memory")
    }
}
