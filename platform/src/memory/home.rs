//! Where a domain's pages go.

use std::sync::Arc;

use super::error::{Failure, MemoryError};
use crate::ids::{CpuId, NodeId, format_list};
use crate::os::{self, Mapping, Policy};
use crate::{Domain, Topology};

/// Which memory a domain uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Placement {
    /// The domain's own node.
    #[default]
    Local,
    /// The nodes of all domains, in turn.
    Interleaved,
    /// This node, whatever the domain.
    Node(NodeId),
}

/// How firmly a region's pages are tied to their home, from most to least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Binding {
    /// The kernel uses no other node, and kills a process when this one is full.
    Strict,
    /// The kernel uses another node only when this one is full. Interleaving is never firmer.
    Preferred,
    /// The kernel refused to bind, so pages are first touched from the home's CPUs.
    FirstTouch,
    /// Nothing steers the pages: the topology is not this system, the system is not Linux, or
    /// binding was refused and the node has no usable CPU to touch it from.
    Impossible,
}

/// Where one domain's pages go, and how firmly. Clones share their data.
#[derive(Clone, Debug)]
pub struct Home(Arc<Plan>);

#[derive(Debug)]
struct Plan {
    /// Ascending, and never empty.
    nodes: Vec<NodeId>,
    /// For each of `nodes`, the CPUs whose first touch lands there, ascending.
    touchers: Vec<Vec<CpuId>>,
    strict: bool,
    bindable: bool,
    uniform_memory: bool,
}

impl Home {
    /// The home of `topology.domains()[domain]`. With `strict`, a refusal to bind is an error, and
    /// a full node does not spill to another.
    ///
    /// # Errors
    ///
    /// If there is no such domain, the chosen node has no usable memory, or `strict` is set where
    /// binding is impossible.
    pub fn new(
        topology: &Topology,
        domain: usize,
        placement: Placement,
        strict: bool,
    ) -> Result<Self, MemoryError> {
        let domains = topology.domains();
        let domain = domains.get(domain).ok_or(Failure::UnknownDomain(domain, domains.len()))?;
        let usable = topology.memory_nodes();
        let mut nodes = match placement {
            Placement::Local => vec![domain.node()],
            Placement::Interleaved => domains.iter().map(Domain::node).collect(),
            Placement::Node(node) if usable.contains(&node) => vec![node],
            Placement::Node(node) => {
                let usable = format_list(usable.iter().map(|node| node.0));
                return Err(Failure::UnusableNode(node, usable.into()).into());
            }
        };
        nodes.dedup();
        let obstacle = Self::obstacle(topology);
        if let (true, Some(obstacle)) = (strict, obstacle) {
            return Err(Failure::Unbindable(obstacle).into());
        }
        Ok(Self(Arc::new(Plan {
            touchers: nodes.iter().map(|&node| touchers(domains, node)).collect(),
            nodes,
            strict,
            bindable: obstacle.is_none(),
            uniform_memory: topology.has_uniform_memory(),
        })))
    }

    /// What rules out binding before the kernel is even asked.
    pub(crate) fn obstacle(topology: &Topology) -> Option<&'static str> {
        if !topology.is_this_system() {
            Some("the topology is not this machine's")
        } else if !os::SUPPORTS_NUMA {
            Some("this system is not Linux")
        } else {
            None
        }
    }

    pub(super) fn bind(&self, mapping: &Mapping) -> Result<Binding, MemoryError> {
        let plan = &*self.0;
        if !plan.bindable {
            return Ok(Binding::Impossible);
        }
        let (policy, binding) = match (plan.nodes.len(), plan.strict) {
            (1, true) => (Policy::Require, Binding::Strict),
            (1, false) => (Policy::Prefer, Binding::Preferred),
            _ => (Policy::Interleave, Binding::Preferred),
        };
        match mapping.bind(policy, &plan.nodes) {
            Ok(()) => Ok(binding),
            Err(cause) if plan.strict => Err(Failure::Bind(plan.nodes[0], cause).into()),
            Err(_) if plan.touchers.iter().any(Vec::is_empty) => Ok(Binding::Impossible),
            Err(_) => Ok(Binding::FirstTouch),
        }
    }

    /// For each of the home's nodes, the CPUs to touch it from; `None` if the caller will do.
    pub(super) fn touchers(&self) -> Option<&[Vec<CpuId>]> {
        let caller_is_within = |home: &[CpuId]| {
            os::affinity(0).is_ok_and(|cpus| cpus.iter().all(|cpu| home.binary_search(cpu).is_ok()))
        };
        match &self.0.touchers[..] {
            _ if self.0.uniform_memory => None,
            [home] if caller_is_within(home) => None,
            touchers => Some(touchers),
        }
    }
}

/// The node's own CPUs or, if it has none, those to which it is the nearest memory.
fn touchers(domains: &[Domain], node: NodeId) -> Vec<CpuId> {
    let users = domains.iter().filter(|domain| domain.node() == node);
    let has_own = users.clone().any(Domain::owns_node);
    let chosen = users.filter(|domain| domain.owns_node() == has_own);
    let mut cpus: Vec<CpuId> = chosen.flat_map(Domain::cpus).copied().collect();
    cpus.sort_unstable();
    cpus
}
