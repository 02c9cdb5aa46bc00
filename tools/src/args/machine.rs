//! The machine, and where threads go on it.

use std::path::Path;

use anyhow::{Context, Result};
use numaq::{CpuId, PinOrder, Topology};
use numaq_platform::machines::Profile;
use serde::Serialize;

use super::profile::{machines, profile};
use crate::numbers::{self, Span};
use crate::output::Usage;
use crate::{kind, text};

#[derive(Clone, Copy, clap::Args, Serialize)]
pub struct Domains {
    /// Make each L3 cache a domain.
    #[arg(long)]
    pub l3: bool,
}

impl Domains {
    pub fn of(self, topology: Topology) -> Topology {
        if self.l3 { topology.split_by_l3() } else { topology }
    }

    /// Those of a model, or else of this machine.
    pub fn on(self, model: Option<&Profile>) -> Result<Topology> {
        Ok(self.of(model.map_or_else(Topology::discover, |model| Ok(model.topology()))?))
    }
}

#[derive(clap::Args, Serialize)]
pub struct Machine {
    /// An hwloc XML file, a synthetic string such as "pack:2 node:1 core:8 pu:2", a .toml profile,
    /// or haswell, intel-4s, amd-4s, epyc-milan-2s, ice-lake-2s or graviton3 [default: this machine].
    #[arg(long)]
    topology: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    domains: Domains,
}

impl Machine {
    pub fn load(&self) -> Result<Topology> {
        Ok(self.domains.of(match self.topology.as_deref() {
            None => Topology::discover()?,
            Some(name)
                if Profile::named(name).is_some() || name.to_lowercase().ends_with(".toml") =>
            {
                profile(name)?.topology()
            }
            Some(file)
                if Path::new(file).exists() || file.contains('/') || file.ends_with(".xml") =>
            {
                from_xml(Path::new(file))?
            }
            Some(synthetic) => Topology::from_synthetic(synthetic).with_context(|| {
                Usage(format!("--topology {synthetic:?} is not a file, nor one of {}", machines()))
            })?,
        }))
    }
}

fn from_xml(path: &Path) -> Result<Topology> {
    Topology::from_xml(path).map_err(|error| {
        let text = path.is_file().then(|| text::read_to_string(path).ok()).flatten();
        match text.filter(|text| !text.contains("<topology")).and_then(|text| kind::kind(&text)) {
            Some(kind) => anyhow::anyhow!("{} is no hwloc topology; it is {kind}", path.display()),
            None => error.into(),
        }
    })
}

pub fn parse_pin_order(text: &str) -> Result<PinOrder, String> {
    Ok(match text {
        "compact" => PinOrder::Compact,
        "scatter" => PinOrder::Scatter,
        "smt-first" => PinOrder::SmtFirst,
        list => {
            let spans = list.split(',').map(numbers::span(numbers::count(0..=u32::MAX.into())));
            let spans: Vec<_> = spans
                .collect::<Result<_, _>>()
                .or(Err("use compact, scatter, smt-first, or CPUs such as 0-3,8"))?;
            PinOrder::Explicit(Span::values(&spans).into_iter().map(CpuId).collect())
        }
    })
}
