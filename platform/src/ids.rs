//! The operating system's numbers for CPUs and nodes.

use std::fmt;

/// CPU and node ids stay below this. Tables and masks are indexed by id, so it bounds what a bad
/// id can allocate; Linux itself stops at 8,192 CPUs and 1,024 nodes.
pub(crate) const ID_LIMIT: u32 = 1 << 16;

/// A hardware thread, numbered as the operating system does. Ids may be sparse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CpuId(pub u32);

/// A NUMA node, numbered as the operating system does. Ids may be sparse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

impl fmt::Display for CpuId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Sorts the short lists of a discovery, and keeps equal keys in their order. Every program that makes
/// a queue links it, and std's sorts would add 6 KB for each caller.
pub(crate) fn sorted_by_key<T, K: Ord>(items: Vec<T>, key: impl Fn(&T) -> K) -> Vec<T> {
    let mut sorted = Vec::with_capacity(items.len());
    for item in items {
        sorted.insert(sorted.partition_point(|earlier| key(earlier) <= key(&item)), item);
    }
    sorted
}

/// Writes ascending ids in the kernel's list format, such as `0-3,8`.
pub(crate) fn format_list(ids: impl IntoIterator<Item = u32>) -> String {
    let ids: Vec<u32> = ids.into_iter().collect();
    let runs = ids.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

/// Reads the kernel's list format. Blank text is the empty list.
pub(crate) fn parse_list(text: &str) -> Option<Vec<u32>> {
    let mut ids = Vec::new();
    for run in text.trim().split_terminator(',') {
        let (first, last) = run.split_once('-').unwrap_or((run, run));
        let (first, last): (u32, u32) = (first.parse().ok()?, last.parse().ok()?);
        if first > last || last >= ID_LIMIT {
            return None;
        }
        ids.extend(first..=last);
    }
    Some(ids)
}
