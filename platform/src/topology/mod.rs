//! The machine as the queue sees it: CPUs grouped into domains, and the distances between those.

mod allowance;
mod discover;
mod error;
#[cfg(feature = "hwloc")]
mod hwloc;
mod limits;
mod machine;
#[cfg(feature = "machines")]
mod regular;
mod restrict;
#[cfg(any(test, not(feature = "hwloc")))]
mod sysfs;
#[cfg(feature = "hwloc")]
mod xml;

use std::fmt;
use std::sync::Arc;

pub use error::TopologyError;
use limits::Limits;
use machine::{LOCAL, Machine, Processor, Site};
pub use restrict::remaining_part;

use crate::ids::{CpuId, NodeId, format_list, sorted_by_key};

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
    limits: Limits,
    by_l3: bool,
    /// Ascending by id, and never empty.
    cpus: Vec<Cpu>,
    /// Indexed by CPU id: the domain of each CPU in `cpus`, and of each spare one.
    domain_of: Vec<Option<u32>>,
    domains: Vec<Domain>,
    /// The domains' nodes, ascending and without repeats.
    nodes: Vec<NodeId>,
}

impl Topology {
    /// The part of `machine` that lies within `limits`.
    fn new(machine: Arc<Machine>, limits: Limits, by_l3: bool) -> Result<Self, TopologyError> {
        let kept: Vec<&Processor> = limits.cpus.iter().filter_map(|&id| machine.cpu(id)).collect();
        if kept.is_empty() {
            return Err(TopologyError::NoCpus);
        }

        let (mut groups, mut domains) = (Vec::new(), Vec::new());
        for cpu in &kept {
            let cache = by_l3.then_some((cpu.package, cpu.l3));
            let index = number(&mut groups, (cpu.node.ok_or(cpu.package), cache));
            if index == domains.len() {
                let site = cpu.site();
                let node = machine.nearest(site, &limits.memory);
                domains.push(Domain { node, cpus: Vec::new(), site });
            }
            domains[index].cpus.push(cpu.id);
        }
        let domains = sorted_by_key(domains, |domain| (domain.node, domain.cpus[0]));

        let mut domain_of = vec![None; machine.cpus.last().map_or(0, |cpu| cpu.id.0 as usize + 1)];
        for (index, domain) in (0..).zip(&domains) {
            domain.cpus.iter().for_each(|cpu| domain_of[cpu.0 as usize] = Some(index));
        }
        for spare in limits.spare.iter().filter_map(|&id| machine.cpu(id)) {
            let remoteness = |(_, domain): &(u32, &Domain)| {
                let l3 = machine.cpu(domain.cpus[0]).and_then(|cpu| cpu.l3);
                let distance = machine.distance(spare.site(), domain.site);
                (spare.node != domain.site.node, distance, spare.l3 != l3)
            };
            let nearest = (0..).zip(&domains).min_by_key(remoteness);
            domain_of[spare.id.0 as usize] = nearest.map(|(index, _)| index);
        }

        let [mut cores, mut l3s, mut packages] = [const { Vec::new() }; 3];
        let describe = |cpu: &Processor| Cpu {
            id: cpu.id,
            domain: domain_of[cpu.id.0 as usize].expect("each was put in a domain") as usize,
            core: number(&mut cores, cpu.core),
            l3: cpu.l3.map(|l3| number(&mut l3s, l3)),
            package: number(&mut packages, cpu.package),
        };
        let cpus = kept.into_iter().map(describe).collect();
        let mut nodes: Vec<NodeId> = domains.iter().map(Domain::node).collect();
        nodes.dedup();
        Ok(Self(Arc::new(View { machine, limits, by_l3, cpus, domain_of, domains, nodes })))
    }

    /// All of `machine`, which has a node.
    #[cfg(any(test, feature = "hwloc", feature = "machines"))]
    fn whole(machine: Machine) -> Result<Self, TopologyError> {
        let limits = Limits::none(&machine);
        Self::new(Arc::new(machine), limits, false)
    }

    /// The domains. There is at least one.
    #[inline]
    pub fn domains(&self) -> &[Domain] {
        &self.0.domains
    }

    /// The domains' nodes, ascending and without repeats.
    pub(crate) fn domain_nodes(&self) -> &[NodeId] {
        &self.0.nodes
    }

    /// The CPUs, ascending by id. There is at least one.
    #[inline]
    pub fn cpus(&self) -> &[Cpu] {
        &self.0.cpus
    }

    /// The index of the domain that holds `cpu`, in constant time.
    ///
    /// A CPU that only the process's affinity mask keeps out of the topology, such as an isolated
    /// one, gets the domain of its node. If that node has none, it gets the nearest.
    #[inline]
    pub fn domain_of(&self, cpu: CpuId) -> Option<usize> {
        self.0.domain_of.get(cpu.0 as usize)?.map(|domain| domain as usize)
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
}

/// Numbers names in the order in which they are first `seen`. Neighbours mostly share theirs, so it
/// looks at the latest first.
fn number<T: PartialEq>(seen: &mut Vec<T>, name: T) -> usize {
    seen.iter().rposition(|earlier| *earlier == name).unwrap_or_else(|| {
        seen.push(name);
        seen.len() - 1
    })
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
