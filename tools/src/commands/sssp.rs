//! `numaq sssp`: shortest paths from one node, in parallel and sequentially.

use std::fmt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use numaq::{Builder, CpuId, Kernel, MultiQueue};
use serde::Serialize;

use crate::args::Domains;
use crate::graph::{self, Graph, dimacs};
use crate::measure::Spread;
use crate::measure::disturbance::{CpuTime, WARNING, Watch, calmly, marked};
use crate::measure::sssp::search;
use crate::output::{self, Format, Usage, table};
use crate::rivals::Tuning;
use crate::{numbers, text};

/// The searches are repeated this often, or until they have taken [`ENOUGH`]. More of either gives a
/// steadier median, and a longer wait.
const MOST_RUNS: usize = 9;
const ENOUGH: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    /// A DIMACS .gr file, plain or gzipped, or - for standard input [default: a generated graph].
    file: Option<PathBuf>,
    /// The node to start from, counting from 1.
    #[arg(long, default_value_t = 1, value_parser = numbers::count::<u32>(1..=u32::MAX.into()))]
    source: u32,
    /// Workers [default: one for each CPU, within the CPU quota].
    #[arg(long, value_parser = numbers::threads())]
    threads: Option<usize>,
    /// The kind of graph to generate.
    #[arg(long, value_enum, default_value_t = Kind::Grid, conflicts_with = "file")]
    graph: Kind,
    /// The size of the generated graph [default: 1000000 for grid, 524288 for rmat].
    #[arg(long, conflicts_with = "file")]
    #[arg(value_parser = numbers::count::<u32>(1..=100_000_000))]
    nodes: Option<u32>,
    #[command(flatten)]
    domains: Domains,
    #[command(flatten)]
    tuning: Tuning,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    /// A road network: few arcs, long paths and a narrow search front.
    Grid,
    /// A power-law graph: hubs, short paths and a wide search front.
    Rmat,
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
    /// The times and the wasted scans are medians of so many runs.
    runs: usize,
    seconds: f64,
    sequential_seconds: f64,
    disturbed: bool,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let (name, graph) = match (&args.file, args.graph) {
        (Some(file), _) => (text::name(file), dimacs::read(file)?),
        (None, Kind::Grid) => {
            ("a generated road grid".into(), graph::grid(args.nodes.unwrap_or(1_000_000), 1))
        }
        (None, Kind::Rmat) => {
            let graph = graph::rmat(args.nodes.unwrap_or(1 << 19), 1)
                .context("not enough memory for the graph; ask for fewer --nodes")?;
            ("a generated power-law graph".into(), graph)
        }
    };
    let (nodes, source) = (graph.nodes(), args.source);
    if source as usize > nodes {
        bail!(Usage(format!("--source {source} is not in {name}, which has {nodes} nodes")));
    }
    let topology = args.domains.on(None)?;
    let cpus = Vec::from_iter(topology.cpus().iter().map(|cpu| cpu.id));
    let threads = args.threads.unwrap_or(topology.default_threads());
    let builder = args.tuning.apply(MultiQueue::builder().topology(topology).threads(threads));

    let series = || Series::run(&graph, source - 1, &builder, (&cpus, threads));
    let Series { runs, distances, kernel, disturbed } = calmly(series, |series| series.disturbed)?;
    let [seconds, sequential_seconds, scans] =
        [0, 1, 2].map(|figure| Spread::of(runs.iter().map(|run| run[figure])).median);

    let distances = || distances.iter().copied().filter(|&distance| distance != u64::MAX);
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
        kernel: kernel.map(|kernel| kernel.to_string()),
        wasted_scans: scans as u64 - reached,
        runs: runs.len(),
        seconds,
        sequential_seconds,
        disturbed,
    };
    output::report(&report, format)
}

/// Both searches, some times in turn.
struct Series {
    /// The parallel seconds, the sequential seconds and the scans of each run.
    runs: Vec<[f64; 3]>,
    distances: Vec<u64>,
    kernel: Option<Kernel>,
    disturbed: bool,
}

impl Series {
    fn run(
        graph: &Graph,
        source: u32,
        builder: &Builder<u64, u32>,
        (cpus, threads): (&[CpuId], usize),
    ) -> Result<Self> {
        let (start, whole, mut runs, mut spoilt) = (Instant::now(), Watch::start(), Vec::new(), 0);
        loop {
            let (queue, watch, cpu) = (builder.clone().build()?, Watch::start(), CpuTime::now());
            let (distances, sequential_seconds) = timed(|| graph::dijkstra(graph, source));
            spoilt += usize::from(watch.stop().disturbed(cpus, &[cpu.elapsed()]));
            let (found, seconds) = timed(|| search(graph, source, &queue));
            let found = found?;
            ensure!(
                found.distances == distances,
                "the parallel and sequential distances differ; this is a bug"
            );
            runs.push([seconds, sequential_seconds, found.scans as f64]);
            // An odd number of runs has one in the middle.
            if runs.len() == MOST_RUNS || runs.len() % 2 == 1 && start.elapsed() > ENOUGH {
                // The pool's threads can be judged only coarsely, and so only over all the runs.
                let disturbed =
                    2 * spoilt > runs.len() || whole.stop().disturbed_process(cpus, threads);
                return Ok(Self { runs, distances, kernel: queue.kernel(), disturbed });
            }
        }
    }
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
            ("parallel", format!("{:.2} ms", 1e3 * self.seconds)),
            ("sequential", format!("{:.2} ms on a BinaryHeap", 1e3 * self.sequential_seconds)),
            (
                "times",
                marked(
                    format!("measured, median of {} interleaved run(s)", self.runs),
                    self.disturbed,
                ),
            ),
        ];
        let header = ["graph".into(), format!("{graph}: {nodes} nodes, {arcs} arcs")];
        f.write_str(&table(2, header, rows.map(|(name, value)| vec![name.into(), value])))?;
        if self.disturbed { write!(f, "\n\n{WARNING}") } else { Ok(()) }
    }
}
