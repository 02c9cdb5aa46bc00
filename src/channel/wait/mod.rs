//! Waiting, by thread or by task, for a *unit* of a [`Supply`]: an item, say, or a free place.
//!
//! Each domain's waiters have a [`lobby`] of their own, whose [`state`] says how each of them counts.
//! [`serving`] decides whom to wake, and [`taking`] has the steps of one wait.
//!
//! It is compiled once for all channels: only [`Ranks`] and [`Waiter`] are generic.

mod caller;
mod line;
mod lobby;
mod ranks;
mod searchers;
mod serving;
mod state;
mod supply;
mod taking;
mod turns;
mod waiter;

pub use self::caller::{Caller, Kind, cooperate};
pub use self::line::Ticket;
pub use self::ranks::Ranks;
pub use self::searchers::{Micros, has_passed};
pub use self::supply::Supply;
pub use self::taking::{Claim, Grant};
pub use self::turns::Turns;
pub use self::waiter::Waiter;
