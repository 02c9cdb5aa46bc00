//! The policies' decisions. Each is a pure function of what a thread has seen, and has a table of cases as
//! its test. The code that reads signs, takes locks and moves items is elsewhere.

pub mod gate;
pub mod home;
pub mod look;
pub mod run;
pub mod steal;
#[cfg(all(test, not(loom)))]
mod tests;
pub mod visit;
