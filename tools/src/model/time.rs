//! The unit of the model's clocks.

/// Virtual time, in picoseconds.
pub type Time = u64;

pub fn time_of(nanoseconds: f64) -> Time {
    (nanoseconds * 1e3).round() as Time
}
