//! Reads machines through hwloc: this one, or a synthetic description.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::mem::ManuallyDrop;

use hwlocality::object::TopologyObject;
use hwlocality::object::distance::DistancesKind;
use hwlocality::object::types::ObjectType;
use hwlocality::topology::builder::{BuildFlags, TopologyBuilder};

use super::machine::{Bank, Machine, Processor};
use super::{Topology, TopologyError};
use crate::ids::{CpuId, ID_LIMIT, NodeId};
use crate::os;
use crate::statics::{StaticGuard, StaticMutex, StaticOnce};

/// The most CPUs of a synthetic machine: twice what Linux supports. hwloc's time to build one
/// grows faster than its size, so a mistyped count would otherwise look like a hang.
const SYNTHETIC_CPU_LIMIT: u64 = 16_384;

impl Topology {
    /// The machine in an hwloc synthetic description, of at most 16,384 CPUs. It needs the feature `hwloc`.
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
        screen(description).map_err(error)?;
        let _no_fork = hold_off_forks();
        let builder = TopologyBuilder::new().from_synthetic(description).ok();
        let source = builder.and_then(|builder| builder.build().ok());
        let source = source.ok_or_else(|| error("hwloc cannot parse it".into()))?;
        Self::whole(convert(&source, false).map_err(error)?)
    }
}

/// A fork waits for as long as the result lives. hwloc has a static lock, which a child would find held.
fn hold_off_forks() -> StaticGuard<'static, ()> {
    type Held = Option<ManuallyDrop<StaticGuard<'static, ()>>>;
    static IN_HWLOC: StaticMutex<()> = StaticMutex::new(());
    static HANDLERS: StaticOnce<()> = StaticOnce::new();
    thread_local!(static HELD: Cell<Held> = const { Cell::new(None) });
    // A child may have registered these a second time.
    extern "C" fn before() {
        HELD.set(HELD.take().or_else(|| Some(ManuallyDrop::new(IN_HWLOC.lock()))));
    }
    extern "C" fn after() {
        drop(HELD.take().map(ManuallyDrop::into_inner));
    }
    HANDLERS.get_or_init(|| os::around_forks(before, after));
    IN_HWLOC.lock()
}

/// Refuses the descriptions on which hwloc would abort, or use unbounded time or memory.
fn screen(description: &str) -> Result<(), String> {
    // Brackets hold only attributes and memory.
    let outside = description.split([')', ']']).filter_map(|part| part.split(['(', '[']).next());
    let words = outside.flat_map(|part| part.split(|c: char| c == ':' || c.is_whitespace()));
    let mut cpus = 1u64;
    for word in words.map(str::to_ascii_lowercase) {
        if word.contains("mem") {
            return Err("a memory-side cache cannot be a level".into());
        } else if word.starts_with(|c: char| !c.is_alphabetic()) {
            let count = leading_number(&word).ok_or_else(|| format!("{word:?} is not a count"))?;
            cpus = cpus.saturating_mul(count);
        }
    }
    if cpus > SYNTHETIC_CPU_LIMIT {
        return Err(format!("it has more than {SYNTHETIC_CPU_LIMIT} CPUs"));
    }
    for rest in description.split("indexes=").skip(1) {
        let list = rest.split([' ', ')']).next().unwrap_or_default();
        let mut seen = BTreeSet::new();
        for id in list.split(',').flat_map(str::parse::<u64>) {
            if id >= ID_LIMIT.into() || !seen.insert(id) {
                return Err(format!("index {id} is repeated, or not below {ID_LIMIT}"));
            }
        }
    }
    Ok(())
}

/// Reads a count as hwloc does, with `strtoul`: up to the first character that is not a digit.
fn leading_number(word: &str) -> Option<u64> {
    let word = word.trim_start_matches('+');
    let (digits, radix) = word.strip_prefix("0x").map_or((word, 10), |hex| (hex, 16));
    u64::from_str_radix(digits.split(|c: char| !c.is_digit(radix)).next()?, radix).ok()
}

/// The whole machine: the cpuset may change, so it is applied later.
pub(super) fn read_this_system() -> Result<Machine, String> {
    let _no_fork = hold_off_forks();
    let flags = BuildFlags::INCLUDE_DISALLOWED | BuildFlags::DONT_CHANGE_BINDING;
    let builder = TopologyBuilder::new().with_flags(flags).map_err(|e| e.to_string())?;
    let source = builder.build().map_err(|e| e.to_string())?;
    convert(&source, source.is_this_system())
}

pub(super) fn convert(
    source: &hwlocality::Topology,
    is_this_system: bool,
) -> Result<Machine, String> {
    let mut cpus = Vec::new();
    for pu in source.objects_with_type(ObjectType::PU) {
        let id = CpuId(os_id(pu)?);
        let ancestor = |kind| pu.first_ancestor_with_type(kind).and_then(lowest_cpu);
        cpus.push(Processor {
            id,
            node: None,
            core: ancestor(ObjectType::Core).unwrap_or(id),
            l3: ancestor(ObjectType::L3Cache),
            package: ancestor(ObjectType::Package).or(ancestor(ObjectType::Machine)).unwrap_or(id),
        });
    }
    let mut banks = Vec::new();
    for node in source.objects_with_type(ObjectType::NUMANode) {
        let near = node.cpuset().into_iter().flatten();
        banks.push(Bank {
            id: NodeId(os_id(node)?),
            near: near.map(|cpu| CpuId(usize::from(cpu) as u32)).collect(),
            is_dram: node.subtype().is_none_or(|kind| kind == c"DRAM"),
            has_memory: node.total_memory() > 0,
        });
    }
    let mut machine = Machine { is_this_system, ..Machine::assemble(cpus, banks) };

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
