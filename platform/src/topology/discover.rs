//! The running machine, cut down to what this process may use.

use std::fs;
use std::sync::Arc;

use super::limits::Limits;
use super::machine::Machine;
use super::{Topology, TopologyError};
use crate::ids::parse_list;
use crate::statics::{StaticMutex, StaticOnce};
use crate::{CpuId, process};

/// Where the kernel lists the CPUs of `isolcpus`, and those of isolated cpuset partitions.
const ISOLATED_LISTS: [&str; 2] =
    ["/sys/devices/system/cpu/isolated", "/sys/fs/cgroup/cpuset.cpus.isolated"];

impl Topology {
    /// This machine, limited to the process's cpuset and affinity mask, and to the nodes of an
    /// inherited `numactl --membind`.
    ///
    /// The hardware is read once per process, so CPUs that come online later are not seen. The
    /// limits are read on every call, though in a burst of calls the CPU quota may be 100 ms old.
    /// While they stay the same, all results share their data.
    ///
    /// Linux keeps a mask only for each thread, so this goes by the main thread's. If that shows one CPU,
    /// either the thread has pinned itself or the whole process has been moved there:
    ///
    /// | The main thread has one CPU | The process has |
    /// | --- | --- |
    /// | Through [`pin_current_thread`](crate::pin_current_thread) | The CPUs that it had before |
    /// | Through GNU OpenMP's `OMP_PROC_BIND` | The CPUs of OpenMP's places |
    /// | From its start, as under `taskset -c 0` | That CPU, and those that its threads are pinned to |
    /// | In another way, before the topology was first read | The CPUs that it started with (a guess) |
    /// | In another way, later, while some thread has other CPUs | The CPUs that it had before |
    /// | In another way, later, as have all its threads | That CPU (a guess) |
    ///
    /// A move to the very CPU that the main thread is pinned to cannot be seen. To be sure that a queue
    /// keeps to some CPUs, give it a topology from [`restrict_to_cpus`](Self::restrict_to_cpus).
    ///
    /// The caller's affinity is left alone. A caller that is pinned to an isolated node gets a domain for
    /// it. Other threads on such a node use the nearest domain.
    ///
    /// # Errors
    ///
    /// If the system's description of itself cannot be read.
    pub fn discover() -> Result<Self, TopologyError> {
        static MACHINE: StaticOnce<Arc<Machine>> = StaticOnce::new();
        static LATEST: StaticMutex<Option<Topology>> = StaticMutex::new(None);
        let machine = match MACHINE.get() {
            Some(machine) => machine,
            None => {
                let mut machine =
                    read_machine().map_err(|cause| TopologyError::Discovery { cause })?;
                machine.isolated = isolated_cpus(&machine);
                MACHINE.get_or_init(|| Arc::new(machine))
            }
        };
        let limits = Limits::of_caller(machine);
        let mut latest = LATEST.lock();
        if let Some(same) = latest.as_ref().filter(|latest| latest.0.limits == limits) {
            return Ok(same.clone());
        }
        let topology =
            Self::new(machine.clone(), limits, false).map_err(|_| TopologyError::Discovery {
                cause: "it lists none of the CPUs in this process's affinity mask".into(),
            })?;
        Ok(latest.insert(topology).clone())
    }
}

fn isolated_cpus(machine: &Machine) -> Vec<CpuId> {
    let read = |path: &&str| parse_list(&fs::read_to_string(path).ok()?);
    let listed: Vec<u32> = ISOLATED_LISTS.iter().filter_map(read).flatten().collect();
    let cpus = machine.cpus.iter().map(|cpu| cpu.id);
    cpus.filter(|cpu| machine.is_this_system && listed.contains(&cpu.0)).collect()
}

fn read_machine() -> Result<Machine, String> {
    #[cfg(feature = "hwloc")]
    if crate::os::SUPPORTS_NUMA {
        return super::hwloc::read_this_system();
    }
    #[cfg(not(feature = "hwloc"))]
    if let Some(machine) = super::sysfs::read("/sys/devices/system".as_ref())? {
        return Ok(machine);
    }
    let cpus = process::cpus().unwrap_or_else(|| {
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        (0..count as u32).map(CpuId).collect()
    });
    Ok(Machine::flat(&cpus))
}
