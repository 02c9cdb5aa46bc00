//! The values that some of a sweep's axes take.

use clap::ValueEnum;
use numaq::{Cpu, CpuId, PinOrder, Placement, Topology};
use serde::Serialize;

use super::point::label;
use crate::output::name_of;
use crate::rivals::{QueueName, Tuning};

/// A queue, and those of its settings that are not its usual ones.
#[derive(Clone, Copy, PartialEq)]
pub struct Contender {
    pub queue: QueueName,
    pub tuning: Tuning,
}

impl Contender {
    pub const fn usual(queue: QueueName) -> Self {
        Self { queue, tuning: Tuning::NONE }
    }

    /// Such as `paper c=4`.
    pub fn label(self) -> String {
        label(&name_of(&self.queue), self.tuning.factor)
    }

    /// The paper's queue, with so many slots for each thread.
    pub const fn paper(factor: f64) -> Self {
        Self { queue: QueueName::Paper, tuning: Tuning { factor: Some(factor), ..Tuning::NONE } }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pin {
    /// One thread a core, socket after socket; SMT siblings last.
    Compact,
    /// Round-robin over the domains.
    Scatter,
    /// Every hardware thread of a socket before the next socket.
    SmtFirst,
}

impl Pin {
    pub fn order(self) -> PinOrder {
        match self {
            Self::Compact => PinOrder::Compact,
            Self::Scatter => PinOrder::Scatter,
            Self::SmtFirst => PinOrder::SmtFirst,
        }
    }

    /// The CPU of each of `threads` threads.
    pub fn assign(self, topology: &Topology, threads: usize) -> Vec<Cpu> {
        let ids = self.order().assign(topology, threads).expect("only an explicit order can fail");
        describe_cpus(topology, &ids)
    }
}

/// Where each of `ids` is in the topology.
pub fn describe_cpus(topology: &Topology, ids: &[CpuId]) -> Vec<Cpu> {
    ids.iter().filter_map(|&id| topology.cpus().iter().find(|cpu| cpu.id == id).copied()).collect()
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Memory {
    /// Each slot on the node of its own domain.
    Local,
    /// Page by page over the nodes in use.
    Interleaved,
    /// Everything on the first thread's node.
    OneNode,
}

impl Memory {
    /// `first` is the first thread's CPU.
    pub fn placement(self, topology: &Topology, first: CpuId) -> Placement {
        match self {
            Self::Local => Placement::Local,
            Self::Interleaved => Placement::Interleaved,
            Self::OneNode => {
                Placement::Node(topology.domains()[topology.domain_of(first).unwrap_or(0)].node())
            }
        }
    }
}
