//! A saved run. Files must open for ever, so names are plain strings, unknown fields are ignored,
//! and any field that is added needs a default.

use std::collections::{BTreeMap, BTreeSet};

use clap::ValueEnum;
use numaq::counters::{Reading, Report};
use numaq::{Cpu, Topology};
use numaq_platform::Capabilities;
use numaq_platform::machines::{HostFacts, Profile};
use serde::{Deserialize, Serialize};

use super::axes::Pin;
use super::point::Point;
use crate::measure::marks::Marks;
use crate::output::name_of;
use crate::saved::Record;
use crate::trace::Summary;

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
    #[serde(flatten)]
    pub record: Record,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trace: Option<Summary>,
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

#[derive(Clone, PartialEq, Serialize, Deserialize)]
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

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Boundary {
    /// The threads that come before it.
    pub after: usize,
    pub label: String,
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
            record: Record::default(),
            trace: None,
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

    /// An empty run like it, for a part that is to be [merged](Self::merge).
    pub fn without_points(&self) -> Self {
        Self { points: Vec::new(), ..self.clone() }
    }

    /// Adds the points of `part`. Each takes the place of an earlier one with the same axes.
    pub fn merge(&mut self, part: Self) {
        for point in part.points {
            let axes = point.axes();
            match self
                .points
                .iter_mut()
                .find(|old| old.threads == point.threads && old.axes() == axes)
            {
                Some(old) => *old = point,
                None => self.points.push(point),
            }
        }
        self.unavailable.extend(part.unavailable);
        if self.caveats.is_empty() {
            self.caveats = part.caveats;
        }
    }

    pub fn is_unfinished(&self) -> bool {
        self.points.len() < self.planned
    }

    pub fn is_disturbed(&self) -> bool {
        self.points.iter().any(|point| point.disturbed)
    }

    /// Whether its points could have come from the `other` run as well.
    pub fn is_plan_of(&self, other: &Self) -> bool {
        (self.source, self.planned, &self.build) == (other.source, other.planned, &other.build)
            && self.machine == other.machine
            && self.record.settings.are_like(&other.record.settings)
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

    /// What the run was made on and with, when and how.
    pub fn description(&self) -> Vec<String> {
        let Machine { sockets, domains, cores, cpus, system, .. } = &self.machine;
        let shape = format!("{sockets} socket(s), {domains} domain(s), {cores} cores, {cpus} CPUs");
        let provenance = self.provenance();
        let parts = [&provenance, &shape, system, &self.build].map(String::as_str).into_iter();
        let mut lines = vec![Vec::from_iter(parts.filter(|part| !part.is_empty())).join("; ")];
        lines.extend(self.record.line());
        lines.extend(self.trace.as_ref().map(Summary::to_string));
        if self.is_unfinished() {
            lines.push(format!("Unfinished: {} of {} points.", self.points.len(), self.planned));
        }
        lines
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
