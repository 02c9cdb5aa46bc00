//! A small clock for the waits.

use crate::host;

/// A time in microseconds. It wraps, which keeps a channel small.
pub type Micros = u32;

/// No time passes under loom, where a model must take the same steps at any speed.
pub fn now() -> Micros {
    if cfg!(loom) { 0 } else { host::now().as_micros() as Micros }
}

/// Whether so much `time` has passed between `then` and `now`. Another thread may have read the clock for
/// `then` a little later.
pub fn has_passed(time: Micros, then: Micros, now: Micros) -> bool {
    now.wrapping_sub(then) >= time && then.wrapping_sub(now) > time
}
