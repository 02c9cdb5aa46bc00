//! The events that the kernel can be asked to count.

use super::counts::Zero;
use super::host::Host;

/// What `perf_event_open` is asked to count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Event {
    pub kind: Kind,
    pub config: u64,
    pub config1: u64,
}

/// The kernel's `perf_type_id`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Generic = 0,
    Software = 1,
    Cache = 3,
    Raw = 4,
}

impl Event {
    pub const CYCLES: Self = Self::new(Kind::Generic, 0);
    pub const INSTRUCTIONS: Self = Self::new(Kind::Generic, 1);
    pub const CACHE_MISSES: Self = Self::new(Kind::Generic, 3);
    pub const BRANCH_MISSES: Self = Self::new(Kind::Generic, 5);
    pub const L1_READ_MISSES: Self = Self::read_misses(0);
    pub const LAST_LEVEL_READ_MISSES: Self = Self::read_misses(2);
    pub const TLB_READ_MISSES: Self = Self::read_misses(3);
    pub const NODE_READ_MISSES: Self = Self::read_misses(6);
    pub const MIGRATIONS: Self = Self::new(Kind::Software, 4);

    const fn new(kind: Kind, config: u64) -> Self {
        Self { kind, config, config1: 0 }
    }

    /// The config is `cache | operation << 8 | result << 16`; a read is 0 and a miss is 1.
    const fn read_misses(cache: u64) -> Self {
        Self::new(Kind::Cache, cache | 1 << 16)
    }

    pub const fn raw(config: u64, config1: u64) -> Self {
        Self { kind: Kind::Raw, config, config1 }
    }

    /// What it means if the event has never counted anything.
    pub fn zero(self, host: &Host) -> Zero {
        // An Arm PMU takes the low 16 bits, and the kernel can list only the common events.
        let number = self.config & 0xFFFF;
        match self.kind {
            _ if self == Self::CYCLES || self == Self::INSTRUCTIONS => Zero::Dead,
            _ if host.listed_events.is_empty() => Zero::Doubtful,
            Kind::Raw if host.listed_events.contains(&number) => Zero::True,
            Kind::Raw if matches!(number, 0..0x40 | 0x4000..0x4040) => Zero::Dead,
            Kind::Raw => Zero::Doubtful,
            // The kernel refuses a generic event that is not on its list.
            _ => Zero::True,
        }
    }

    /// The event for each kind of core. A raw encoding means something to the main PMU only.
    pub fn per_pmu(self, host: &Host) -> Vec<Self> {
        if host.hybrid_pmus.is_empty() || self.kind == Kind::Raw {
            return vec![self];
        }
        let on = |&pmu| Self { config: self.config | u64::from(pmu) << 32, ..self };
        host.hybrid_pmus.iter().map(on).collect()
    }
}
