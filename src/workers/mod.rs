//! How a pool or an executor starts its threads.

pub mod pinning;

use std::borrow::Cow;
use std::thread;

use self::pinning::Pinning;

/// The settings that are the same for every worker.
#[derive(Clone, Debug)]
pub struct Threads {
    pub pinning: Pinning,
    /// It has no NUL.
    pub name: Cow<'static, str>,
    pub stack_size: Option<usize>,
}

impl Threads {
    pub const DEFAULT: Self =
        Self { pinning: Pinning::BySize, name: Cow::Borrowed("numaq"), stack_size: None };

    /// The thread of the worker with this `index`.
    pub fn thread(&self, index: usize) -> thread::Builder {
        let thread = thread::Builder::new().name(format!("{}-{index}", self.name));
        match self.stack_size {
            // The system refuses this too, but rounding a larger one up would overflow.
            Some(bytes) => thread.stack_size(bytes.min(isize::MAX as usize)),
            None => thread,
        }
    }
}
