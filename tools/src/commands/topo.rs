//! `numaq topo`: the machine as the queue sees it.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::Result;
use numaq::{Cpu, Topology};
use numaq_platform::{Capabilities, Capability};
use serde::Serialize;

use crate::args::Machine;
use crate::output::{self, Format, table};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    machine: Machine,
}

#[derive(Serialize)]
struct Report {
    this_machine: bool,
    domains: Vec<Domain>,
    /// Between domains, in their order. 10 is local.
    distances: Vec<Vec<u32>>,
    /// The cgroup's CPU time, in CPUs.
    cpu_quota: Option<f64>,
    /// Without the process's cgroup in sight, there may be a quota all the same.
    cpu_quota_known: bool,
    default_threads: usize,
    isolated_cpus: Vec<u32>,
    binding: Ability,
    pinning: Ability,
    counters: Ability,
    #[serde(skip)]
    topology: Topology,
}

#[derive(Serialize)]
struct Domain {
    node: u32,
    cpus: Vec<u32>,
}

#[derive(Serialize)]
struct Ability {
    available: bool,
    /// Includes the reason and the remedy, if it is not.
    status: String,
}

impl From<Capability> for Ability {
    fn from(capability: Capability) -> Self {
        Self { available: capability.is_available(), status: capability.to_string() }
    }
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let topology = args.machine.load()?;
    let capabilities = Capabilities::probe(&topology);
    let all = 0..topology.domains().len();
    let domain = |domain: &numaq::Domain| Domain {
        node: domain.node().0,
        cpus: domain.cpus().iter().map(|cpu| cpu.0).collect(),
    };
    let report = Report {
        this_machine: topology.is_this_system(),
        domains: topology.domains().iter().map(domain).collect(),
        distances: all
            .clone()
            .map(|a| all.clone().map(|b| topology.distance(a, b)).collect())
            .collect(),
        cpu_quota: topology.cpu_quota(),
        cpu_quota_known: topology.is_cpu_quota_known(),
        default_threads: topology.default_threads(),
        isolated_cpus: topology.isolated_cpus().iter().map(|cpu| cpu.0).collect(),
        binding: capabilities.binding.into(),
        pinning: capabilities.pinning.into(),
        counters: capabilities.counters.into(),
        topology,
    };
    output::report(&report, format)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cpus: Vec<&Cpu> = self.topology.cpus().iter().collect();
        writeln!(f, "machine: {}", describe(&cpus))?;
        let domains = group(&cpus, |cpu| cpu.domain);
        for (index, cpus) in &domains {
            let (branch, trunk) = lines(index + 1 == domains.len());
            writeln!(
                f,
                "{branch}domain {index}, node {}: {}",
                self.domains[*index].node,
                describe(cpus)
            )?;
            let caches = group(cpus, |cpu| (cpu.package, cpu.l3));
            for (rank, ((package, l3), cpus)) in caches.iter().enumerate() {
                let cache = l3.map_or("no L3".into(), |l3| format!("L3 {l3}"));
                let branch = lines(rank + 1 == caches.len()).0;
                writeln!(f, "{trunk}{branch}socket {package}, {cache}: {}", describe(cpus))?;
            }
        }
        let header = std::iter::once("distance".into()).chain(domains.keys().map(usize::to_string));
        let rows = self.distances.iter().enumerate().map(|(index, distances)| {
            std::iter::once(format!("domain {index}"))
                .chain(distances.iter().map(u32::to_string))
                .collect()
        });
        writeln!(f, "\n{}\n", table(1, header, rows))?;
        match self.cpu_quota {
            Some(cpus) => writeln!(f, "CPU quota:         {} CPUs", (cpus * 1e3).round() / 1e3)?,
            None if self.cpu_quota_known => writeln!(f, "CPU quota:         none")?,
            None => {
                writeln!(f, "CPU quota:         unknown: no mount shows this process's cgroup")?
            }
        }
        writeln!(f, "default threads:   {}", self.default_threads)?;
        if !self.isolated_cpus.is_empty() {
            writeln!(f, "isolated CPUs:     {}", list(&self.isolated_cpus))?;
        }
        writeln!(f, "memory binding:    {}", self.binding.status)?;
        writeln!(f, "thread pinning:    {}", self.pinning.status)?;
        write!(f, "hardware counters: {}", self.counters.status)
    }
}

/// What leads to a node of the tree, and what runs beside its children.
fn lines(is_last: bool) -> (&'static str, &'static str) {
    if is_last { ("└─ ", "   ") } else { ("├─ ", "│  ") }
}

fn group<'a, K: Ord>(cpus: &[&'a Cpu], key: impl Fn(&Cpu) -> K) -> BTreeMap<K, Vec<&'a Cpu>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    cpus.iter().for_each(|&cpu| groups.entry(key(cpu)).or_default().push(cpu));
    groups
}

/// Such as "2 cores, CPUs 0-1,8-9". The CPUs ascend.
fn describe(cpus: &[&Cpu]) -> String {
    let cores = group(cpus, |cpu| cpu.core).len();
    let plural = if cores == 1 { "" } else { "s" };
    let ids: Vec<u32> = cpus.iter().map(|cpu| cpu.id.0).collect();
    format!("{cores} core{plural}, CPUs {}", list(&ids))
}

/// Such as "0-1,8-9". The ids ascend.
fn list(ids: &[u32]) -> String {
    let runs = ids.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}
