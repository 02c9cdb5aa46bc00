//! The queue. [`everyday`] has its main methods, and [`operations`] has the work behind them.
//!
//! Only this folder sees its fields. [`support`] has what it offers to the code that is built on it.

// The API's page shows methods in the order of their modules.
mod everyday;

pub mod builder;
pub mod collect;
pub mod error;
pub mod handle;
pub mod implicit;
mod maintenance;
pub mod operations;
mod peeking;
pub mod preset;
mod removing;
mod state;
pub mod stats;
mod support;
mod worst;

pub use self::state::MultiQueue;
