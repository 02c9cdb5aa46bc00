//! Where a domain's pages go.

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
    /// The nodes of all domains, in turn. Under `numactl --membind` it uses only the given nodes, though the
    /// kernel may go beyond them when one is full.
    Interleaved,
    /// This node, whatever the domain.
    Node(NodeId),
    /// Wherever the system puts it. No call is made to bind, move or locate its pages, so a filter that
    /// kills for those calls does no harm.
    Unbound,
}

/// How firmly a region's pages are tied to their home, from most to least.
///
/// On a machine with one node no page can be misplaced, so the first two are reported without asking the
/// kernel. An inherited memory policy is overridden, except for that of `numactl --membind`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Binding {
    /// The kernel uses no other node, and kills a process when this one is full.
    Strict,
    /// The kernel uses another node only when this one is full. Interleaving is never firmer.
    Preferred,
    /// The kernel refused to bind, so pages are first touched from the home's CPUs. Before Linux 5.17, that is
    /// also so under `numactl --membind` of several nodes. Automatic NUMA balancing may move such pages, and
    /// interleaved ones are never huge.
    FirstTouch,
    /// Nothing steers the pages: the topology is not this system, the system is not Linux, the
    /// placement is `Unbound`, or binding was refused and the node has no usable CPU to touch it from.
    Impossible,
}

/// Where one domain's pages go, and how firmly. Making or cloning one does not allocate.
#[derive(Clone, Debug)]
pub struct Home {
    topology: Topology,
    /// The one node that takes the pages, or `None` if those of all domains take turns.
    node: Option<NodeId>,
    strict: bool,
    is_unbound: bool,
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
        let node = match placement {
            Placement::Local | Placement::Unbound => Some(domain.node()),
            Placement::Interleaved => None,
            Placement::Node(node) if usable.contains(&node) => Some(node),
            Placement::Node(node) => {
                let usable = format_list(usable.iter().map(|node| node.0));
                return Err(Failure::UnusableNode(node, usable.into()).into());
            }
        };
        let is_unbound = placement == Placement::Unbound;
        let obstacle =
            is_unbound.then_some("the placement is `Unbound`").or(Self::obstacle(topology));
        if let (true, Some(obstacle)) = (strict, obstacle) {
            return Err(Failure::Unbindable(obstacle).into());
        }
        Ok(Self { topology: topology.clone(), node, strict, is_unbound })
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

    /// Whether calls about nodes can change anything. Otherwise none is made, as a filter may kill for them.
    pub(super) fn steers(&self) -> bool {
        !self.is_unbound && !self.topology.has_uniform_memory()
    }

    pub(super) fn bind(&self, mapping: &Mapping) -> Result<Binding, MemoryError> {
        let (nodes, topology, strict) = (self.nodes(), &self.topology, self.strict);
        if self.is_unbound || Self::obstacle(topology).is_some() {
            return Ok(Binding::Impossible);
        }
        let bind = |policy, nodes, binding| match self.steers() {
            true => mapping.bind(policy, nodes).map(|()| binding),
            false => Ok(binding),
        };
        // A mapping's policy replaces the thread's, so it must not spill past an inherited binding.
        let bound = match (nodes, topology.inherited_binding()) {
            ([_, _, ..], _) => bind(Policy::Interleave, nodes, Binding::Preferred),
            (_, inherited) if strict || inherited == Some(nodes) => {
                bind(Policy::Require, nodes, Binding::Strict)
            }
            (_, Some(inherited)) => bind(Policy::Require, inherited, Binding::Preferred)
                .and_then(|binding| mapping.try_first(nodes[0]).map(|()| binding)),
            (_, None) => bind(Policy::Prefer, nodes, Binding::Preferred),
        };
        match bound {
            Ok(binding) => Ok(binding),
            Err(cause) if strict => Err(Failure::Bind(nodes[0], cause).into()),
            Err(_) if self.touchers(nodes[0]).next().is_none() => Ok(Binding::Impossible),
            Err(_) => Ok(Binding::FirstTouch),
        }
    }

    /// The nodes that take the pages in turn, ascending. There is at least one.
    pub(super) fn nodes(&self) -> &[NodeId] {
        self.node.as_ref().map_or(self.topology.domain_nodes(), std::slice::from_ref)
    }

    /// Whether the pages that the caller touches first are sure to land in this home.
    pub(super) fn is_caller_within(&self) -> bool {
        let topology = &self.topology;
        let lands_on = |node, cpu| {
            topology.node_of(cpu) == Some(node) || self.touchers(node).any(|other| other == cpu)
        };
        topology.has_uniform_memory()
            || matches!(*self.nodes(), [node] if os::runs_only_on(|cpu| lands_on(node, cpu)))
    }

    /// The node's own CPUs or, if it has none, those to which it is the nearest memory.
    pub(super) fn touchers(&self, node: NodeId) -> impl Iterator<Item = CpuId> {
        let users = self.topology.domains().iter().filter(move |domain| domain.node() == node);
        let has_own = users.clone().any(Domain::owns_node);
        users.filter(move |domain| domain.owns_node() == has_own).flat_map(Domain::cpus).copied()
    }
}
