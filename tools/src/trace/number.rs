//! A cell's value. It is finer than a float, which cannot tell one nanosecond of a date from the next.

use std::ops::Sub;

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

/// The decimals that are kept exactly, of any number below 10^20.
const DECIMALS: i32 = 18;
const ONE: i128 = 10i128.pow(DECIMALS as u32);

/// The nearest float, and what that leaves out. Neither is NaN.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Number(f64, f64);

/// The sign between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

/// The ways to write a time. A column may not mix them, as they count from different zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Time {
    Zoned,
    Local,
    /// Hours, minutes and seconds.
    Clock,
}

impl Number {
    pub const ZERO: Self = Self(0.0, 0.0);

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// Reads a number that may have an exponent, and signs between its thousands.
    pub fn parse(cell: &str, mark: Mark) -> Option<Self> {
        if cell.bytes().all(|byte| byte.is_ascii_digit()) {
            return Self::plain(cell);
        }
        let (sign, rest) = match cell.strip_prefix(['-', '−']) {
            Some(rest) => ("-", rest),
            None => ("+", cell.strip_prefix('+').unwrap_or(cell)),
        };
        let (mark, other) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
        let (whole, fraction) = rest.split_once(mark).map_or((rest, None), |(w, f)| (w, Some(f)));
        let between_thousands = [other, ' ', '\u{a0}', '\u{202f}', '\'', '’', '_'];
        let groups = Vec::from_iter(whole.split(between_thousands));
        let is_first = |group: &str| (1..=3).contains(&group.len()) && !group.starts_with('0');
        let is_later = |group: &&str| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit());
        if groups.len() > 1 && !(is_first(groups[0]) && groups[1..].iter().all(is_later)) {
            return None;
        }
        let point = if fraction.is_some() { "." } else { "" };
        Self::plain(&[&[sign][..], &groups, &[point, fraction.unwrap_or("")]].concat().concat())
    }

    /// Reads what Rust takes for a float.
    fn plain(text: &str) -> Option<Self> {
        let nearest = text.parse().ok().filter(|float: &f64| !float.is_nan())?;
        let exact = || {
            let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
            let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
            let shift = i64::from(exponent.parse::<i32>().ok()?) + i64::from(DECIMALS);
            let shift = shift - fraction.len() as i64;
            let digits: i128 = [whole, fraction].concat().parse().ok()?;
            let scale = 10i128.checked_pow(shift.unsigned_abs().try_into().ok()?)?;
            if shift < 0 { Some(digits / scale) } else { digits.checked_mul(scale) }
        };
        Some(Self::new(nearest, exact()))
    }

    /// `exact` is in units of the last of the [`DECIMALS`].
    fn new(nearest: f64, exact: Option<i128>) -> Self {
        let rest = |exact: i128| {
            let whole = (nearest.trunc() as i128).checked_mul(ONE)?;
            Some((exact - whole - (nearest.fract() * ONE as f64) as i128) as f64 / ONE as f64)
        };
        // Adding 0 makes -0 the same as 0.
        Self(nearest + 0.0, exact.and_then(rest).unwrap_or(0.0))
    }

    /// Reads an ISO date with or without a time and a zone, or `HH:MM:SS`, as seconds.
    pub fn parse_time(cell: &str) -> Option<(Self, Time)> {
        let (time, kind) = match cell.as_bytes() {
            [_, _, _, _, b'-' | b'/', ..] => date(cell)?,
            _ => (clock(cell)?, Time::Clock),
        };
        let exact = time.as_nanos().checked_mul(ONE / 1_000_000_000)?;
        Some((Self::new(exact as f64 / ONE as f64, Some(exact)), kind))
    }
}

fn date(cell: &str) -> Option<(SignedDuration, Time)> {
    let cell =
        cell.replacen('/', "-", 2).replace(" UTC", "Z").replace(" +", "+").replace(" -", "-");
    if let Ok(moment) = cell.parse::<Timestamp>() {
        return Some((moment.as_duration(), Time::Zoned));
    }
    let local = cell.parse::<DateTime>().ok()?;
    Some((Offset::UTC.to_timestamp(local).ok()?.as_duration(), Time::Local))
}

/// The hours may go beyond a day.
fn clock(cell: &str) -> Option<SignedDuration> {
    let is_whole = cell.starts_with(|c: char| c.is_ascii_digit()) && cell.split(':').count() == 3;
    let (hours, rest) = cell.split_once(':').filter(|_| is_whole)?;
    let rest: jiff::civil::Time = format!("00:{rest}").parse().ok()?;
    let hours = SignedDuration::from_hours(hours.parse::<u32>().ok()?.into());
    Some(hours + rest.duration_since(jiff::civil::Time::midnight()))
}

impl Sub for Number {
    type Output = f64;

    fn sub(self, other: Self) -> f64 {
        (self.0 - other.0) + (self.1 - other.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn point(cell: &str) -> Number {
        Number::parse(cell, Mark::Point).unwrap_or_else(|| panic!("{cell}"))
    }

    #[test]
    fn one_value_is_the_same_however_it_is_spelt() {
        for cell in ["-1,234.1", "−1 234.10", "-1'234.1", "-1.2341E+3", "-12341e-1"] {
            assert_eq!(point(cell), point("-1234.1"), "{cell}");
        }
        assert_eq!(Number::parse("-1.234,1", Mark::Comma), Some(point("-1234.1")));
        assert_eq!(point("-0.0"), Number::ZERO);
        for cell in ["", "-", "nan", "1,5", "0,123", "1 2", "1.2.3", "--1", "12ms", "5%", "0x10"] {
            assert_eq!(Number::parse(cell, Mark::Point), None, "{cell}");
        }
    }

    #[test]
    fn numbers_keep_their_order_beyond_a_floats_digits() {
        let rising = "-inf -1e300 -1 0 1e-300 2e-300 1700000000.000000001 1700000000.000000002 \
                      18446744073709551614 18446744073709551615 1e300 inf";
        let numbers = Vec::from_iter(rising.split_whitespace().map(point));
        assert!(numbers.is_sorted_by(|a, b| a < b), "{numbers:?}");
        assert!((numbers[7] - numbers[6] - 1e-9).abs() < 1e-17);
    }

    #[test]
    fn times_count_seconds() {
        let seconds = |cell| Number::parse_time(cell).map(|(n, kind)| (n - Number::ZERO, kind));
        for cell in ["1970-01-02T00:00:01.5Z", "1970-01-02 01:00:01,5 +0100"] {
            assert_eq!(seconds(cell), Some((86_401.5, Time::Zoned)), "{cell}");
        }
        assert_eq!(seconds("1970/01/02"), Some((86_400.0, Time::Local)));
        assert_eq!(seconds("25:01:02.25"), Some((90_062.25, Time::Clock)));
        for cell in ["01/02/2024", "2024-02-30", "12:30", "1:99:00", "2024-1"] {
            assert_eq!(seconds(cell), None, "{cell}");
        }
    }
}
