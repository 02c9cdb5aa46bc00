//! The machines, queues and sizes that all parts of a study refer to.

/// The names of the paper's machines, and of the one that runs the tool.
pub const HASWELL: &str = "haswell";
pub const INTEL: &str = "intel-4s";
pub const AMD: &str = "amd-4s";
pub const HOST: &str = "host";
/// The name of the run that models Gruber's measurements.
pub const GRUBER: &str = "amd-4s, as Gruber ran it";
/// The labels of the queues that are compared most.
pub const OURS: &str = "balanced";
pub const C2: &str = "paper c=2";
pub const C4: &str = "paper c=4";
pub const SPRAY: &str = "spraylist";
pub const SPRAY_2014: &str = "spraylist-2014";
/// The paper's usual number of items.
pub const SIZE: usize = 1_000_000;
/// The work between a pop and a push in the reference case.
pub const WORK_NS: u64 = 1000;
