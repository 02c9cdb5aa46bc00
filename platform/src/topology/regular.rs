//! The topology of a machine that is known only by its profile.

use super::Topology;
use super::machine::{Machine, Node, Processor};
use crate::machines::Shape;
use crate::{CpuId, NodeId};

impl Topology {
    /// CPUs are numbered as Linux does: every core's first thread, then every core's second.
    pub(crate) fn regular(shape: Shape, distance: impl Fn(usize, usize) -> Option<u64>) -> Self {
        let cores = shape.nodes() * shape.cores_per_node;
        let first_cpu = |node: usize| CpuId((node * shape.cores_per_node) as u32);
        let package = |node: usize| first_cpu(node - node % shape.nodes_per_socket);
        let mut machine = Machine::default();
        for cpu in 0..cores * shape.threads_per_core {
            let node = cpu % cores / shape.cores_per_node;
            machine.cpus.push(Processor {
                id: CpuId(cpu as u32),
                node: Some(NodeId(node as u32)),
                core: CpuId((cpu % cores) as u32),
                l3: Some(first_cpu(node)),
                package: package(node),
            });
        }
        for from in 0..shape.nodes() {
            let id = NodeId(from as u32);
            machine.nodes.insert(id, Node { has_memory: true, package: Some(package(from)) });
            let entry = |to| Some(((id, NodeId(to as u32)), distance(from, to)?));
            machine.matrix.extend((0..shape.nodes()).filter_map(entry));
        }
        Self::whole(machine).expect("a profile has CPUs")
    }
}
