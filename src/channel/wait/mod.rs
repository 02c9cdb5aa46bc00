//! Waiting, by thread or by task, for a *unit* of a [`Supply`]: an item, say, or a free place.
//!
//! [`waiting`] has the steps of one wait, and [`notifying`] those of one wake-up. Both ask [`rules`] what to
//! do. Each domain's waiters have a [`lobby`], which is a [`line`](mod@line) behind a lock.
//!
//! It is compiled once for all channels: only [`Ranks`] and [`TaskWait`] are generic.

mod caller;
mod heap;
mod line;
mod lobby;
mod newcomer;
mod notifying;
mod ranks;
mod register;
mod request;
mod rules;
mod searchers;
mod spinning;
mod supply;
mod task;
mod waiters;
mod waiting;

pub use self::caller::{Caller, Kind, cooperate};
pub use self::ranks::{Ranks, Stored};
pub use self::register::Ticket;
pub use self::request::{Permit, Request};
pub use self::supply::Supply;
pub use self::task::TaskWait;
pub use self::waiters::Waiters;
