//! Spans and points of time as keys. Their summaries resolve nanoseconds for centuries.

use std::hash::{Hash, Hasher};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use numaq_platform::statics::StaticOnce;

use super::number::signed;
use super::wide_keys;

wide_keys! {
    plain: true, exact_inside: true;
    Duration: |key| nanos(*key);
    Instant: |key| Reading::of(key).summary().unwrap_or_else(|| since_first_use(*key));
    SystemTime: |key| Reading::of(key).summary().unwrap_or_else(|| since_1970(*key));
}

#[inline]
fn nanos(span: Duration) -> u64 {
    span.as_secs().saturating_mul(1_000_000_000).saturating_add(span.subsec_nanos().into())
}

pub fn since_first_use(time: Instant) -> u64 {
    static EPOCH: StaticOnce<Instant> = StaticOnce::new();
    let epoch = *EPOCH.get_or_init(Instant::now);
    match time.checked_duration_since(epoch) {
        Some(later) => signed(false, nanos(later)),
        None => signed(true, nanos(epoch - time)),
    }
}

pub fn since_1970(time: SystemTime) -> u64 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(later) => signed(false, nanos(later)),
        Err(earlier) => signed(true, nanos(earlier.duration())),
    }
}

/// What a point of time has told a hasher so far.
///
/// The standard library hides a clock's reading, and subtracting an epoch is a call that costs as
/// much as a whole push. But on Unix a point of time hashes its seconds and then its nanoseconds,
/// and that compiles to two loads. This is no promise of the standard library's, so anything else
/// that is hashed falls back to the subtraction, and a test holds both ways to `Ord`.
#[derive(Clone, Copy)]
enum Reading {
    Nothing,
    Seconds(i64),
    Whole(i64, u32),
    Unknown,
}

impl Reading {
    #[inline]
    fn of(time: &impl Hash) -> Self {
        let mut reading = Self::Nothing;
        time.hash(&mut reading);
        reading
    }

    /// 34 bits of seconds, which are 272 years on either side of the clock's zero, and 30 bits of
    /// nanoseconds.
    #[inline]
    fn summary(self) -> Option<u64> {
        let Self::Whole(seconds, nanos) = self else { return None };
        let biased = seconds.wrapping_add(1 << 33) as u64;
        Some(if biased < 1 << 34 {
            biased << 30 | u64::from(nanos)
        } else if seconds < 0 {
            0
        } else {
            u64::MAX
        })
    }
}

impl Hasher for Reading {
    #[inline]
    fn write_i64(&mut self, seconds: i64) {
        *self = match *self {
            Self::Nothing if cfg!(unix) => Self::Seconds(seconds),
            _ => Self::Unknown,
        };
    }

    #[inline]
    fn write_u32(&mut self, nanos: u32) {
        *self = match *self {
            Self::Seconds(seconds) => Self::Whole(seconds, nanos),
            _ => Self::Unknown,
        };
    }

    #[inline]
    fn write(&mut self, _: &[u8]) {
        *self = Self::Unknown;
    }

    fn finish(&self) -> u64 {
        self.summary().unwrap_or(0)
    }
}
