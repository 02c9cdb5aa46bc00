//! The balanced policy: work stealing by priority.
//!
//! A cursor pushes to its *home* slot, and pops there in *runs*. Between two runs it *looks* at the signs of
//! other slots of its domain, and *steals* from one that has better items. Now and then it also *visits* the
//! other domains. `docs/architecture.md` says what each rule is for.
//!
//! Begin with [`push`] and [`pop`]. A pop that has to choose goes on to [`look`], [`steal`] and [`visit`].

mod alerts;
mod home;
mod lengthen;
mod look;
mod pop;
mod progress;
mod push;
mod search;
mod shared;
pub mod state;
mod steal;
#[cfg(all(test, not(loom)))]
mod tests;
mod visit;

pub use self::search::Search;
pub use self::shared::Balanced;
