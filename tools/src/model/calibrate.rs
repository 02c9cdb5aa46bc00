//! Measures the host's latencies, and writes them as a machine profile. No queue takes part.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use numaq::{CpuId, Topology};
use numaq_platform::machines::{HostFacts, Profile};

pub use super::probes::Busy;
use super::probes::{self, Chain, on, timed_on};
use crate::measure::Spread;

/// Stand-ins for the cache sizes that the kernel does not report, in KiB.
const USUAL_CACHES: [u64; 3] = [32, 1024, 32 << 10];
/// Each number is the median of this many passes, as a shared machine changes by the second.
const PASSES: usize = 5;
/// The most nodes that a profile may have.
const MAX_NODES: usize = 64;

/// The largest regular part of a machine: as many nodes in each socket, and so on down.
pub struct Layout {
    /// For each node, socket after socket, the first CPU of each of its cores.
    nodes: Vec<Vec<CpuId>>,
    nodes_per_socket: usize,
    threads_per_core: usize,
    pub links: Vec<[usize; 2]>,
    /// A pair of nodes at each distance beyond a node, by the distance's key.
    pub pairs: BTreeMap<&'static str, [usize; 2]>,
}

impl Layout {
    pub fn of(topology: &Topology) -> Self {
        let split = topology.split_by_l3();
        let topology = if split.domains().len() > MAX_NODES { topology } else { &split };
        let mut tree = BTreeMap::<usize, BTreeMap<usize, BTreeMap<usize, Vec<CpuId>>>>::new();
        for cpu in topology.cpus() {
            let node = tree.entry(cpu.package).or_default().entry(cpu.domain).or_default();
            node.entry(cpu.core).or_default().push(cpu.id);
        }
        let nodes_per_socket = tree.values().map(BTreeMap::len).min().unwrap_or(1);
        let nodes: Vec<_> = tree.values().flat_map(|s| s.iter().take(nodes_per_socket)).collect();
        let cores = nodes.iter().map(|(_, cores)| cores.len()).min().unwrap_or(1);
        let threads = nodes.iter().flat_map(|(_, cores)| cores.values().map(Vec::len)).min();

        // The firmware's nearest nodes in other sockets are taken to be one link away.
        let all_pairs = || (0..nodes.len()).flat_map(|b| (0..b).map(move |a| [a, b]));
        let apart = |&[a, b]: &[usize; 2]| a / nodes_per_socket != b / nodes_per_socket;
        let distance = |[a, b]: [usize; 2]| topology.distance(*nodes[a].0, *nodes[b].0);
        let nearest = all_pairs().filter(apart).map(distance).min();
        let reach = |pair| match apart(&pair) {
            false => "same_socket",
            true if Some(distance(pair)) == nearest => "one_hop",
            true => "two_hops",
        };
        let mut links: Vec<_> = all_pairs().filter(|&pair| reach(pair) != "two_hops").collect();
        // Where those leave sockets cut off, as between boards, one more link joins them.
        for node in 1..nodes.len() {
            if !links.iter().any(|link| link[1] == node) {
                links.push([0, node]);
            }
        }
        let first_cpus = |node: &BTreeMap<usize, Vec<CpuId>>| {
            node.values().take(cores).map(|core| core[0]).collect()
        };
        Self {
            pairs: all_pairs().rev().map(|pair| (reach(pair), pair)).collect(),
            nodes: nodes.iter().map(|(_, node)| first_cpus(node)).collect(),
            nodes_per_socket,
            threads_per_core: threads.unwrap_or(1),
            links,
        }
    }
}

/// One number of a profile.
struct Reading {
    key: String,
    value: f64,
    basis: &'static str,
    note: &'static str,
}

fn measured(key: impl Into<String>, value: f64, note: &'static str) -> Reading {
    Reading { key: key.into(), value, basis: "measured", note }
}

/// The profile of `topology`, which is this machine or part of it, and its text. `between` runs
/// after each pass, so that what it measures meets the same conditions. A host that stays [`Busy`]
/// gets no profile.
pub fn calibrate(
    topology: &Topology,
    mut between: impl FnMut() -> Result<()>,
) -> Result<(Profile, String)> {
    let layout = Layout::of(topology);
    let facts = HostFacts::read(layout.nodes[0][0]);
    let mut passes = Vec::new();
    for _ in 0..PASSES {
        passes.push(read_all(&layout, &facts)?);
        between()?;
    }

    let Layout { nodes, nodes_per_socket, threads_per_core, links, .. } = layout;
    let (sockets, cores_per_node) = (nodes.len() / nodes_per_socket, nodes[0].len());
    let processor = facts.processor.as_deref().unwrap_or("an unnamed processor");
    let description = serde_json::to_string(&format!("{sockets} × {processor}"))?;
    let version = Profile::VERSION;
    let mut text = format!("version = {version}\nname = \"host\"\ndescription = {description}\n\n");
    let mut entry = |key: &str, value: &str, basis: &str, note: &str| {
        text += &format!("{key} = {{ value = {value}, basis = \"{basis}\", note = \"{note}\" }}\n");
    };
    let shape = format!(
        "{{ sockets = {sockets}, nodes_per_socket = {nodes_per_socket}, \
         cores_per_node = {cores_per_node}, threads_per_core = {threads_per_core} }}"
    );
    entry("shape", &shape, "measured", "the CPUs that the process could use");
    entry("links", &format!("{links:?}"), "assumed", "from the nodes' distances");
    entry("l3_tracks_cores", "true", "assumed", "as in current server processors");
    for (index, Reading { key, basis, note, .. }) in passes[0].iter().enumerate() {
        let value = Spread::of(passes.iter().map(|pass| pass[index].value)).median;
        entry(key, &((value * 100.0).ceil() / 100.0).to_string(), basis, note);
    }
    Ok((Profile::parse(&text).context("the measurements make no valid profile")?, text))
}

/// Measures everything once. Each call gives the same keys, in the same order.
fn read_all(layout: &Layout, facts: &HostFacts) -> Result<Vec<Reading>> {
    let first = layout.nodes[0][0];
    let sizes = [0, 1, 2].map(|level| facts.cache_kib[level].unwrap_or(USUAL_CACHES[level]));
    let size = |level: usize| {
        let (basis, note) = match facts.cache_kib[level] {
            Some(_) => ("measured", "reported by the kernel"),
            None => ("assumed", "the kernel does not report it"),
        };
        Reading { key: format!("l{}_kib", level + 1), value: sizes[level] as f64, basis, note }
    };
    let load_ns = |kib| timed_on(first, || Chain::new(kib).map(|chain| chain.load_ns()))?;
    let l1_ns = load_ns(sizes[0] / 2)?;
    let select_ns = (timed_on(first, probes::tournament_ns)? - l1_ns).max(0.1);
    let mut l3_kib = (2 * sizes[1]).min(sizes[2] / 2);
    let l3_ns = load_ns(l3_kib)?;
    let (clock_ghz, instruction_ns) =
        timed_on(first, || (probes::clock_ghz(), probes::instruction_ns()))?;
    let mut readings = vec![
        measured("clock_ghz", clock_ghz, "a chain of one-cycle instructions"),
        measured(
            "issue_width",
            1.0 / (clock_ghz * instruction_ns),
            "a row of no-ops, at their fastest",
        ),
        measured("pause_ns", timed_on(first, probes::pause_ns)?, "a loop of pauses"),
        measured("atomic_ns", timed_on(first, probes::atomic_ns)?, "uncontended swaps"),
        measured("select_ns", select_ns, "a tournament of eight words, less one load"),
        size(0),
        size(1),
        measured("l1_ns", l1_ns, "dependent loads over half of it"),
        measured("l2_ns", load_ns(sizes[1] / 2)?, "dependent loads over half of it"),
        measured("l3_ns", l3_ns, "dependent loads over twice the L2"),
    ];

    if let [waker, .., sleeper] = layout.nodes[0][..] {
        let [call, all] = probes::wake_ns([waker, sleeper])?;
        readings.push(measured(
            "wake_call_ns",
            call,
            "unparking a thread that has slept for 100 µs",
        ));
        readings.push(measured("wake_ns", all, "from the start of that until it runs"));
    }

    let beyond_caches = (4 * sizes[2]).clamp(128 << 10, 1 << 20);
    let linked = if layout.pairs.contains_key("one_hop") { "one_hop" } else { "same_socket" };
    let reaches = layout.pairs.iter().map(|(&reach, &pair)| (reach, pair));
    for (reach, [near, far]) in [("local", [0, 0])].into_iter().chain(reaches) {
        let (user, other) = (layout.nodes[near][0], *layout.nodes[far].last().unwrap_or(&first));
        let chain = on(other, || Chain::new(beyond_caches))??;
        let memory_ns = timed_on(user, || chain.load_ns())?;
        if reach == "local" {
            // A virtual machine shares its L3 with neighbours, so its real share is found by
            // trying.
            let grown = |kib: u64| (kib + kib / 2 + 1).min(sizes[2]);
            while l3_kib < sizes[2] && load_ns(grown(l3_kib))? < f64::midpoint(l3_ns, memory_ns) {
                l3_kib = grown(l3_kib);
            }
            // Half of that much memory has stayed in it.
            let share = if l3_kib < sizes[2] { (l3_kib / 2).max(sizes[1]) } else { l3_kib };
            let note = "what stays in it of a chain that is twice as long";
            readings.push(measured("l3_kib", share as f64, note));
        } else if reach == linked {
            let rate = chain.read_gb_s(&layout.nodes[near])?;
            readings.push(measured("link_gb_s", rate, "one node's cores reading another's memory"));
        }
        let note = "dependent loads, with their TLB misses";
        readings.push(measured(format!("memory_ns.{reach}"), memory_ns, note));
        let key = format!("transfer_ns.{reach}");
        readings.push(if user == other {
            Reading { key, value: 2.0 * l3_ns, basis: "assumed", note: "one core: twice the L3's" }
        } else {
            measured(key, probes::transfer_ns([user, other])?, "dependent loads of modified lines")
        });
    }
    Ok(readings)
}
