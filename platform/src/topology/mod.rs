//! The machine as the queue sees it: CPUs grouped into domains, and the distances between those.

mod discover;
mod error;
#[cfg(feature = "hwloc")]
mod hwloc;
mod machine;
#[cfg(feature = "machines")]
mod regular;
#[cfg(any(test, not(feature = "hwloc")))]
mod sysfs;
#[cfg(feature = "hwloc")]
mod xml;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

pub use error::TopologyError;
use machine::{LOCAL, Machine, Processor, Site};

use crate::ids::{CpuId, NodeId, format_list};

/// The distance between two L3 domains of one node. Other nodes are reported as farther.
const SAME_NODE: u32 = LOCAL + 1;

/// A hardware thread and its place in the machine.
///
/// Cores, L3s and packages are numbered from 0 across the whole topology, by their lowest CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cpu {
    /// The operating system's number for it.
    pub id: CpuId,
    /// Its index in [`Topology::domains`].
    pub domain: usize,
    /// Its core. CPUs with the same core are SMT siblings.
    pub core: usize,
    /// Its L3 cache, if it has one.
    pub l3: Option<usize>,
    /// Its package (socket).
    pub package: usize,
}

/// A set of CPUs, with the memory nearest to them.
#[derive(Clone, Debug, PartialEq)]
pub struct Domain {
    node: NodeId,
    /// Ascending, and never empty.
    cpus: Vec<CpuId>,
    /// Where the CPUs are. Its node differs from `node` when it has no usable memory.
    site: Site,
}

impl Domain {
    /// The nearest node with usable memory. Several domains may share it.
    pub fn node(&self) -> NodeId {
        self.node
    }

    /// The domain's CPUs, ascending. There is at least one.
    pub fn cpus(&self) -> &[CpuId] {
        &self.cpus
    }

    /// Whether the CPUs belong to [`node`](Self::node), and do not merely borrow its memory.
    pub(crate) fn owns_node(&self) -> bool {
        self.site.node == Some(self.node)
    }
}

/// The usable part of a machine. Every CPU is in exactly one domain, and clones share their data.
///
/// The CPUs of one node make a domain, even when the node has no memory; so do the CPUs of one
/// package that belong to no node. Domains are ordered by their node, then by their lowest CPU.
///
/// ```
/// let topology = numaq_platform::Topology::discover()?;
/// for (index, domain) in topology.domains().iter().enumerate() {
///     assert_eq!(topology.domain_of(domain.cpus()[0]), Some(index));
///     assert_eq!(topology.distance(index, index), 10);
/// }
/// # Ok::<(), numaq_platform::TopologyError>(())
/// ```
#[derive(Clone)]
pub struct Topology(Arc<View>);

struct View {
    machine: Arc<Machine>,
    /// The nodes whose memory may be used: ascending, and never empty.
    memory: Vec<NodeId>,
    by_l3: bool,
    /// Ascending by id, and never empty.
    cpus: Vec<Cpu>,
    /// Indexed by CPU id: its position in `cpus`.
    positions: Vec<Option<u32>>,
    domains: Vec<Domain>,
}

impl Topology {
    /// The view of `machine` with the CPUs that `keep` accepts and the nodes in `memory`.
    fn new(
        machine: Arc<Machine>,
        keep: impl Fn(&Processor) -> bool,
        memory: Vec<NodeId>,
        by_l3: bool,
    ) -> Result<Self, TopologyError> {
        let kept: Vec<&Processor> = machine.cpus.iter().filter(|cpu| keep(cpu)).collect();
        let highest = kept.last().ok_or(TopologyError::NoCpus)?.id;

        let mut groups = BTreeMap::new();
        for cpu in &kept {
            let cache = by_l3.then_some((cpu.package, cpu.l3));
            let domain = groups.entry((cpu.node.ok_or(cpu.package), cache)).or_insert_with(|| {
                let site = cpu.site();
                Domain { node: machine.nearest(site, &memory), cpus: Vec::new(), site }
            });
            domain.cpus.push(cpu.id);
        }
        let mut domains: Vec<Domain> = groups.into_values().collect();
        domains.sort_by_key(|domain| (domain.node, domain.cpus[0]));

        let [mut cores, mut l3s, mut packages] = [const { BTreeMap::new() }; 3];
        let number = |seen: &mut BTreeMap<CpuId, usize>, name| {
            let next = seen.len();
            *seen.entry(name).or_insert(next)
        };
        let mut positions = vec![None; highest.0 as usize + 1];
        let mut cpus = Vec::with_capacity(kept.len());
        for cpu in kept {
            positions[cpu.id.0 as usize] = Some(cpus.len() as u32);
            cpus.push(Cpu {
                id: cpu.id,
                domain: 0,
                core: number(&mut cores, cpu.core),
                l3: cpu.l3.map(|l3| number(&mut l3s, l3)),
                package: number(&mut packages, cpu.package),
            });
        }
        for (index, domain) in domains.iter().enumerate() {
            for position in domain.cpus.iter().filter_map(|cpu| positions[cpu.0 as usize]) {
                cpus[position as usize].domain = index;
            }
        }
        Ok(Self(Arc::new(View { machine, memory, by_l3, cpus, positions, domains })))
    }

    /// All of `machine`, which has a node.
    #[cfg(any(test, feature = "hwloc", feature = "machines"))]
    fn whole(machine: Machine) -> Result<Self, TopologyError> {
        let memory = machine.memory_nodes();
        Self::new(Arc::new(machine), |_| true, memory, false)
    }

    /// The domains. There is at least one.
    #[inline]
    pub fn domains(&self) -> &[Domain] {
        &self.0.domains
    }

    /// The CPUs, ascending by id. There is at least one.
    #[inline]
    pub fn cpus(&self) -> &[Cpu] {
        &self.0.cpus
    }

    #[inline]
    pub(crate) fn cpu(&self, id: CpuId) -> Option<&Cpu> {
        let position = (*self.0.positions.get(id.0 as usize)?)?;
        Some(&self.0.cpus[position as usize])
    }

    /// The index of the domain that holds `cpu`, in constant time.
    #[inline]
    pub fn domain_of(&self, cpu: CpuId) -> Option<usize> {
        self.cpu(cpu).map(|cpu| cpu.domain)
    }

    /// The relative distance from domain `a` to domain `b`: 10 if they are the same, else more.
    ///
    /// It comes from the firmware's matrix. Without one it is 16 within a package and 21 between
    /// packages. After [`split_by_l3`](Self::split_by_l3) it is 11 within a node, and at least 12
    /// between nodes.
    ///
    /// # Panics
    ///
    /// If `a` or `b` is not an index of [`domains`](Self::domains).
    pub fn distance(&self, a: usize, b: usize) -> u32 {
        let (from, to) = (self.0.domains[a].site, self.0.domains[b].site);
        if a == b {
            LOCAL
        } else if from.node == to.node && (from.node.is_some() || from == to) {
            SAME_NODE
        } else {
            let nearer = if self.0.by_l3 { SAME_NODE } else { LOCAL };
            self.0.machine.distance(from, to).max(nearer + 1)
        }
    }

    /// Whether this describes the running machine, so that binding and pinning mean something.
    pub fn is_this_system(&self) -> bool {
        self.0.machine.is_this_system
    }

    /// The same CPUs, with each domain split into one per L3 cache (or package, without L3s).
    #[must_use]
    pub fn split_by_l3(&self) -> Self {
        self.narrow(|_| true, self.0.memory.clone(), true).expect("no CPU is removed")
    }

    /// Only the given CPUs. Domains left without one disappear.
    ///
    /// # Errors
    ///
    /// If `cpus` is empty, or names a CPU outside this topology.
    pub fn restrict_to_cpus(&self, cpus: &[CpuId]) -> Result<Self, TopologyError> {
        if let Some(&cpu) = cpus.iter().find(|&&cpu| self.cpu(cpu).is_none()) {
            let available = format_list(self.cpus().iter().map(|cpu| cpu.id.0));
            return Err(TopologyError::UnknownCpu { cpu, available });
        }
        let wanted: BTreeSet<_> = cpus.iter().collect();
        self.narrow(|cpu| wanted.contains(&cpu.id), self.0.memory.clone(), self.0.by_l3)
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
        let wanted = |cpu: &Processor| {
            let memory = self.domain_of(cpu.id).map(|domain| self.0.domains[domain].node);
            [cpu.node, memory].iter().flatten().any(|node| nodes.contains(node))
        };
        self.narrow(wanted, limit_memory(self.0.memory.clone(), nodes), self.0.by_l3)
    }

    fn narrow(
        &self,
        keep: impl Fn(&Processor) -> bool,
        memory: Vec<NodeId>,
        by_l3: bool,
    ) -> Result<Self, TopologyError> {
        let keep = |cpu: &Processor| self.cpu(cpu.id).is_some() && keep(cpu);
        Self::new(self.0.machine.clone(), keep, memory, by_l3)
    }

    /// The nodes whose memory may be used, ascending.
    pub(crate) fn memory_nodes(&self) -> &[NodeId] {
        &self.0.memory
    }

    /// Whether all of the machine's memory is on one node, so that no page can be misplaced.
    pub(crate) fn has_uniform_memory(&self) -> bool {
        self.0.machine.memory_nodes().len() == 1
    }
}

/// The nodes of `memory` that are `allowed`, or all of them if none is.
fn limit_memory(mut memory: Vec<NodeId>, allowed: &[NodeId]) -> Vec<NodeId> {
    if memory.iter().any(|node| allowed.contains(node)) {
        memory.retain(|node| allowed.contains(node));
    }
    memory
}

impl fmt::Debug for Topology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe = |domain: &Domain| {
            format!("node {}: CPUs {}", domain.node, format_list(domain.cpus.iter().map(|c| c.0)))
        };
        f.debug_struct("Topology")
            .field("domains", &self.domains().iter().map(describe).collect::<Vec<_>>())
            .field("is_this_system", &self.is_this_system())
            .finish()
    }
}
