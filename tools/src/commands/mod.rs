//! The commands. Each reads its arguments, measures, and prints a report.

pub mod bench;
pub mod calibrate;
pub mod latency;
pub mod perf;
pub mod quality;
pub mod reproduce;
pub mod sssp;
pub mod sweep;
pub mod topo;
