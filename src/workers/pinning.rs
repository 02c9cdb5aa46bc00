//! Where the workers run.

use std::collections::HashSet;

use numaq_platform::{
    Cpu, CpuId, PinError, PinOrder, Topology, confine_current_thread, current_cpu, remaining_part,
    unpin_current_thread,
};

/// What the user has asked for.
#[derive(Clone, Debug)]
pub enum Pinning {
    /// A CPU for each worker if they fill the topology, and otherwise a domain.
    BySize,
    Ordered(PinOrder),
    Unpinned,
}

/// Where one worker runs.
#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Cpu(CpuId),
    Domain(Box<[CpuId]>),
    Anywhere,
}

impl Pinning {
    /// The place of each worker, among the CPUs that the process still has. Unless a number of `workers`
    /// is given, there are as many as `meant` for the `whole` topology, or fewer if that has lost CPUs.
    pub fn places(
        &self,
        whole: &Topology,
        workers: Option<usize>,
        meant: usize,
    ) -> Result<Vec<Location>, PinError> {
        let rest = &remaining_part(whole);
        let has_lost = rest.cpus().len() < whole.cpus().len();
        let workers =
            workers.unwrap_or(if has_lost { meant.min(rest.default_threads()) } else { meant });
        let topology =
            if matches!(self, Self::Ordered(PinOrder::Explicit(_))) { whole } else { rest };
        let order = match self {
            Self::Ordered(order) => order,
            Self::BySize if topology.is_this_system() && workers < topology.cpus().len() => {
                let here = current_cpu().and_then(|cpu| topology.domain_of(cpu));
                return Ok(in_domains(topology, here.unwrap_or(0), workers));
            }
            Self::BySize if topology.is_this_system() => &PinOrder::Compact,
            Self::BySize | Self::Unpinned => return Ok(vec![Location::Anywhere; workers]),
        };
        Ok(order.assign(topology, workers)?.into_iter().map(Location::Cpu).collect())
    }

    /// Whether the user has asked for pins. Otherwise they are only tuning, and give way if refused.
    pub fn is_required(&self) -> bool {
        matches!(self, Self::Ordered(_))
    }
}

/// Fills the domains from `first` outwards, with a worker for each core before any core has two.
fn in_domains(topology: &Topology, first: usize, workers: usize) -> Vec<Location> {
    let mut cores = HashSet::new();
    let mut cpus: Vec<_> =
        topology.cpus().iter().map(|cpu| (!cores.insert(cpu.core), cpu)).collect();
    cpus.sort_by_key(|&(is_sibling, cpu)| {
        (is_sibling, topology.distance(first, cpu.domain), cpu.domain)
    });
    let place = |(_, cpu): (bool, &Cpu)| match topology.domains()[cpu.domain].cpus() {
        // The scheduler would leave workers that share isolated CPUs all on the first of them.
        shared if shared.iter().any(|cpu| topology.isolated_cpus().contains(cpu)) => {
            Location::Cpu(cpu.id)
        }
        shared => Location::Domain(shared.into()),
    };
    cpus.into_iter().take(workers).map(place).collect()
}

impl Location {
    /// Moves the calling thread there.
    pub fn enter(&self) -> Result<(), PinError> {
        match self {
            Self::Cpu(cpu) => confine_current_thread(&[*cpu]),
            Self::Domain(cpus) => confine_current_thread(cpus),
            // This is the way to run where masks may not be set, so a refusal is not an error.
            Self::Anywhere => unpin_current_thread().or(Ok(())),
        }
    }
}

#[cfg(all(test, feature = "hwloc", not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_small_pool_fills_the_nearest_cores_first() {
        let topology = Topology::from_synthetic("pack:2 numa:2 core:2 pu:2").unwrap();
        let domains = [3, 3, 2, 2, 0, 0, 1, 1, 3, 3, 2];
        let expected =
            domains.map(|domain| Location::Domain(topology.domains()[domain].cpus().into()));
        assert_eq!(in_domains(&topology, 3, domains.len()), expected);
    }
}
