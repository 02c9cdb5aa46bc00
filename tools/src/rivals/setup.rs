//! What a queue is built for.

use numaq::{PinOrder, Placement, Topology};

use super::tuning::Tuning;
use crate::item::ItemSize;

/// How to build a queue. Rivals use what applies to them.
#[derive(Clone, Debug)]
pub struct Setup {
    pub threads: usize,
    pub topology: Topology,
    /// The order in which a replay gives CPUs, and so domains, to its threads.
    pub pin: PinOrder,
    pub placement: Placement,
    pub capacity: usize,
    pub prefault: bool,
    pub seed: u64,
    pub item: ItemSize,
    pub tuning: Tuning,
}

impl Setup {
    pub fn new(threads: usize, topology: Topology) -> Self {
        Self {
            threads,
            topology,
            pin: PinOrder::Scatter,
            placement: Placement::Local,
            capacity: 0,
            prefault: false,
            seed: 1,
            item: ItemSize::U32,
            tuning: Tuning::default(),
        }
    }
}
