//! What the kernel says of this machine, beyond its topology.

use std::fs;

use crate::CpuId;

/// What the kernel says of this machine. Whatever it does not say is `None`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HostFacts {
    /// The processor's name.
    pub processor: Option<String>,
    /// The kernel's release.
    pub kernel: Option<String>,
    /// The sizes of one CPU's data caches, from the first level to the third.
    pub cache_kib: [Option<u64>; 3],
}

impl HostFacts {
    /// Reads `/proc`, and `/sys` for the caches of `cpu`.
    pub fn read(cpu: CpuId) -> Self {
        let read = |path: &str| Some(fs::read_to_string(path).ok()?.trim().to_owned());
        let processor = read("/proc/cpuinfo").and_then(|text| {
            let line = text.lines().find(|line| line.starts_with("model name"))?;
            Some(line.split_once(':')?.1.trim().to_owned())
        });
        let cache = |level: &str| {
            (0..8).find_map(|index| {
                let field = |name| {
                    read(&format!("/sys/devices/system/cpu/cpu{cpu}/cache/index{index}/{name}"))
                };
                let wanted = field("level")? == level && field("type")? != "Instruction";
                field("size")
                    .filter(|_| wanted)?
                    .strip_suffix('K')?
                    .parse()
                    .ok()
                    .filter(|&kib| kib > 0)
            })
        };
        Self {
            processor,
            kernel: read("/proc/sys/kernel/osrelease"),
            cache_kib: ["1", "2", "3"].map(cache),
        }
    }
}
