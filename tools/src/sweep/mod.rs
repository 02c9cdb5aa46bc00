//! Speed and order over a grid of settings, measured or modelled: what `sweep` and `reproduce` share.

pub mod advice;
mod axes;
pub mod compare;
mod csv;
pub mod draw;
pub mod grid;
pub mod page;
mod point;
pub mod results;
mod setting;

use anyhow::Result;

pub use self::axes::{Contender, Memory, Pin, describe_cpus};
pub use self::csv::to_csv;
pub use self::point::{FIGURES, Point, job, label};
pub use self::setting::{Method, Setting, Simulation, left_of};

/// The most simulations or replays at once. Each can take some hundred megabytes.
const MAX_WORKERS: usize = 16;

/// The threads on which simulations and replays run.
pub fn workers() -> Result<rayon::ThreadPool> {
    let cpus = std::thread::available_parallelism().map_or(1, usize::from);
    Ok(rayon::ThreadPoolBuilder::new().num_threads(cpus.min(MAX_WORKERS)).build()?)
}
