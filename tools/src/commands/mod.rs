//! The commands. Each reads its arguments, measures, and prints a report.

pub mod bench;
pub mod perf;
pub mod quality;
pub mod sssp;
pub mod topo;

pub mod args;
