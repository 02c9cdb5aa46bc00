//! Which nodes this thread may use, and which nodes hold its pages.

use std::collections::BTreeMap;
use std::ffi::{c_int, c_long, c_ulong, c_void};
use std::ops::Range;
use std::{fs, io, ptr};

use super::check;
use super::mask::Mask;
use super::pages::page_size;
use crate::ids::{NodeId, parse_list};

const MPOL_F_MEMS_ALLOWED: c_ulong = 1 << 2;
/// The bits of a policy that hold its mode. The others are flags.
const MPOL_MODE: c_int = 0xFF;
const MPOL_F_RELATIVE_NODES: c_int = 1 << 14;
/// Pages per `move_pages` query: more saves calls, fewer holds the mmap lock for less time.
const QUERY_PAGES: usize = 4096;

fn get_mempolicy(flags: c_ulong) -> io::Result<(c_int, Mask)> {
    let (mut policy, mut mask, no_address) = (0, Mask::EMPTY, ptr::null::<c_void>());
    // SAFETY: the kernel writes one integer, and at most as many bits as the mask has.
    check(unsafe {
        let (policy, words) = (&raw mut policy, mask.0.as_mut_ptr());
        libc::syscall(libc::SYS_get_mempolicy, policy, words, Mask::BITS, no_address, flags)
    })?;
    Ok((policy, mask))
}

/// The nodes that the cpuset lets this thread allocate on, if the kernel tells.
pub(crate) fn allowed_nodes() -> Option<Vec<NodeId>> {
    if let Ok((_, mask)) = get_mempolicy(MPOL_F_MEMS_ALLOWED) {
        return Some(mask.ids().map(NodeId).collect());
    }
    let status = super::uncancellable(|| fs::read("/proc/self/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let list = status.lines().find_map(|line| line.strip_prefix("Mems_allowed_list:"))?;
    Some(parse_list(list)?.into_iter().map(NodeId).collect())
}

/// The nodes to which this thread's own policy confines it, as `numactl --membind` sets it.
pub(crate) fn inherited_binding() -> Option<Vec<NodeId>> {
    let (policy, mask) = get_mempolicy(0).ok()?;
    if policy & MPOL_MODE != libc::MPOL_BIND {
        return None;
    } else if policy & MPOL_F_RELATIVE_NODES == 0 {
        return Some(mask.ids().map(NodeId).collect());
    }
    // The bits are positions among the cpuset's nodes, and wrap around.
    let allowed = allowed_nodes()?;
    mask.ids().map(|bit| Some(allowed[(bit as usize).checked_rem(allowed.len())?])).collect()
}

/// Counts the resident pages among `addresses` by node. Only if it `may_query` does it try `move_pages`,
/// which is quicker, but which a filter may kill the process for.
pub(super) fn locate(
    addresses: Range<usize>,
    may_query: bool,
) -> io::Result<BTreeMap<NodeId, usize>> {
    let queried = may_query.then(|| query_pages(addresses.clone()).ok()).flatten();
    queried.map_or_else(|| read_numa_maps(addresses), Ok)
}

fn query_pages(addresses: Range<usize>) -> io::Result<BTreeMap<NodeId, usize>> {
    let mut counts = BTreeMap::new();
    let mut remaining = addresses.step_by(page_size());
    loop {
        let pages: Vec<usize> = remaining.by_ref().take(QUERY_PAGES).collect();
        if pages.is_empty() {
            return Ok(counts);
        }
        let mut nodes: Vec<c_int> = vec![-1; pages.len()];
        let (this_process, no_targets, no_flags) = (0 as c_long, ptr::null::<c_int>(), 0 as c_long);
        // SAFETY: both arrays have `count` entries. Without targets the call moves nothing.
        check(unsafe {
            let (count, pages, nodes) = (pages.len(), pages.as_ptr(), nodes.as_mut_ptr());
            libc::syscall(
                libc::SYS_move_pages,
                this_process,
                count,
                pages,
                no_targets,
                nodes,
                no_flags,
            )
        })?;
        // A page that is not resident has a negative status.
        for node in nodes.into_iter().filter_map(|node| u32::try_from(node).ok()) {
            *counts.entry(NodeId(node)).or_default() += 1;
        }
    }
}

fn read_numa_maps(addresses: Range<usize>) -> io::Result<BTreeMap<NodeId, usize>> {
    let pages_on_node = |field: &str| -> Option<(u32, usize)> {
        let (node, pages) = field.strip_prefix('N')?.split_once('=')?;
        Some((node.parse().ok()?, pages.parse().ok()?))
    };
    let mut counts = BTreeMap::new();
    for line in String::from_utf8_lossy(&fs::read("/proc/self/numa_maps")?).lines() {
        let mut fields = line.split(' ');
        let start = fields.next().and_then(|hex| usize::from_str_radix(hex, 16).ok());
        if start.is_some_and(|start| addresses.contains(&start)) {
            for (node, pages) in fields.filter_map(pages_on_node) {
                *counts.entry(NodeId(node)).or_default() += pages;
            }
        }
    }
    Ok(counts)
}
