//! What a cursor remembers under the balanced policy. Nothing here touches shared memory.

mod home;
mod looks;
mod occupancy;
mod run;
mod visits;

pub use self::home::HomeSlots;
pub use self::looks::Looks;
pub use self::occupancy::Occupancy;
pub use self::run::Run;
pub use self::visits::Visits;
