//! Reads machines through hwloc: this one, an XML export, or a synthetic description.

use std::path::Path;
use std::sync::Arc;

use hwlocality::object::TopologyObject;
use hwlocality::object::distance::DistancesKind;
use hwlocality::object::types::ObjectType;
use hwlocality::topology::builder::{BuildFlags, TopologyBuilder};

use super::machine::{Machine, Node, Processor};
use super::{Topology, TopologyError, xml};
use crate::ids::{CpuId, ID_LIMIT, NodeId};

/// The most CPUs of a synthetic machine: twice what Linux supports. hwloc's time to build one
/// grows faster than its size, so a mistyped count would otherwise look like a hang.
const SYNTHETIC_CPU_LIMIT: u64 = 16_384;

impl Topology {
    /// The machine in an hwloc XML export, of at most 64 MiB, in UTF-8, UTF-16 or Latin-1.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, or describes no machine.
    pub fn from_xml(path: impl AsRef<Path>) -> Result<Self, TopologyError> {
        let path = path.as_ref();
        let error = |line, cause| TopologyError::File { path: path.to_owned(), line, cause };
        let text = xml::read(path).map_err(|fault| error(fault.line, fault.cause))?;
        let source = TopologyBuilder::new().from_xml(&text).ok().and_then(|b| b.build().ok());
        let source = source.ok_or_else(|| {
            error(None, "hwloc rejects its contents (HWLOC_XML_VERBOSE=1 shows why)".into())
        })?;
        foreign(&source).map_err(|cause| error(None, cause))
    }

    /// The machine in an hwloc synthetic description, of at most 16,384 CPUs.
    ///
    /// ```
    /// let topology = numaq_platform::Topology::from_synthetic("pack:2 numa:1 core:14 pu:2")?;
    /// assert_eq!((topology.domains().len(), topology.cpus().len()), (2, 56));
    /// # Ok::<(), numaq_platform::TopologyError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the description is invalid or too large.
    pub fn from_synthetic(description: &str) -> Result<Self, TopologyError> {
        let error = |cause| TopologyError::Synthetic { description: description.into(), cause };
        let cpus = synthetic_cpus(description).ok_or_else(|| error("a count is invalid".into()))?;
        if has_high_index(description) {
            return Err(error(format!("it has an index above {}", ID_LIMIT - 1)));
        }
        if cpus > SYNTHETIC_CPU_LIMIT {
            return Err(error(format!("it has more than {SYNTHETIC_CPU_LIMIT} CPUs")));
        }
        let builder = TopologyBuilder::new().from_synthetic(description).ok();
        let source = builder.and_then(|builder| builder.build().ok());
        foreign(&source.ok_or_else(|| error("hwloc cannot parse it".into()))?).map_err(error)
    }
}

/// The product of the counts in a description, whose brackets hold only attributes and memory.
/// `None` if one of them is not a number.
fn synthetic_cpus(description: &str) -> Option<u64> {
    let outside = description.split([')', ']']).filter_map(|part| part.split(['(', '[']).next());
    let words = outside.flat_map(|part| part.split(|c: char| c == ':' || c.is_whitespace()));
    // hwloc reads a count with `strtoul`, which takes a sign and stops at the first non-digit.
    let mut counts =
        words.filter(|word| word.starts_with(|c: char| !c.is_alphabetic())).map(|word| {
            let word = word.trim_start_matches('+').to_ascii_lowercase();
            let (digits, radix) = word.strip_prefix("0x").map_or((&*word, 10), |hex| (hex, 16));
            let digits = digits.split(|c: char| !c.is_digit(radix)).next().unwrap_or_default();
            u64::from_str_radix(digits, radix).ok()
        });
    counts.try_fold(1u64, |product, count| Some(product.saturating_mul(count?)))
}

/// Whether the description asks for an id so high that hwloc's masks would take up much memory.
fn has_high_index(description: &str) -> bool {
    let lists =
        description.split("indexes=").skip(1).flat_map(|rest| rest.split([' ', ')']).next());
    let mut ids = lists.flat_map(|list| list.split(',')).flat_map(str::parse::<u64>);
    ids.any(|id| id >= ID_LIMIT.into())
}

fn foreign(source: &hwlocality::Topology) -> Result<Topology, String> {
    let machine = convert(source, false)?;
    let memory = machine.memory_nodes();
    Topology::new(Arc::new(machine), |_| true, memory, false).map_err(|_| "it has no CPU".into())
}

/// The whole machine: the cpuset may change, so it is applied later.
pub(super) fn read_this_system() -> Result<Machine, String> {
    let flags = BuildFlags::INCLUDE_DISALLOWED | BuildFlags::DONT_CHANGE_BINDING;
    let builder = TopologyBuilder::new().with_flags(flags).map_err(|e| e.to_string())?;
    let source = builder.build().map_err(|e| e.to_string())?;
    convert(&source, source.is_this_system())
}

fn convert(source: &hwlocality::Topology, is_this_system: bool) -> Result<Machine, String> {
    let mut machine = Machine { is_this_system, ..Machine::default() };

    let mut nodes = Vec::new();
    for node in source.objects_with_type(ObjectType::NUMANode) {
        nodes.push((NodeId(os_id(node)?), node));
    }
    if nodes.is_empty() {
        return Err("it has no NUMA node".into());
    }
    // hwloc lists memory tiers under the CPUs near them. A CPU's own node is the narrowest one,
    // ordinary DRAM before other kinds, and then the lowest: Linux numbers nodes with CPUs first.
    nodes.sort_by_key(|&(id, node)| {
        let is_special = node.subtype().is_some_and(|kind| kind != c"DRAM");
        (node.cpuset().and_then(|cpus| cpus.weight()), is_special, id)
    });

    for pu in source.objects_with_type(ObjectType::PU) {
        let id = CpuId(os_id(pu)?);
        let holds_it =
            |node: &TopologyObject| node.cpuset().is_some_and(|c| c.is_set(id.0 as usize));
        let ancestor = |kind| pu.first_ancestor_with_type(kind).and_then(lowest_cpu);
        machine.cpus.push(Processor {
            id,
            node: nodes.iter().find(|(_, node)| holds_it(node)).map(|&(id, _)| id),
            core: ancestor(ObjectType::Core).unwrap_or(id),
            l3: ancestor(ObjectType::L3Cache),
            package: ancestor(ObjectType::Package).or(ancestor(ObjectType::Machine)).unwrap_or(id),
        });
    }
    machine.cpus.sort_by_key(|cpu| cpu.id);
    if let Some(pair) = machine.cpus.windows(2).find(|pair| pair[0].id == pair[1].id) {
        return Err(format!("it lists CPU {} twice", pair[0].id));
    }

    for (id, node) in nodes {
        let near = machine.cpus.binary_search_by_key(&lowest_cpu(node), |cpu| Some(cpu.id));
        let package = near.ok().map(|index| machine.cpus[index].package);
        let node = Node { has_memory: node.total_memory() > 0, package };
        if machine.nodes.insert(id, node).is_some() {
            return Err(format!("it lists node {id} twice"));
        }
    }

    let matrices =
        source.distances_with_type(Some(DistancesKind::MEANS_LATENCY), ObjectType::NUMANode);
    if let Some(matrix) = matrices.unwrap_or_default().first() {
        for (pair, distance) in matrix.object_distances() {
            if let (Some(from), Some(to)) = pair {
                machine.matrix.insert((NodeId(os_id(from)?), NodeId(os_id(to)?)), distance);
            }
        }
    }
    Ok(machine)
}

fn os_id(object: &TopologyObject) -> Result<u32, String> {
    let id = object.os_index().and_then(|id| u32::try_from(id).ok()).filter(|&id| id < ID_LIMIT);
    id.ok_or_else(|| format!("a {} lacks an os_index below {ID_LIMIT}", object.object_type()))
}

fn lowest_cpu(object: &TopologyObject) -> Option<CpuId> {
    u32::try_from(usize::from(object.cpuset()?.first_set()?)).ok().map(CpuId)
}
