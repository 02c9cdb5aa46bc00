//! The `numaq` tool: topology, benchmarks, quality replays, sweeps and a machine model.

mod args;
mod case;
mod commands;
mod drawn;
mod graph;
mod item;
mod kind;
mod measure;
mod model;
mod numbers;
mod output;
mod page;
mod paper;
mod progress;
mod rivals;
mod saved;
mod scenario;
mod service;
mod sweep;
mod text;
mod trace;
mod workload;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::output::{Format, Usage};

/// Measures numaq, a relaxed concurrent priority queue for multi-socket servers.
#[derive(Parser)]
#[command(name = "numaq", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object in place of the table.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Show the machine's domains and distances, and what works here.
    Topo(commands::topo::Args),
    /// Measure the throughput, latency and rank error of queues side by side.
    Bench(commands::bench::Args),
    /// Measure how long jobs wait for a worker, in the channel and in two others.
    Latency(commands::latency::Args),
    /// Measure rank error and delay against an exact oracle.
    Quality(commands::quality::Args),
    /// Run parallel Dijkstra on a graph.
    Sssp(commands::sssp::Args),
    /// Count cache misses, remote accesses and more, per operation.
    Perf(commands::perf::Args),
    /// Vary threads, pinning, placement, queue, workload and settings, and draw the results.
    Sweep(commands::sweep::Args),
    /// Redraw the MultiQueue paper's figures, and judge its claims.
    Reproduce(commands::reproduce::Args),
    /// Measure this machine's latencies, and write its profile for the model.
    Calibrate(commands::calibrate::Args),
}

/// A flag that opens saved results runs nothing, so it excludes every flag that says what to run.
fn command() -> clap::Command {
    let openers = [("sweep", "from"), ("reproduce", "from"), ("perf", "show")];
    openers.into_iter().fold(Cli::command(), |cli, (name, opener)| {
        cli.mut_subcommand(name, |command| {
            let ids = command.get_arguments().map(|arg| arg.get_id().clone());
            let others =
                Vec::from_iter(ids.filter(|id| ![opener, "out", "csv"].contains(&id.as_str())));
            command.mut_arg(opener, |arg| arg.conflicts_with_all(others))
        })
    })
}

fn main() -> ExitCode {
    let cli = Cli::from_arg_matches(&command().get_matches()).unwrap_or_else(|error| error.exit());
    let format = if cli.json { Format::Json } else { Format::Table };
    let result = match cli.command {
        Command::Topo(args) => commands::topo::run(&args, format),
        Command::Bench(args) => commands::bench::run(&args, format),
        Command::Latency(args) => commands::latency::run(&args, format),
        Command::Quality(args) => commands::quality::run(&args, format),
        Command::Sssp(args) => commands::sssp::run(&args, format),
        Command::Perf(args) => commands::perf::run(&args, format),
        Command::Sweep(args) => commands::sweep::run(&args, format),
        Command::Reproduce(args) => commands::reproduce::run(&args, format),
        Command::Calibrate(args) => commands::calibrate::run(&args, format),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    output::progress(format_args!("numaq: {error:#}"));
    let invalid = matches!(error.downcast_ref(), Some(numaq::BuildError::Invalid { .. }));
    ExitCode::from(if invalid || error.is::<Usage>() { 2 } else { 1 })
}
