//! Measures the host's latencies, and writes them as a machine profile. No queue takes part.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use numaq::{CpuId, Topology};
use numaq_platform::machines::{HostFacts, Profile};

use super::probes::{self, Chain, on};

/// Stand-ins for the cache sizes that the kernel does not report, in KiB.
const USUAL_CACHES: [u64; 3] = [32, 1024, 32 << 10];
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

/// A profile's text, as it grows.
struct Draft(String);

impl Draft {
    fn entry(&mut self, key: &str, value: &str, basis: &str, note: &str) {
        self.0 +=
            &format!("{key} = {{ value = {value}, basis = \"{basis}\", note = \"{note}\" }}\n");
    }

    fn measured(&mut self, key: &str, value: f64, note: &str) {
        self.entry(key, &format!("{value:.2}"), "measured", note);
    }
}

/// The profile of `topology`, which is this machine or part of it, and its text.
pub fn calibrate(topology: &Topology) -> Result<(Profile, String)> {
    let layout = Layout::of(topology);
    let first = layout.nodes[0][0];
    let facts = HostFacts::read(first);
    let sockets = layout.nodes.len() / layout.nodes_per_socket;
    let processor = facts.processor.as_deref().unwrap_or("an unnamed processor");
    let mut draft = Draft(format!(
        "version = {}\nname = \"host\"\ndescription = {}\n\n",
        Profile::VERSION,
        serde_json::to_string(&format!("{sockets} × {processor}"))?
    ));
    let shape = format!(
        "{{ sockets = {sockets}, nodes_per_socket = {}, cores_per_node = {}, threads_per_core = {} }}",
        layout.nodes_per_socket,
        layout.nodes[0].len(),
        layout.threads_per_core
    );
    draft.entry("shape", &shape, "measured", "the CPUs that the process could use");
    draft.entry("links", &format!("{:?}", layout.links), "assumed", "from the nodes' distances");
    draft.entry("l3_tracks_cores", "true", "assumed", "as in current server processors");
    draft.measured("clock_ghz", on(first, probes::clock_ghz)?, "a chain of one-cycle instructions");
    draft.measured("atomic_ns", on(first, probes::atomic_ns)?, "uncontended swaps");

    let sizes = [0, 1, 2].map(|level| facts.cache_kib[level].unwrap_or(USUAL_CACHES[level]));
    let beyond_caches = (8 * sizes[2]).clamp(128 << 10, 1 << 20);
    let l3_ns = caches(&mut draft, first, &facts, sizes, beyond_caches)?;
    let reaches = layout.pairs.iter().map(|(&reach, &pair)| (reach, pair));
    let linked = if layout.pairs.contains_key("one_hop") { "one_hop" } else { "same_socket" };
    for (reach, [near, far]) in [("local", [0, 0])].into_iter().chain(reaches) {
        let (user, other) = (layout.nodes[near][0], layout.nodes[far].last().copied());
        let other = other.expect("a node has a core");
        let chain = on(other, || Chain::new(beyond_caches))??;
        let note = "dependent loads, with their TLB misses";
        draft.measured(&format!("memory_ns.{reach}"), on(user, || chain.load_ns())?, note);
        let key = format!("transfer_ns.{reach}");
        if user == other {
            draft.entry(
                &key,
                &format!("{:.2}", 2.0 * l3_ns),
                "assumed",
                "one core: twice the L3's",
            );
        } else {
            draft.measured(&key, probes::transfer_ns([user, other])?, "compare-and-swap in turns");
        }
        if reach == linked {
            let rate = chain.read_gb_s(&layout.nodes[near])?;
            draft.measured("link_gb_s", rate, "one node's cores reading another's memory");
        }
    }
    let profile = Profile::parse(&draft.0).context("the measurements make no valid profile")?;
    Ok((profile, draft.0))
}

/// Adds the caches' sizes and latencies, and gives that of the L3.
fn caches(
    draft: &mut Draft,
    cpu: CpuId,
    facts: &HostFacts,
    sizes: [u64; 3],
    beyond_caches: u64,
) -> Result<f64> {
    let load_ns = |kib| on(cpu, || Chain::new(kib).map(|chain| chain.load_ns()))?;
    let mut latencies = [0.0; 2];
    for (level, nanoseconds) in latencies.iter_mut().enumerate() {
        let (basis, note) = match facts.cache_kib[level] {
            Some(_) => ("measured", "reported by the kernel"),
            None => ("assumed", "the kernel does not report it"),
        };
        draft.entry(&format!("l{}_kib", level + 1), &sizes[level].to_string(), basis, note);
        *nanoseconds = load_ns(sizes[level] / 2)?;
        draft.measured(
            &format!("l{}_ns", level + 1),
            *nanoseconds,
            "dependent loads over half of it",
        );
    }
    let select_ns = (on(cpu, probes::tournament_ns)? - latencies[0]).max(0.1);
    draft.measured("select_ns", select_ns, "a tournament of eight words, less one load");

    // A virtual machine shares its L3 with neighbours, so the size that counts is found by trying.
    let mut kib = (3 * sizes[1]).min(sizes[2] / 2);
    let l3_ns = load_ns(kib)?;
    let half_missing = f64::midpoint(l3_ns, load_ns(beyond_caches)?);
    while kib < sizes[2] && load_ns(kib + kib / 2 + 1)? < half_missing {
        kib = (kib + kib / 2 + 1).min(sizes[2]);
    }
    draft.entry(
        "l3_kib",
        &kib.to_string(),
        "measured",
        "the most memory of which half stays in it",
    );
    draft.measured("l3_ns", l3_ns, "dependent loads over three times the L2");
    Ok(l3_ns)
}
