//! Every queue that the tool can measure, numaq's own included, behind one interface.

pub mod binary;
mod heaps;
pub mod libraries;
mod name;
mod ours;
mod port;
mod probe;
mod setup;
pub mod skiplist;
mod tuning;
mod veb;

use anyhow::{Result, bail};
use numaq::{ByOrd, Preset};

pub use self::name::QueueName;
pub use self::port::{Access, Port, Queue, Seat};
pub use self::probe::Probe;
pub use self::setup::Setup;
pub use self::tuning::{Tuning, parse_kernel};
pub(crate) use self::tuning::{configured, tuned};
use crate::item::{Item, ItemSize, Small, Ticket, Wide, WideKey};
use crate::output::{Usage, name_of};

impl QueueName {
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
