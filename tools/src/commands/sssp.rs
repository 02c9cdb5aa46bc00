//! `numaq sssp`: shortest paths from one node, in parallel and sequentially.

use std::fmt;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use numaq::MultiQueue;
use serde::Serialize;

use super::args;
use crate::graph::{self, dimacs};
use crate::measure::sssp::search;
use crate::output::{self, Format, Usage, table};
use crate::text;

#[derive(clap::Args)]
pub struct Args {
    /// A DIMACS .gr file, plain or gzipped, or - for standard input [default: a generated graph].
    file: Option<PathBuf>,
    /// The node to start from, counting from 1.
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    source: u32,
    /// Workers [default: one for each CPU].
    #[arg(long, value_parser = args::thread_count())]
    threads: Option<usize>,
    /// The size of the generated graph.
    #[arg(long, default_value_t = 1_000_000, conflicts_with = "file")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    nodes: u32,
}

#[derive(Serialize)]
struct Report {
    graph: String,
    nodes: usize,
    arcs: usize,
    source: u32,
    reached: u64,
    distance_sum: u128,
    max_distance: u64,
    threads: usize,
    kernel: Option<String>,
    /// Scans of a node beyond the one that an exact order needs.
    wasted_scans: u64,
    seconds: f64,
    sequential_seconds: f64,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let (name, graph) = match &args.file {
        Some(file) => (text::name(file), dimacs::read(file)?),
        None => ("a generated road grid".into(), graph::generate(args.nodes, 1)),
    };
    let (nodes, source) = (graph.nodes(), args.source);
    if source as usize > nodes {
        bail!(Usage(format!("--source {source} is not in {name}, which has {nodes} nodes")));
    }
    let topology = numaq::Topology::discover()?;
    let threads = args.threads.unwrap_or(topology.cpus().len());
    let queue = MultiQueue::builder().topology(topology).threads(threads).build()?;

    let (expected, sequential_seconds) = timed(|| graph::dijkstra(&graph, source - 1));
    let (found, seconds) = timed(|| search(&graph, source - 1, &queue));
    let found = found?;
    ensure!(
        found.distances == expected,
        "the parallel and sequential distances differ; this is a bug"
    );

    let distances = || found.distances.iter().copied().filter(|&distance| distance != u64::MAX);
    let reached = distances().count() as u64;
    let report = Report {
        graph: name,
        nodes,
        arcs: graph.arcs(),
        source,
        reached,
        distance_sum: distances().map(u128::from).sum(),
        max_distance: distances().max().unwrap_or(0),
        threads,
        kernel: queue.kernel().map(|kernel| kernel.to_string()),
        wasted_scans: found.scans - reached,
        seconds,
        sequential_seconds,
    };
    output::report(&report, format)
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { graph, nodes, arcs, source, threads, wasted_scans, .. } = self;
        let waste = 100.0 * *wasted_scans as f64 / self.reached as f64;
        let kernel = self.kernel.as_deref().unwrap_or("no");
        let rows = [
            ("source", source.to_string()),
            ("reached", self.reached.to_string()),
            ("distance sum", self.distance_sum.to_string()),
            ("max distance", self.max_distance.to_string()),
            ("queue", format!("balanced, {kernel} kernel, {threads} threads")),
            ("wasted work", format!("{wasted_scans} extra scans ({waste:.2}%)")),
            ("parallel", format!("{:.2} ms, measured once", 1e3 * self.seconds)),
            ("sequential", format!("{:.2} ms on a BinaryHeap", 1e3 * self.sequential_seconds)),
        ];
        let header = ["graph".into(), format!("{graph}: {nodes} nodes, {arcs} arcs")];
        f.write_str(&table(2, header, rows.map(|(name, value)| vec![name.into(), value])))
    }
}
