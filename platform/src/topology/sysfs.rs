//! Reads the machine from `/sys/devices/system`, for builds without hwloc.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::machine::{Machine, Node, Processor};
use crate::ids::{CpuId, NodeId, parse_list};

/// The machine under `root`, or `None` where there is no sysfs.
pub(super) fn read(root: &Path) -> Result<Option<Machine>, String> {
    let Some(online) = list(&root.join("cpu/online"))?.filter(|cpus| !cpus.is_empty()) else {
        return Ok(None);
    };
    let mut cpus = BTreeMap::new();
    for &id in &online {
        cpus.insert(id, processor(&root.join(format!("cpu/cpu{id}")), id, &online)?);
    }

    // A kernel without NUMA support has no `node` directory.
    let Some(nodes) = list(&root.join("node/online"))?.filter(|nodes| !nodes.is_empty()) else {
        let cpus: Vec<_> = cpus.into_values().collect();
        let flat = Machine::flat(&[cpus[0].id]);
        let on_node_0 = |cpu| Processor { node: Some(NodeId(0)), ..cpu };
        return Ok(Some(Machine { cpus: cpus.into_iter().map(on_node_0).collect(), ..flat }));
    };
    let with_memory = list(&root.join("node/has_memory"))?;
    let mut machine = Machine { is_this_system: true, ..Machine::default() };
    for &id in &nodes {
        let dir = root.join(format!("node/node{id}"));
        let has_memory = with_memory.as_ref().is_none_or(|nodes| nodes.contains(&id));
        let mut node = Node { has_memory, package: None };
        for cpu in list(&dir.join("cpulist"))?.unwrap_or_default() {
            if let Some(cpu) = cpus.get_mut(&cpu) {
                cpu.node.get_or_insert(NodeId(id));
                node.package.get_or_insert(cpu.package);
            }
        }
        machine.nodes.insert(NodeId(id), node);

        // One column per online node, in order.
        let row = fs::read_to_string(dir.join("distance")).unwrap_or_default();
        let row: Vec<u64> = row.split_whitespace().flat_map(str::parse).collect();
        if row.len() == nodes.len() {
            machine.matrix.extend(nodes.iter().map(|&to| (NodeId(id), NodeId(to))).zip(row));
        }
    }
    machine.cpus = cpus.into_values().collect();
    Ok(Some(machine))
}

fn processor(dir: &Path, id: u32, online: &[u32]) -> Result<Processor, String> {
    let lowest = |file: &str| -> Result<Option<CpuId>, String> {
        let cpus = list(&dir.join(file))?.unwrap_or_default();
        Ok(cpus.into_iter().find(|cpu| online.binary_search(cpu).is_ok()).map(CpuId))
    };
    let levels =
        (0..).map_while(|i| fs::read_to_string(dir.join(format!("cache/index{i}/level"))).ok());
    let l3 = match levels.enumerate().find(|(_, level)| level.trim() == "3") {
        Some((index, _)) => lowest(&format!("cache/index{index}/shared_cpu_list"))?,
        None => None,
    };
    Ok(Processor {
        id: CpuId(id),
        node: None,
        core: lowest("topology/thread_siblings_list")?.unwrap_or(CpuId(id)),
        l3,
        package: lowest("topology/core_siblings_list")?.unwrap_or(CpuId(online[0])),
    })
}

/// The ids listed in a file, or `None` if the kernel does not offer it.
fn list(path: &Path) -> Result<Option<Vec<u32>>, String> {
    let Ok(text) = fs::read_to_string(path) else { return Ok(None) };
    match parse_list(&text) {
        None => Err(format!("{} holds {:?}, not a list of ids", path.display(), text.trim())),
        ids => Ok(ids),
    }
}
