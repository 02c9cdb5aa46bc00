//! The raw events of each CPU model, from the files in `events/`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::host::CpuModel;
use crate::statics::StaticOnce;

const FILES: [&str; 13] = [
    include_str!("../../events/broadwell-ep.toml"),
    include_str!("../../events/granite-rapids.toml"),
    include_str!("../../events/haswell-ep.toml"),
    include_str!("../../events/ice-lake-sp.toml"),
    include_str!("../../events/ivy-bridge-ep.toml"),
    include_str!("../../events/neoverse.toml"),
    include_str!("../../events/opteron-10h.toml"),
    include_str!("../../events/sandy-bridge-ep.toml"),
    include_str!("../../events/sapphire-rapids.toml"),
    include_str!("../../events/xeon-e-core.toml"),
    include_str!("../../events/xeon-scalable.toml"),
    include_str!("../../events/zen-2.toml"),
    include_str!("../../events/zen-3-to-6.toml"),
];

pub(super) fn tables() -> &'static [Table] {
    static TABLES: StaticOnce<[Table; FILES.len()]> = StaticOnce::new();
    TABLES
        .get_or_init(|| FILES.map(|text| toml::from_str(text).expect("the tests parse every file")))
}

/// One file.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    pub name: String,
    vendor: String,
    cpus: Vec<Models>,
    /// Where the encodings were checked.
    pub sources: Vec<String>,
    /// Whether they have been seen to count what they should on such a CPU.
    pub run_on_hardware: bool,
    /// Whether the events count for a whole node instead of a thread.
    #[serde(default)]
    pub node_wide: bool,
    /// The counters that leave out stores and locks.
    #[serde(default)]
    pub loads_only: Vec<String>,
    pub caveats: Vec<String>,
    /// A counter is the sum of its events. One named here replaces the generic one.
    /// `remote_accesses` is `remote_dram` and `remote_cache`, unless it has events of its own.
    pub events: BTreeMap<String, Vec<Encoding>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Models {
    family: u32,
    /// Inclusive ranges.
    models: Vec<[u32; 2]>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Encoding {
    pub config: u64,
    #[serde(default)]
    pub config1: u64,
}

impl Table {
    pub fn covers(&self, cpu: &CpuModel) -> bool {
        let of_family = self.cpus.iter().filter(|models| models.family == cpu.family);
        let mut ranges = of_family.flat_map(|models| &models.models);
        self.vendor == cpu.vendor
            && ranges.any(|&[first, last]| (first..=last).contains(&cpu.model))
    }
}
