//! The settings of numaq's own queues.

use std::sync::Once;

use anyhow::{Result, bail};
use numaq::{Kernel, Preset};
use serde::{Serialize, Serializer};

use super::QueueName;
use crate::numbers;
use crate::output::{Usage, name_of, progress};

const SLOTS_AS_NEEDED: &str = "warning: balanced, throughput and adaptive make a slot only for each handle, \
                               so a --factor above 1 seldom changes them; it is meant for paper";

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::Args, Serialize)]
#[command(next_help_heading = "Settings of numaq's queues")]
pub struct Tuning {
    /// Slots for each thread, the paper's c.
    #[arg(long)]
    pub factor: Option<f64>,
    /// Slots that a pop compares.
    #[arg(long, value_parser = numbers::items(0))]
    pub choices: Option<usize>,
    /// Pops for which a thread keeps its choice.
    #[arg(long, value_parser = numbers::count::<usize>(0..=u64::MAX))]
    pub stickiness: Option<usize>,
    /// The instruction set: portable, avx2, avx512 or neon [default: the fastest].
    #[arg(long, value_parser = parse_kernel)]
    #[serde(serialize_with = "name_kernel")]
    pub kernel: Option<Kernel>,
}

impl Tuning {
    pub const NONE: Self = Self { factor: None, choices: None, stickiness: None, kernel: None };

    /// The part of it that changes this `queue`.
    pub fn of(self, queue: QueueName) -> Self {
        match queue {
            QueueName::Exact | QueueName::Private => Self { kernel: self.kernel, ..Self::NONE },
            QueueName::OneChoice => Self { choices: None, ..self },
            _ if queue.is_ours() => self,
            _ => Self::NONE,
        }
    }

    fn flags(self) -> impl Iterator<Item = &'static str> {
        let flags = [
            self.factor.map(|_| "--factor"),
            self.choices.map(|_| "--choices"),
            self.stickiness.map(|_| "--stickiness"),
            self.kernel.map(|_| "--kernel"),
        ];
        flags.into_iter().flatten()
    }

    /// Refuses a setting that none of the `queues` has.
    pub fn check(self, queues: &[QueueName]) -> Result<()> {
        let used = Vec::from_iter(queues.iter().flat_map(|&queue| self.of(queue).flags()));
        if let Some(flag) = self.flags().find(|flag| !used.contains(flag)) {
            let names = Vec::from_iter(queues.iter().map(name_of)).join(" or ");
            bail!(Usage(format!(
                "{flag} does not change {names}; drop it, or choose another --queue"
            )));
        }
        let grows = |queue: &QueueName| {
            queue.preset().is_some_and(|p| p != Preset::Paper && p != Preset::Exact)
        };
        if self.factor.is_some_and(|factor| factor > 1.0) && queues.iter().any(grows) {
            static WARNED: Once = Once::new();
            WARNED.call_once(|| progress(SLOTS_AS_NEEDED));
        }
        Ok(())
    }
}

/// Gives a [`Tuning`] to a builder, of the library or of its copy for the model.
macro_rules! tuned {
    ($builder:expr, $tuning:expr) => {{
        let (mut builder, tuning) = ($builder, $tuning);
        if let Some(factor) = tuning.factor {
            builder = builder.factor(factor);
        }
        if let Some(choices) = tuning.choices {
            builder = builder.choices(choices);
        }
        if let Some(stickiness) = tuning.stickiness {
            builder = builder.stickiness(stickiness);
        }
        builder
    }};
}
pub(crate) use tuned;

/// The same with all of a setup but its kernel.
macro_rules! configured {
    ($builder:expr, $setup:expr, $tuning:expr) => {
        $crate::rivals::tuned!($builder, $tuning)
            .threads($setup.threads)
            .topology($setup.topology.clone())
            .placement($setup.placement)
            .capacity($setup.capacity)
            .prefault($setup.prefault)
            .seed($setup.seed)
    };
}
pub(crate) use configured;

impl Tuning {
    pub fn apply<K: numaq::Key, V: Send>(
        self,
        builder: numaq::Builder<K, V>,
    ) -> numaq::Builder<K, V> {
        self.kernel.into_iter().fold(tuned!(builder, self), numaq::Builder::kernel)
    }
}

pub fn parse_kernel(name: &str) -> Result<Kernel, String> {
    let kernels = [Kernel::Portable, Kernel::Avx2, Kernel::Avx512, Kernel::Neon];
    let kernel = kernels.into_iter().find(|kernel| kernel.to_string() == name);
    kernel.ok_or("use portable, avx2, avx512 or neon".into())
}

fn name_kernel<S: Serializer>(kernel: &Option<Kernel>, serializer: S) -> Result<S::Ok, S::Error> {
    kernel.map(|kernel| kernel.to_string()).serialize(serializer)
}
