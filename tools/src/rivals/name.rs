//! The queues that can be asked for, and what each of them can do.

use clap::ValueEnum;
use numaq::Preset;
use serde::{Deserialize, Serialize};

use crate::item::ItemSize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum QueueName {
    /// numaq's default preset.
    Balanced,
    /// numaq, with more relaxation.
    Throughput,
    /// numaq, exact until threads collide.
    Adaptive,
    /// numaq, as one strict queue.
    Exact,
    /// The paper's MultiQueue.
    Paper,
    /// The paper's MultiQueue, popping from one random slot.
    OneChoice,
    /// The paper's MultiQueue, with van Emde Boas trees for heaps.
    Veb,
    /// A MultiQueue of four binary heaps for each thread, as Gruber measured it.
    BinaryHeaps,
    /// Pushes to a random thread's heap, and pops from the thread's own.
    KarpZhang,
    /// A `BinaryHeap` behind parking_lot's mutex.
    #[value(alias = "mutex")]
    LockedHeap,
    /// crossbeam's `SkipMap`.
    Skipmap,
    /// The milkpq crate.
    Milkpq,
    /// Lotan and Shavit's skip list.
    Lotan,
    /// Lindén and Jonsson's skip list.
    Linden,
    /// The SprayList.
    Spraylist,
    /// The SprayList as the paper measured it: it drops equal keys, and never reuses memory.
    #[value(name = "spraylist-2014")]
    #[serde(rename = "spraylist-2014")]
    Spraylist2014,
    /// The ceiling: one exact numaq queue for each thread, with nothing shared.
    Private,
}

impl QueueName {
    /// Whether any thread can pop any item, as separate producers and consumers need.
    pub fn shares_all_items(self) -> bool {
        !matches!(self, Self::KarpZhang | Self::Private)
    }

    /// Whether it is built by numaq's builder.
    pub fn is_ours(self) -> bool {
        self.preset().is_some() || matches!(self, Self::OneChoice | Self::Veb | Self::Private)
    }

    /// Each key type compiles each queue again, so the wide ones get only the queues that users weigh.
    pub fn takes(self, item: ItemSize) -> bool {
        match item {
            ItemSize::U32 => true,
            ItemSize::U64 | ItemSize::Large => !matches!(self, Self::Veb | Self::BinaryHeaps),
            _ => self.preset().is_some() || self == Self::LockedHeap,
        }
    }

    /// The preset that it is, if it is one of numaq's as a user would build it.
    pub fn preset(self) -> Option<Preset> {
        Some(match self {
            Self::Balanced => Preset::Balanced,
            Self::Throughput => Preset::Throughput,
            Self::Adaptive => Preset::Adaptive,
            Self::Exact => Preset::Exact,
            Self::Paper => Preset::Paper,
            _ => return None,
        })
    }
}
