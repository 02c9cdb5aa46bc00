//! Saved points. Files must open for ever, so names are plain strings, unknown fields are ignored,
//! and any field that is added needs a default.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use clap::ValueEnum;
use numaq::counters::{Reading, Report};
use numaq::{Cpu, Topology};
use numaq_platform::Capabilities;
use numaq_platform::machines::{HostFacts, Profile};
use serde::{Deserialize, Serialize};

use super::Pin;
use crate::measure::Spread;
use crate::measure::marks::Marks;
use crate::output::{self, name_of, one_decimal};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    #[default]
    Measured,
    Modelled,
}

impl Source {
    pub fn name(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Modelled => "modelled",
        }
    }
}

/// The points from one machine.
#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    pub source: Source,
    pub machine: Machine,
    /// Whether each L3 cache was made a domain.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub by_l3: bool,
    /// The tool's version, target and optimisation.
    pub build: String,
    /// How many points there would be had it not been interrupted.
    pub planned: usize,
    /// Why a counter is missing from some points, by its name.
    #[serde(default)]
    pub unavailable: BTreeMap<String, String>,
    /// Where the hardware counters' events come from, and what they leave out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub caveats: Vec<String>,
    pub points: Vec<Point>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Machine {
    pub name: String,
    pub description: String,
    pub sockets: usize,
    pub domains: usize,
    pub cores: usize,
    pub cpus: usize,
    /// The kernel, and whether memory can be bound. Empty for a model.
    #[serde(default)]
    pub system: String,
    /// For each pinning order, where it first takes another socket or an SMT sibling.
    #[serde(default)]
    pub boundaries: BTreeMap<String, Vec<Boundary>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Boundary {
    /// The threads that come before it.
    pub after: usize,
    pub label: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Point {
    pub queue: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factor: Option<f64>,
    pub workload: String,
    /// Without one, every thread pops and pushes in turn.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scenario: Option<String>,
    /// The mean nanoseconds of work between a pop and a push.
    #[serde(default)]
    pub work_ns: u64,
    /// Whether the model took CPUs away now and then.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub interrupts: bool,
    pub size: usize,
    pub pin: String,
    pub placement: String,
    pub threads: usize,
    pub mops: Spread,
    /// The mean time that a pop and a push spend inside the queue. Only early files lack it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queue_ns: Option<f64>,
    /// Only early files lack it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mean_rank_error: Option<f64>,
    /// The share of the items that were popped in the domain that pushed them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_home: Option<f64>,
    /// For each operation. One that could not be read is absent.
    #[serde(default)]
    pub counters: BTreeMap<String, f64>,
    /// For those counters that have any.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub marks: BTreeMap<String, Marks>,
}

/// The headings of [`Point::figures`].
pub const FIGURES: [&str; 6] =
    ["Mops/s", "min", "max", "ns in the queue", "% at home", "mean rank error"];

/// Such as `paper c=4`.
pub fn label(queue: &str, factor: Option<f64>) -> String {
    factor.map_or(queue.into(), |factor| format!("{queue} c={factor}"))
}

/// Such as `hold, 1000 ns of work`.
pub fn job(name: &str, work_ns: u64, interrupts: bool) -> String {
    let work = if work_ns > 0 { format!(", {work_ns} ns of work") } else { String::new() };
    format!("{name}{work}{}", if interrupts { ", interrupts" } else { "" })
}

impl Point {
    pub fn label(&self) -> String {
        label(&self.queue, self.factor)
    }

    /// The scenario, or else the workload, and what else the threads had to do.
    pub fn job(&self) -> String {
        job(self.scenario.as_ref().unwrap_or(&self.workload), self.work_ns, self.interrupts)
    }

    pub fn figures(&self) -> [String; 6] {
        let Spread { median, min, max } = self.mops;
        let at_home = self.at_home.map(|share| 100.0 * share);
        [Some(median), Some(min), Some(max), self.queue_ns, at_home, self.mean_rank_error]
            .map(one_decimal)
    }
}

impl Run {
    /// An empty run on `host`, which is this machine or part of it.
    pub fn measured(name: &str, host: &Topology) -> Self {
        let facts = HostFacts::read(host.cpus()[0].id);
        let processor = facts.processor.unwrap_or("an unnamed processor".into());
        let mut run = Self::new(Source::Measured, name, host);
        run.machine.description = format!("{} × {processor}", run.machine.sockets);
        let kernel = facts.kernel.unwrap_or("unknown".into());
        let binding = Capabilities::probe(host).binding;
        run.machine.system = format!("kernel {kernel}; memory binding {binding}");
        run
    }

    /// `topology` is the profile's, with its domains split or not.
    pub fn modelled(profile: &Profile, topology: &Topology) -> Self {
        let mut run = Self::new(Source::Modelled, &profile.name, topology);
        run.machine.description.clone_from(&profile.description);
        run
    }

    fn new(source: Source, name: &str, topology: &Topology) -> Self {
        let cpus = topology.cpus();
        let count = |part: fn(&Cpu) -> usize| cpus.iter().map(part).collect::<BTreeSet<_>>().len();
        let of_pin = |&pin: &Pin| (name_of(&pin), boundaries(&pin.assign(topology, cpus.len())));
        let machine = Machine {
            name: name.into(),
            description: String::new(),
            sockets: count(|cpu| cpu.package),
            domains: topology.domains().len(),
            cores: count(|cpu| cpu.core),
            cpus: cpus.len(),
            system: String::new(),
            boundaries: Pin::value_variants().iter().map(of_pin).collect(),
        };
        let build = format!(
            "numaq {}, {} {}, {}",
            env!("CARGO_PKG_VERSION"),
            std::env::consts::ARCH,
            std::env::consts::OS,
            if cfg!(debug_assertions) { "debug build (slow)" } else { "release build" }
        );
        Self {
            source,
            machine,
            by_l3: false,
            build,
            planned: 0,
            unavailable: BTreeMap::new(),
            caveats: Vec::new(),
            points: Vec::new(),
        }
    }

    /// Adds a measured point, with all that was `counted` for it.
    pub fn add(&mut self, mut point: Point, counted: &Report) {
        for (name, reading) in counted.iter() {
            if let Reading::Unavailable { reason } = reading {
                self.unavailable.entry(name.into()).or_insert_with(|| reason.clone());
            }
            point.counters.extend(reading.per_op().map(|per_op| (name.into(), per_op)));
            point.marks.extend(Marks::of(reading).map(|marks| (name.into(), marks)));
        }
        if self.caveats.is_empty() {
            self.caveats.clone_from(&counted.caveats);
        }
        self.points.push(point);
    }

    /// The worst marks of each counter that has any, and then the caveats.
    pub fn counter_notes(&self) -> Vec<String> {
        let names = BTreeSet::from_iter(self.points.iter().flat_map(|point| point.marks.keys()));
        let worst = |name: &String| {
            Marks::after(
                name,
                self.points.iter().filter_map(|point| point.marks.get(name).cloned()),
            )
        };
        let marked = Vec::from_iter(names.into_iter().map(worst)).join(", ");
        let marked = (!marked.is_empty()).then(|| format!("Counters at their worst: {marked}."));
        marked.into_iter().chain(self.caveats.iter().cloned()).collect()
    }

    /// Such as `modelled: 2 × Intel Xeon E5-2697 v3`.
    pub fn provenance(&self) -> String {
        format!("{}: {}", self.source.name(), self.machine.description)
    }
}

/// Where `order` first takes another socket, or a second thread of some core.
pub fn boundaries(order: &[Cpu]) -> Vec<Boundary> {
    let (mut sockets, mut cores, mut smt) = (BTreeSet::new(), BTreeSet::new(), false);
    let mut found = Vec::new();
    for (after, cpu) in order.iter().enumerate() {
        if sockets.insert(cpu.package) && after > 0 {
            found.push(Boundary { after, label: format!("socket {}", sockets.len()) });
        }
        if !cores.insert(cpu.core) && !std::mem::replace(&mut smt, true) {
            found.push(Boundary { after, label: "SMT".into() });
        }
    }
    found
}

/// One row for each point, and one column for each counter.
pub fn to_csv(runs: &[Run]) -> Result<String> {
    let points = || runs.iter().flat_map(|run| run.points.iter().map(move |point| (run, point)));
    let counters = points().flat_map(|(run, p)| p.counters.keys().chain(run.unavailable.keys()));
    let counters: BTreeSet<&String> = counters.collect();
    let columns: Vec<_> = counters.iter().map(|name| format!("per_op_{name}")).collect();
    let fixed = "machine,source,queue,factor,workload,size,pin,placement,threads,mops,min,max";
    let last =
        ["mean_rank_error", "scenario", "work_ns", "interrupts", "queue_ns", "marks", "at_home"];
    let columns = columns.iter().map(String::as_str).chain(last);
    let header: Vec<_> = fixed.split(',').chain(columns).collect();
    let row = |(run, point): (&Run, &Point)| {
        let Point { queue, factor, workload, size, pin, placement, threads, mops, .. } =
            point.clone();
        let (machine, source) = (run.machine.name.clone(), run.source.name().into());
        let factor = factor.map(|factor| factor.to_string()).unwrap_or_default();
        let mut row = vec![machine, source, queue, factor, workload, size.to_string()];
        row.extend([pin, placement, threads.to_string()]);
        row.extend([mops.median, mops.min, mops.max].map(|mops| format!("{mops:.3}")));
        let count = |&name: &&String| point.counters.get(name).map(|count| format!("{count:.6}"));
        row.extend(counters.iter().map(|name| count(name).unwrap_or("unavailable".into())));
        let figure =
            |figure: Option<f64>| figure.map_or("unavailable".into(), |f| format!("{f:.3}"));
        row.extend([figure(point.mean_rank_error), point.scenario.clone().unwrap_or_default()]);
        row.extend([
            point.work_ns.to_string(),
            point.interrupts.to_string(),
            figure(point.queue_ns),
        ]);
        let marks = point.marks.iter().map(|(name, marks)| format!("{name}: {marks}"));
        row.extend([Vec::from_iter(marks).join("; "), figure(point.at_home)]);
        row
    };
    output::to_csv(&header, points().map(row))
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json, to_value};

    use super::*;

    #[test]
    fn marks_and_caveats_reach_the_saved_results_the_csv_and_the_page() {
        let point = json!({
            "queue": "balanced", "workload": "hold", "size": 1, "pin": "compact",
            "placement": "local", "threads": 1, "mops": {"median": 1, "min": 1, "max": 1},
        });
        let mut run = Run::measured("host", &Topology::discover().unwrap());
        for share in [0.5, 0.25] {
            let remote = json!({
                "per_op": 2, "total": 2, "fraction_counted": share, "node_wide": true,
                "marks": ["loads only"],
            });
            let counted = json!({
                "operations": 1, "hardware": {"remote_accesses": remote}, "software": {},
                "caveats": ["Mind the errata."],
            });
            run.add(from_value(point.clone()).unwrap(), &from_value(counted).unwrap());
        }
        let saved: [Run; 1] = from_value(to_value([run]).unwrap()).unwrap();
        let csv = to_csv(&saved).unwrap();
        assert!(csv.contains("remote_accesses: 50% counted, loads only, whole node"), "{csv}");
        let page = crate::sweep::draw::page(&saved);
        assert!(page.contains(">remote accesses (25% counted, loads only, whole node)<"));
        assert!(page.contains("remote_accesses (25% counted") && page.contains("Mind the errata."));
    }
}
