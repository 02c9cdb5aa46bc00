//! The running machine, cut down to what this process may use.

use std::sync::{Arc, OnceLock};

use super::machine::{Machine, Processor};
use super::{Topology, TopologyError, limit_memory};
use crate::{CpuId, affinity, os};

impl Topology {
    /// This machine, limited to the process's cpuset and affinity mask.
    ///
    /// The hardware is read once per process, so CPUs that come online later are not seen; the
    /// limits are read on every call. The mask is that of the main thread, before any
    /// [`pin_current_thread`](crate::pin_current_thread). The caller's affinity is left alone.
    ///
    /// # Errors
    ///
    /// If the system's description of itself cannot be read.
    pub fn discover() -> Result<Self, TopologyError> {
        static MACHINE: OnceLock<Arc<Machine>> = OnceLock::new();
        let machine = match MACHINE.get() {
            Some(machine) => machine,
            None => {
                let machine = read_machine().map_err(|cause| TopologyError::Discovery { cause })?;
                MACHINE.get_or_init(|| Arc::new(machine))
            }
        };
        let mut memory = machine.memory_nodes();
        let mut allowed = None;
        // hwloc's environment variables can substitute another machine, to which no limit applies.
        if machine.is_this_system {
            memory = limit_memory(memory, &os::allowed_nodes().unwrap_or_default());
            allowed = affinity::process_cpus();
        }
        let keep =
            |cpu: &Processor| allowed.as_ref().is_none_or(|a| a.binary_search(&cpu.id).is_ok());
        Self::new(machine.clone(), keep, memory, false).map_err(|_| TopologyError::Discovery {
            cause: "it lists none of the CPUs in this process's affinity mask".into(),
        })
    }
}

fn read_machine() -> Result<Machine, String> {
    #[cfg(feature = "hwloc")]
    if os::SUPPORTS_NUMA {
        return super::hwloc::read_this_system();
    }
    #[cfg(not(feature = "hwloc"))]
    if let Some(machine) = super::sysfs::read("/sys/devices/system".as_ref())? {
        return Ok(machine);
    }
    let cpus = affinity::process_cpus().unwrap_or_else(|| {
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        (0..count as u32).map(CpuId).collect()
    });
    Ok(Machine::flat(&cpus))
}
