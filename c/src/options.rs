//! The settings of a queue or a channel, in a struct that can grow.

use std::fmt::Arguments;
use std::mem::offset_of;
use std::slice;

use numaq::{BuildError, Builder, MultiQueue, Placement, Preset};

use crate::status::{Failure, Status};
use crate::{domain, heap};

/// NUMAQ_PRESET_BALANCED for a queue, and NUMAQ_PRESET_ADAPTIVE for a channel.
pub const NUMAQ_PRESET_DEFAULT: u32 = 0;
/// A pop passes over about two smaller keys, on average, for each thread at work.
pub const NUMAQ_PRESET_BALANCED: u32 = 1;
/// Faster with dozens of busy threads. A pop passes over about six keys for each.
pub const NUMAQ_PRESET_THROUGHPUT: u32 = 2;
/// Exact while threads seldom collide, and balanced while they do.
pub const NUMAQ_PRESET_ADAPTIVE: u32 = 3;
/// The exact order, behind one lock. Equal keys are first in, first out.
pub const NUMAQ_PRESET_EXACT: u32 = 4;
/// The MultiQueue of Rihani, Sanders and Dementiev as published, for comparison.
pub const NUMAQ_PRESET_PAPER: u32 = 5;

/// Each slot's memory is bound to the node of its own domain.
pub const NUMAQ_PLACEMENT_LOCAL: usize = 0;
/// No memory is bound, and no system call is made to bind it. Use it where a filter forbids those calls.
pub const NUMAQ_PLACEMENT_UNBOUND: usize = 1;

/// Settings for a queue or a channel. Zero the struct, set `size`, and then set what you need, as in
/// `numaq_options options = {.size = sizeof options, .capacity = 100000};`
///
/// Later releases may add fields at the end, and zero will always mean the default. An older
/// library gives NUMAQ_INVALID if a field that it does not know is set.
// It must never have padding: C leaves that unset, and a later field there would be misread.
#[repr(C)]
#[derive(Default)]
pub struct Options {
    /// sizeof(numaq_options).
    pub size: usize,
    /// The most threads that get a slot of their own; any more share. The default is one for each
    /// CPU that the process may use.
    pub threads: usize,
    /// Reserves address space for this many items. It is not a limit.
    pub capacity: usize,
    /// One of the NUMAQ_PRESET_ constants.
    pub preset: u32,
    /// If not 0, the capacity is touched at once, so that filling it takes no page fault.
    pub prefault: u32,
    /// One of the NUMAQ_PLACEMENT_ constants.
    pub placement: usize,
}

/// The size of the first release's options.
const LEAST_SIZE: usize = offset_of!(Options, prefault) + size_of::<u32>();
/// No release will have a larger struct, so a size above this was never set.
const MOST_SIZE: usize = 4096;

/// Checks the size that a caller gives for the struct `name`, which no release has had below `least`.
pub(crate) fn check_size(size: usize, least: usize, name: &str) -> Result<(), Failure> {
    if (least..=MOST_SIZE).contains(&size) {
        return Ok(());
    }
    Err(invalid(format_args!("invalid `size`: it is {size}, and must be sizeof({name})")))
}

impl Options {
    /// Copies options that may be of another release.
    ///
    /// # Safety
    /// `given` is null, or points to a `size` and has that many bytes.
    pub(crate) unsafe fn read(given: *const Self) -> Result<Self, Failure> {
        let mut options = Self::default();
        if given.is_null() {
            return Ok(options);
        }
        // SAFETY: the options of every release begin with their size.
        let size = unsafe { given.cast::<usize>().read() };
        check_size(size, LEAST_SIZE, "numaq_options")?;
        // SAFETY: the caller has that many bytes, and no release has padding among them.
        let bytes = unsafe { slice::from_raw_parts(given.cast::<u8>(), size) };
        let (known, unknown) = bytes.split_at(size.min(size_of::<Self>()));
        if unknown.iter().any(|&byte| byte != 0) {
            return Err(invalid(format_args!(
                "an option is set that this numaq does not know; zero the struct first, or use a \
                 newer library"
            )));
        }
        // SAFETY: `known` is no longer than `options`, whose fields are valid with any bits.
        unsafe { known.as_ptr().copy_to((&raw mut options).cast(), known.len()) };
        Ok(options)
    }

    /// Gives `build` a builder with these settings.
    pub(crate) fn build<T>(
        &self,
        build: impl FnOnce(Builder<u64, u64>) -> Result<T, BuildError>,
    ) -> Result<T, Failure> {
        let mut builder =
            MultiQueue::builder().capacity(self.capacity).prefault(self.prefault != 0);
        builder = builder.placement(self.placement()?);
        if let Some(preset) = self.preset()? {
            builder = builder.preset(preset);
        }
        if self.threads != 0 {
            builder = builder.threads(self.threads);
        }
        // The builder allocates the text for a bad setting.
        heap::check_margin()?;
        build(builder.topology(domain::topology()?.clone())).map_err(|error| match error {
            BuildError::Invalid { .. } => Failure::new(Status::NUMAQ_INVALID, error),
            BuildError::Memory(_) if self.capacity > 0 => {
                heap::refused_for(format_args!("a `capacity` of {} items", self.capacity))
            }
            BuildError::Memory(_) => heap::refused(),
            _ => Failure::new(Status::NUMAQ_SYSTEM, error),
        })
    }

    fn placement(&self) -> Result<Placement, Failure> {
        match self.placement {
            NUMAQ_PLACEMENT_LOCAL => Ok(Placement::Local),
            NUMAQ_PLACEMENT_UNBOUND => Ok(Placement::Unbound),
            other => Err(invalid(format_args!(
                "invalid `placement`: {other} is none of the NUMAQ_PLACEMENT_ constants"
            ))),
        }
    }

    fn preset(&self) -> Result<Option<Preset>, Failure> {
        match self.preset {
            NUMAQ_PRESET_DEFAULT => Ok(None),
            NUMAQ_PRESET_BALANCED => Ok(Some(Preset::Balanced)),
            NUMAQ_PRESET_THROUGHPUT => Ok(Some(Preset::Throughput)),
            NUMAQ_PRESET_ADAPTIVE => Ok(Some(Preset::Adaptive)),
            NUMAQ_PRESET_EXACT => Ok(Some(Preset::Exact)),
            NUMAQ_PRESET_PAPER => Ok(Some(Preset::Paper)),
            other => Err(invalid(format_args!(
                "invalid `preset`: {other} is none of the NUMAQ_PRESET_ constants"
            ))),
        }
    }
}

fn invalid(text: Arguments<'_>) -> Failure {
    Failure::new(Status::NUMAQ_INVALID, text)
}
