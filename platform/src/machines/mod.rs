//! Machines as data: the shape, latencies and links from which a model can price a cache miss.
//!
//! ```
//! let haswell = numaq_platform::machines::Profile::named("haswell").unwrap();
//! assert_eq!(haswell.topology().cpus().len(), 56);
//! ```

mod check;
mod host;

use std::collections::VecDeque;

pub use check::ProfileError;
pub use host::HostFacts;
use serde::{Deserialize, Serialize};

use crate::Topology;

const FILES: [&str; 6] = [
    include_str!("../../machines/haswell.toml"),
    include_str!("../../machines/intel-4s.toml"),
    include_str!("../../machines/amd-4s.toml"),
    include_str!("../../machines/epyc-milan-2s.toml"),
    include_str!("../../machines/ice-lake-2s.toml"),
    include_str!("../../machines/graviton3.toml"),
];

/// One machine. A *node* is a set of cores with one L3 cache and one way to memory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Profile {
    /// The format's version: [`Profile::VERSION`].
    pub version: u32,
    /// A short name, as for a command line.
    pub name: String,
    /// A longer one, as for a title.
    pub description: String,
    /// How many there are of each part.
    pub shape: Marked<Shape>,
    /// The pairs of nodes that a link joins. A pair that is listed twice has two.
    pub links: Marked<Vec<[usize; 2]>>,
    /// What one link carries in each direction, in GB/s of cache lines. One node needs none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link_gb_s: Option<Marked<f64>>,
    /// Whether a node finds a line in its own cores without asking the line's home node.
    pub l3_tracks_cores: Marked<bool>,
    /// Whether a write to a shared line probes every node, and not just those with a copy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub broadcasts: Option<Marked<bool>>,
    /// Whether a socket's nodes share its memory, and so are one NUMA node to the system.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memory_per_socket: Option<Marked<bool>>,
    /// Whether the cores lack both AVX2 and NEON.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lacks_vectors: Option<Marked<bool>>,
    /// The most simple instructions that a core runs in a cycle.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issue_width: Option<Marked<f64>>,
    /// One pause instruction.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pause_ns: Option<Marked<f64>>,
    /// How long waking a thread on another CPU takes the waker.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wake_call_ns: Option<Marked<f64>>,
    /// From the start of that call until the thread runs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wake_ns: Option<Marked<f64>>,
    /// The cores' clock.
    pub clock_ghz: Marked<f64>,
    /// A core's first-level data cache.
    pub l1_kib: Marked<f64>,
    /// A core's second-level cache.
    pub l2_kib: Marked<f64>,
    /// A node's third-level cache.
    pub l3_kib: Marked<f64>,
    /// A load that hits the first level.
    pub l1_ns: Marked<f64>,
    /// A load that hits the second level.
    pub l2_ns: Marked<f64>,
    /// A load that hits the third level.
    pub l3_ns: Marked<f64>,
    /// An atomic read-modify-write of a line that the core already owns.
    pub atomic_ns: Marked<f64>,
    /// Picking the least of the eight words in a line, beyond loading one of them.
    pub select_ns: Marked<f64>,
    /// A load from DRAM.
    pub memory_ns: ByReach,
    /// A load of a line that another core has modified.
    pub transfer_ns: ByReach,
}

/// A value, and how it is known.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Marked<T> {
    /// The value.
    pub value: T,
    /// How it is known.
    pub basis: Basis,
    /// The source, the reasoning or the method.
    #[serde(default)]
    pub note: String,
}

/// How a value is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Basis {
    /// From a publication.
    Sourced,
    /// An estimate.
    Assumed,
    /// Timed on the machine, or reported by its kernel.
    Measured,
}

/// How many there are of each part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// Packages.
    pub sockets: usize,
    /// Nodes in each. They are numbered socket after socket.
    pub nodes_per_socket: usize,
    /// Cores in each node.
    pub cores_per_node: usize,
    /// Hardware threads of each core.
    pub threads_per_core: usize,
}

impl Shape {
    /// The machine's nodes.
    pub fn nodes(&self) -> usize {
        self.sockets * self.nodes_per_socket
    }
}

/// A latency at each distance that the machine has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ByReach {
    /// Within a node.
    pub local: Marked<f64>,
    /// To another node of the socket.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub same_socket: Option<Marked<f64>>,
    /// To another socket, over one link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub one_hop: Option<Marked<f64>>,
    /// To another socket, over more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub two_hops: Option<Marked<f64>>,
}

impl ByReach {
    /// Each with its key, nearest first.
    fn entries(&self) -> [(&'static str, Option<&Marked<f64>>); 4] {
        [
            ("local", Some(&self.local)),
            ("same_socket", self.same_socket.as_ref()),
            ("one_hop", self.one_hop.as_ref()),
            ("two_hops", self.two_hops.as_ref()),
        ]
    }
}

impl Profile {
    /// The version of the format that this crate reads.
    pub const VERSION: u32 = 1;

    /// The machines of the MultiQueue paper, `haswell`, `intel-4s` and `amd-4s`, and then
    /// `epyc-milan-2s`, `ice-lake-2s` and `graviton3`.
    pub fn built_in() -> impl Iterator<Item = Self> {
        FILES.into_iter().map(|text| Self::parse(text).expect("the tests parse every file"))
    }

    /// The built-in machine of this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::built_in().find(|profile| profile.name == name)
    }

    /// Every real number, with its key.
    pub fn numbers(&self) -> Vec<(String, &Marked<f64>)> {
        let plain = [
            ("clock_ghz", &self.clock_ghz),
            ("l1_kib", &self.l1_kib),
            ("l2_kib", &self.l2_kib),
            ("l3_kib", &self.l3_kib),
            ("l1_ns", &self.l1_ns),
            ("l2_ns", &self.l2_ns),
            ("l3_ns", &self.l3_ns),
            ("atomic_ns", &self.atomic_ns),
            ("select_ns", &self.select_ns),
        ];
        let optional = [
            ("link_gb_s", &self.link_gb_s),
            ("issue_width", &self.issue_width),
            ("pause_ns", &self.pause_ns),
            ("wake_call_ns", &self.wake_call_ns),
            ("wake_ns", &self.wake_ns),
        ];
        let given = optional.into_iter().filter_map(|(key, number)| Some((key, number.as_ref()?)));
        let mut numbers: Vec<_> =
            plain.into_iter().chain(given).map(|(key, number)| (key.to_owned(), number)).collect();
        for (table, latencies) in self.tables() {
            let entries = latencies.entries().into_iter();
            numbers.extend(entries.filter_map(|(key, ns)| Some((format!("{table}.{key}"), ns?))));
        }
        numbers
    }

    fn tables(&self) -> [(&'static str, &ByReach); 2] {
        [("memory_ns", &self.memory_ns), ("transfer_ns", &self.transfer_ns)]
    }

    /// The nodes on a shortest way between two, both ends included, or `None` if there is no way.
    pub fn route(&self, from: usize, to: usize) -> Option<Vec<usize>> {
        let nodes = self.shape.value.nodes();
        let linked = |a, b| self.links.value.iter().any(|&link| link == [a, b] || link == [b, a]);
        let (mut routes, mut seen) = (VecDeque::from([vec![from]]), vec![from]);
        while let Some(route) = routes.pop_front() {
            let last = route[route.len() - 1];
            if last == to {
                return Some(route);
            }
            // Ties go to the next node in turn, which spreads the routes evenly around a ring.
            for next in (1..nodes).map(|step| (last + step) % nodes) {
                if !seen.contains(&next) && linked(last, next) {
                    seen.push(next);
                    routes.push_back([&route[..], &[next]].concat());
                }
            }
        }
        None
    }

    /// The entry of `latencies` for two nodes. A parsed profile has one for every pair.
    pub fn between(&self, latencies: &ByReach, from: usize, to: usize) -> Option<f64> {
        Some(latencies.entries()[self.reach(from, to)?].1?.value)
    }

    /// An index into [`ByReach::entries`].
    fn reach(&self, from: usize, to: usize) -> Option<usize> {
        let socket = |node| node / self.shape.value.nodes_per_socket;
        Some(match self.route(from, to)?.len() - 1 {
            0 => 0,
            _ if socket(from) == socket(to) => 1,
            1 => 2,
            _ => 3,
        })
    }

    /// The machine with a domain for each NUMA node. Distances follow the latency of memory.
    pub fn topology(&self) -> Topology {
        let shape = self.shape.value;
        let is_shared = self.memory_per_socket.as_ref().is_some_and(|shared| shared.value);
        let picoseconds = |a, b| self.between(&self.memory_ns, a, b).map(|ns| (ns * 1e3) as u64);
        Topology::regular(shape, if is_shared { shape.nodes_per_socket } else { 1 }, picoseconds)
    }
}
