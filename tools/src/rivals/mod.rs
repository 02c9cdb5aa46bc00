//! Every queue that the tool can measure, numaq's own included, behind one interface.

pub mod binary;
mod heaps;
pub mod libraries;
mod ours;
mod probe;
pub mod skiplist;
mod tuning;
mod veb;

use anyhow::{Result, bail};
use clap::ValueEnum;
use numaq::{ByOrd, PinOrder, Placement, Preset, Stats, Topology};
use serde::{Deserialize, Serialize};

pub use self::probe::Probe;
pub use self::tuning::{Tuning, parse_kernel};
pub(crate) use self::tuning::{configured, tuned};
use crate::item::{Item, ItemSize, Small, Ticket, Wide, WideKey};
use crate::output::{Usage, name_of};
use crate::workload::Keys;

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

/// Which thread wants a port, and how it wants to reach the queue.
#[derive(Clone, Copy)]
pub struct Seat {
    pub thread: usize,
    pub access: Access,
}

/// Only numaq's queues tell these apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// A handle that follows the calling thread.
    Handle,
    /// A handle in this domain.
    HandleIn(usize),
    /// The queue's own methods.
    Direct,
}

pub trait Queue: Sync {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_>;

    /// numaq's own counts.
    fn stats(&self) -> Option<Stats> {
        None
    }

    /// The same for each domain's slots. It is empty for a queue that keeps none.
    fn domain_stats(&self) -> Vec<Stats> {
        Vec::new()
    }
}

/// One thread's way into a [`Queue`]. The loops live here so that each is compiled for its queue,
/// and no timed operation pays for a virtual call.
pub trait Port {
    fn push(&mut self, key: u32, tag: u32) -> Result<()>;
    /// `None` if the queue, or the part of it that this thread may use, is empty.
    fn pop(&mut self) -> Option<(u32, u32)>;

    /// Pushes, and says whether the queue kept the item. Only a set may not.
    fn offer(&mut self, key: u32, tag: u32) -> Result<bool> {
        self.push(key, tag).map(|()| true)
    }

    /// Pushes `count` prefill keys.
    fn fill(&mut self, keys: &mut Keys, count: usize) -> Result<()> {
        (0..count).try_for_each(|tag| self.push(keys.first(), tag as u32))
    }

    /// Pops and pushes `count` times, and says how many pops found an item.
    fn alternate(&mut self, keys: &mut Keys, count: usize) -> Result<usize> {
        let mut found = 0;
        for _ in 0..count {
            if let Some((key, tag)) = self.pop() {
                found += 1;
                self.push(keys.after(key), tag)?;
            }
        }
        Ok(found)
    }

    /// Pushes `count` successors of `popped`.
    fn produce(&mut self, keys: &mut Keys, popped: u32, count: usize) -> Result<()> {
        (0..count).try_for_each(|tag| self.push(keys.after(popped), tag as u32))
    }

    /// Pops up to `most` items, and gives their number and the last key.
    fn consume(&mut self, most: usize) -> (usize, u32) {
        let items = std::iter::from_fn(|| std::hint::black_box(self.pop())).take(most);
        items.fold((0, 0), |(count, _), (key, _)| (count + 1, key))
    }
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

    pub fn build(self, setup: &Setup) -> Result<Box<dyn Queue>> {
        if !self.takes(setup.item) {
            let advice = match self.takes(ItemSize::U64) {
                true => format!(
                    "does not take {} keys; choose a preset or locked-heap",
                    name_of(&setup.item)
                ),
                false => "takes only 32-bit keys; drop --item".into(),
            };
            bail!(Usage(format!("{} {advice}", name_of(&self))));
        }
        match setup.item {
            ItemSize::U32 => self.build_for::<Small>(setup),
            ItemSize::U64 => self.build_for::<(u64, [u64; 1])>(setup),
            ItemSize::Large => self.build_for::<(u64, [u64; 8])>(setup),
            ItemSize::Pair => self.build_wide::<(u64, u64)>(setup),
            ItemSize::Name => self.build_wide::<[u8; 32]>(setup),
            ItemSize::ByOrd => self.build_wide::<ByOrd<Ticket>>(setup),
        }
    }

    fn build_wide<K: WideKey>(self, setup: &Setup) -> Result<Box<dyn Queue>> {
        match self.preset() {
            Some(preset) => ours::boxed::<Wide<K>>(ours::builder(preset, setup)),
            None => Ok(Box::new(heaps::LockedHeap::<Wide<K>>::new(setup.capacity, setup.prefault))),
        }
    }

    fn build_for<I: Item>(self, setup: &Setup) -> Result<Box<dyn Queue>> {
        let preset = |preset| ours::builder(preset, setup);
        Ok(match self {
            Self::Balanced => ours::boxed::<I>(preset(Preset::Balanced))?,
            Self::Throughput => ours::boxed::<I>(preset(Preset::Throughput))?,
            Self::Adaptive => ours::boxed::<I>(preset(Preset::Adaptive))?,
            Self::Exact => ours::boxed::<I>(preset(Preset::Exact))?,
            Self::Paper => ours::boxed::<I>(preset(Preset::Paper))?,
            Self::OneChoice => ours::boxed::<I>(preset(Preset::Paper).choices(1))?,
            Self::BinaryHeaps => Box::new(binary::BinaryHeaps::<()>::new(setup)),
            Self::Veb => ours::boxed::<Small>(
                ours::builder(Preset::Paper, setup).sequential(veb::VanEmdeBoas::default),
            )?,
            Self::Private => Box::new(ours::Private::<I>::new(setup)?),
            Self::KarpZhang => Box::new(heaps::KarpZhang::<I>::new(setup)),
            Self::LockedHeap => {
                Box::new(heaps::LockedHeap::<I>::new(setup.capacity, setup.prefault))
            }
            Self::Skipmap => Box::new(libraries::Skipmap::<I>::new()),
            Self::Milkpq => Box::new(libraries::Milk::<I>::new(setup)),
            Self::Lotan => {
                libraries::boxed::<I, _>(skiplist::LotanShavit::<_, _>::new(setup.threads))
            }
            Self::Linden => {
                libraries::boxed::<I, _>(skiplist::LindenJonsson::<_, _>::new(setup.threads))
            }
            Self::Spraylist => {
                libraries::boxed::<I, _>(skiplist::SprayList::<_, _>::new(setup.threads))
            }
            Self::Spraylist2014 => {
                libraries::boxed::<I, _>(skiplist::SprayList2014::<_, _>::new(setup.threads))
            }
        })
    }
}
