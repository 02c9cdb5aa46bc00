//! Which slot comes next. Every push and pop asks the [`Selector`] for a locked slot.
//!
//! There are three policies: [`paper`], [`exact`] and [`balanced`]. The [`gate`] says which one is in force.
//! Their decisions are pure functions in [`rules`], and their numbers stand in [`tuning`].
//!
//! Most of the rest is compiled again for each key and value, so it prefers plain loops to chains of
//! iterator adapters, which take several times as long to compile.

mod age;
mod attempt;
mod balanced;
mod calm;
mod cursor;
mod exact;
mod fallback;
mod gate;
mod layout;
mod notes;
mod paper;
mod rules;
mod selector;
#[cfg(all(test, not(loom)))]
mod tests;
mod tuning;

pub use self::attempt::Attempt;
pub use self::cursor::Cursor;
pub use self::exact::Exact;
pub use self::layout::Layout;
pub use self::notes::{Guard, Slot};
pub use self::selector::Selector;
pub use self::tuning::{MAX_CHOICES, MAX_STICKINESS, Tuning};
