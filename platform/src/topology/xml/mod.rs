//! Reads hwloc's XML exports.
//!
//! hwloc's own loader is not used: it names no line, and an inconsistent file makes it either abort
//! the process or return an inconsistent machine. The tests hold this reader to it on good files.

mod fault;
mod text;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use roxmltree::{Document, Node as Element};

use self::fault::{Fault, fault};
use super::machine::{Bank, Machine, Processor};
use super::{Topology, TopologyError};
use crate::ids::{CpuId, ID_LIMIT, NodeId, format_list};

/// The bit of a matrix's `kind` which says that it holds latencies.
const MEANS_LATENCY: u64 = 1 << 2;

impl Topology {
    /// The machine in an XML export of hwloc 2, of at most 64 MiB, in UTF-8, UTF-16 or Latin-1.
    /// It needs the feature `hwloc`.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, is cut short, or contradicts itself.
    pub fn from_xml(path: impl AsRef<Path>) -> Result<Self, TopologyError> {
        let path = path.as_ref();
        let machine = text::read(path).and_then(|text| text::parse(&text, machine));
        let error = |Fault { line, cause }| TopologyError::File { path: path.into(), line, cause };
        Self::whole(machine.map_err(error)?)
    }
}

fn children<'a, 'x>(parent: Element<'a, 'x>, name: &str) -> impl Iterator<Item = Element<'a, 'x>> {
    parent.children().filter(move |child| child.has_tag_name(name))
}

fn machine(document: &Document) -> Result<Machine, Fault> {
    let top = document.root_element();
    if !top.has_tag_name("topology") {
        let name = top.tag_name().name();
        return Err(fault(top, format!("the root element is <{name}>, not <topology>")));
    }
    if top.attribute("version").is_none_or(|version| version.starts_with("1.")) {
        return Err(fault(top, "it is in the format of hwloc 1, which `lstopo -i` converts"));
    }
    let [root] = children(top, "object").collect::<Vec<_>>()[..] else {
        return Err(fault(top, "<topology> does not hold exactly one <object>"));
    };
    let mut found = Found::default();
    found.visit(root, Above::default())?;

    let allowed = |set| root.attribute(set).and_then(parse_mask);
    if let Some(allowed) = allowed("allowed_cpuset") {
        found.cpus.retain(|id, _| allowed.contains(id));
    }
    if let Some(allowed) = allowed("allowed_nodeset") {
        found.banks.iter_mut().for_each(|(id, bank)| bank.has_memory &= allowed.contains(id));
    }
    if found.cpus.is_empty() || found.banks.is_empty() {
        return Err(fault(root, "the machine needs at least one allowed PU and one NUMANode"));
    }
    let mut machine =
        Machine::assemble(found.cpus.into_values().collect(), found.banks.into_values().collect());

    let holds_latencies = |matrix: &Element| {
        let kind = matrix.attribute("kind").and_then(|kind| kind.parse::<u64>().ok());
        matrix.attribute("type") == Some("NUMANode") && kind.is_some_and(|k| k & MEANS_LATENCY != 0)
    };
    if let Some(matrix) = children(top, "distances2").find(holds_latencies) {
        read_matrix(matrix, &mut machine)?;
    }
    Ok(machine)
}

#[derive(Default)]
struct Found {
    cpus: BTreeMap<u32, Processor>,
    banks: BTreeMap<u32, Bank>,
}

/// The objects around the one being read, each named by its lowest CPU.
#[derive(Clone, Copy, Default)]
struct Above {
    core: Option<CpuId>,
    l3: Option<CpuId>,
    package: Option<CpuId>,
}

impl Found {
    /// Records `object` and all below it, and returns the CPUs among those.
    fn visit(&mut self, object: Element, mut above: Above) -> Result<BTreeSet<u32>, Fault> {
        let kind =
            object.attribute("type").ok_or_else(|| fault(object, "an <object> has no type"))?;
        let mut held = BTreeSet::new();
        if matches!(kind, "Bridge" | "PCIDev" | "OSDev" | "Misc") {
            return Ok(held);
        }
        let bad = |what: &str| fault(object, format!("a {kind} {what}"));
        let mask = object.attribute("cpuset").ok_or_else(|| bad("has no cpuset"))?;
        let claimed = parse_mask(mask).ok_or_else(|| {
            fault(object, format!("the cpuset of a {kind} is \"{mask:.40}\", not a mask of CPUs"))
        })?;
        let os_index = || {
            let id = object.attribute("os_index").and_then(|id| id.parse::<u32>().ok());
            id.filter(|&id| id < ID_LIMIT)
                .ok_or_else(|| bad(&format!("lacks an os_index below {ID_LIMIT}")))
        };
        let lowest = claimed.first().copied().map(CpuId);
        match kind {
            "Machine" | "Package" => above.package = lowest,
            "L3Cache" => above.l3 = lowest,
            "Core" => above.core = lowest,
            "PU" => {
                let id = CpuId(os_index()?);
                let (core, package) = (above.core.unwrap_or(id), above.package.unwrap_or(id));
                let cpu = Processor { id, node: None, core, l3: above.l3, package };
                if self.cpus.insert(id.0, cpu).is_some() {
                    return Err(fault(object, format!("CPU {id} is listed twice")));
                }
                held.insert(id.0);
            }
            "NUMANode" => {
                let id = NodeId(os_index()?);
                let bytes = object.attribute("local_memory").map_or(Ok(0), str::parse::<u64>);
                let bank = Bank {
                    id,
                    near: claimed.iter().copied().map(CpuId).collect(),
                    is_dram: object.attribute("subtype").is_none_or(|kind| kind == "DRAM"),
                    has_memory: bytes.map_err(|_| bad("has a local_memory that is no number"))? > 0,
                };
                if self.banks.insert(id.0, bank).is_some() {
                    return Err(fault(object, format!("node {id} is listed twice")));
                }
            }
            _ => {}
        }
        for child in children(object, "object") {
            held.extend(self.visit(child, above)?);
        }
        // Memory hangs beside the CPUs that it is near, and holds none.
        if held != claimed && !matches!(kind, "NUMANode" | "MemCache") {
            let list = |cpus: BTreeSet<u32>| {
                if cpus.is_empty() { "none".into() } else { format_list(cpus) }
            };
            return Err(bad(&format!("claims CPUs {}, but holds {}", list(claimed), list(held))));
        }
        Ok(held)
    }
}

/// Reads 32-bit words between commas, the highest first. A word left out is zero.
fn parse_mask(text: &str) -> Option<BTreeSet<u32>> {
    let mut ids = BTreeSet::new();
    for (index, word) in text.rsplit(',').enumerate().filter(|(_, word)| !word.is_empty()) {
        let word = u32::from_str_radix(word.strip_prefix("0x")?, 16).ok()?;
        let first = u32::try_from(index).ok()?.checked_mul(32).filter(|&id| id < ID_LIMIT)?;
        ids.extend((0..32).filter(|bit| word >> bit & 1 == 1).map(|bit| first + bit));
    }
    Some(ids)
}

fn read_matrix(matrix: Element, machine: &mut Machine) -> Result<(), Fault> {
    let numbers = |name| {
        let mut numbers = Vec::new();
        for list in children(matrix, name) {
            for word in list.text().unwrap_or_default().split_whitespace() {
                let no_number =
                    |_| fault(list, format!("\"{word:.40}\" in the matrix is no number"));
                numbers.push(word.parse::<u64>().map_err(no_number)?);
            }
        }
        Ok(numbers)
    };
    let known = |id: u64| {
        let node = u32::try_from(id).ok().map(NodeId).filter(|id| machine.nodes.contains_key(id));
        node.ok_or_else(|| {
            fault(matrix, format!("the matrix names node {id}, which is not listed"))
        })
    };
    let nodes = numbers("indexes")?.into_iter().map(known).collect::<Result<Vec<_>, _>>()?;
    let values = numbers("u64values")?;
    if Some(values.len()) != nodes.len().checked_pow(2) {
        let cause = format!("the matrix has {} values for {} nodes", values.len(), nodes.len());
        return Err(fault(matrix, cause));
    }
    let pairs = nodes.iter().flat_map(|&from| nodes.iter().map(move |&to| (from, to)));
    machine.matrix.extend(pairs.zip(values));
    Ok(())
}

#[cfg(test)]
mod tests {
    use hwlocality::topology::builder::TopologyBuilder;
    use hwlocality::topology::export::xml::XMLExportFlags;

    use super::*;
    use crate::topology::hwloc::convert;

    fn assert_agrees_with_hwloc(xml: &str) {
        let oracle = TopologyBuilder::new().from_xml(xml).unwrap().build().unwrap();
        assert_eq!(text::parse(xml, machine).unwrap(), convert(&oracle, false).unwrap());
    }

    #[test]
    fn exports_read_as_hwloc_reads_them() {
        let descriptions = [
            "pu:1",
            "pack:2 numa:2 l3:2 l2:2 core:1 pu:2",
            "numa:2 pack:2 die:2 core:40 pu:4",
            "pack:2 [numa] [numa] group:2 [numa] core:2 pu:2",
            "pack:2 numa:1(indexes=8,250) core:1 pu:2(indexes=0,100,1,2000)",
        ];
        let synthetic =
            descriptions.map(|text| TopologyBuilder::new().from_synthetic(text).unwrap());
        for builder in synthetic.into_iter().chain([TopologyBuilder::new()]) {
            let source = builder.build().unwrap();
            assert_agrees_with_hwloc(&source.export_xml(XMLExportFlags::empty()).unwrap());
        }
    }

    #[test]
    #[ignore = "reads $NUMAQ_DATA/topologies"]
    fn real_machines_read_as_hwloc_reads_them() {
        let dir = Path::new(&std::env::var_os("NUMAQ_DATA").unwrap()).join("topologies");
        let paths = dir.read_dir().unwrap().map(|entry| entry.unwrap().path());
        let files: Vec<_> = paths.filter(|path| path.extension() == Some("xml".as_ref())).collect();
        assert!(!files.is_empty());
        files.iter().for_each(|file| assert_agrees_with_hwloc(&text::read(file).unwrap()));
    }
}
