//! The public API with millions of items, for which it is optimised.
//!
//! Each pair of key and value types then takes seconds to compile, so a test that any would do for uses
//! `(u64, u64)`.
#![cfg(not(loom))]

mod at_home;
#[cfg(feature = "observe")]
mod bounded_work;
#[path = "../common/mod.rs"]
mod common;
mod memory;
mod structures;
mod threads;

#[cfg(feature = "hwloc")]
use self::common::machine;
use self::common::{PRESETS, queue, scramble, sorted};
