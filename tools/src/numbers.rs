//! Numbers as people type them on a command line: `1e6`, `10k`, `1us` and `1-8`.

use std::ops::RangeInclusive;

use serde::{Serialize, Serializer};

/// Suffixes, each with its factor. Of two that end alike, the longer comes first.
type Units = &'static [(&'static str, f64)];

const COUNTS: Units = &[("k", 1e3), ("K", 1e3), ("M", 1e6), ("G", 1e9)];
/// In nanoseconds. The micro sign and the Greek letter look alike.
const TIMES: Units =
    &[("ns", 1.0), ("us", 1e3), ("µs", 1e3), ("μs", 1e3), ("ms", 1e6), ("s", 1e9), ("min", 6e10)];

/// The most values that one range may stand for.
const LONGEST_RANGE: u64 = 65_536;

/// What clap can take as a flag's parser.
pub trait Parser<T>: Fn(&str) -> Result<T, String> + Clone + Send + Sync + 'static {}
impl<T, F: Fn(&str) -> Result<T, String> + Clone + Send + Sync + 'static> Parser<T> for F {}

/// The value of `text` in multiples of `usual`, which is also the unit of a bare number.
fn read(text: &str, units: Units, usual: f64) -> Option<f64> {
    let text = text.trim().replace('_', "");
    let with_unit = |&(unit, factor): &(&str, f64)| Some((text.strip_suffix(unit)?, factor));
    let (digits, factor) = units.iter().find_map(with_unit).unwrap_or((&text, usual));
    let number: f64 = digits.trim_end().parse().ok()?;
    Some(if factor == usual { number } else { number * factor / usual })
}

/// `number` if it is whole, but for the error of a multiplication.
fn whole<T: TryFrom<u64>>(number: Option<f64>, range: &RangeInclusive<u64>) -> Option<T> {
    let number = number.filter(|&n| (0.0..1e19).contains(&n) && (n - n.round()).abs() < 1e-6)?;
    Some(number.round() as u64).filter(|number| range.contains(number))?.try_into().ok()
}

pub fn count<T: TryFrom<u64>>(range: RangeInclusive<u64>) -> impl Parser<T> {
    move |text: &str| {
        let count = match text.parse::<u64>() {
            // A seed can have more digits than a float holds.
            Ok(exact) if range.contains(&exact) => exact.try_into().ok(),
            _ => whole(read(text, COUNTS, 1.0), &range),
        };
        let (least, most) = (range.start(), range.end());
        count.ok_or_else(|| format!("use a whole number from {least} to {most}"))
    }
}

pub fn real(range: RangeInclusive<f64>) -> impl Parser<f64> {
    move |text: &str| {
        let number = read(text, COUNTS, 1.0).filter(|number| range.contains(number));
        number.ok_or_else(|| format!("use a number from {} to {}", range.start(), range.end()))
    }
}

fn time<T: TryFrom<u64>>(unit: (&'static str, f64), range: RangeInclusive<u64>) -> impl Parser<T> {
    move |text: &str| {
        whole(read(text, TIMES, unit.1), &range).ok_or_else(|| {
            let (least, most, unit) = (range.start(), range.end(), unit.0);
            format!("use {least} to {most} whole {unit}; a unit may follow, as in 1us or 20ms")
        })
    }
}

pub fn nanoseconds<T: TryFrom<u64>>(range: RangeInclusive<u64>) -> impl Parser<T> {
    time(("nanoseconds", 1.0), range)
}

pub fn milliseconds<T: TryFrom<u64>>(range: RangeInclusive<u64>) -> impl Parser<T> {
    time(("milliseconds", 1e6), range)
}

pub fn seconds(range: RangeInclusive<f64>) -> impl Parser<f64> {
    move |text: &str| {
        read(text, TIMES, 1e9).filter(|seconds| range.contains(seconds)).ok_or_else(|| {
            let (least, most) = (range.start(), range.end());
            format!("use {least} to {most} seconds; a unit may follow, as in 200ms")
        })
    }
}

pub fn threads() -> impl Parser<usize> {
    count(1..=65_536)
}

/// Items are numbered in 32 bits, and a run may have two such counts of them.
pub fn items(least: u64) -> impl Parser<usize> {
    count(least..=2_000_000_000)
}

/// Beside a millisecond of work, no queue's cost matters.
pub fn work() -> impl Parser<u64> {
    nanoseconds(0..=1_000_000)
}

pub fn seed() -> impl Parser<u64> {
    count(0..=u64::MAX)
}

/// One entry of a list: a value, or a range such as `1-8` of every whole number between two.
#[derive(Clone, Serialize)]
pub struct Span<T>(Vec<T>);

impl<T: Copy> Span<T> {
    pub fn values(spans: &[Self]) -> Vec<T> {
        spans.iter().flat_map(|span| &span.0).copied().collect()
    }
}

pub fn span<T>(one: impl Parser<T>) -> impl Parser<Span<T>> {
    move |text: &str| {
        let end = |text: &str| count::<u64>(0..=u64::MAX)(text).ok();
        match text.split_once('-').and_then(|(first, last)| end(first).zip(end(last))) {
            None => Ok(Span(vec![one(text)?])),
            Some((first, last)) if first <= last && last - first < LONGEST_RANGE => {
                let values = (first..=last).map(|value| one(&value.to_string()));
                Ok(Span(values.collect::<Result<_, _>>()?))
            }
            Some(_) => Err(format!("a range must rise, and have at most {LONGEST_RANGE} values")),
        }
    }
}

/// A value, with the text that it was typed as.
#[derive(Clone)]
pub struct Typed<T> {
    text: String,
    pub value: T,
}

pub fn typed<T>(parse: impl Parser<T>) -> impl Parser<Typed<T>> {
    move |text: &str| Ok(Typed { text: text.into(), value: parse(text)? })
}

impl<T> Serialize for Typed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_has_many_spellings_and_is_never_rounded() {
        for text in ["1100000", "1_100_000", "1.1e6", "1.1M", "1100k", " +1100000 "] {
            assert_eq!(items(0)(text), Ok(1_100_000), "{text}");
        }
        for text in ["", "1.5", "-1", "1e10", "nan", "inf", "1us", "1m", "1,000", "1-8"] {
            assert!(items(0)(text).is_err(), "{text}");
        }
        assert_eq!(seed()("18446744073709551615"), Ok(u64::MAX));
        assert!(seed()("18446744073709551616").is_err());
    }

    #[test]
    fn a_time_is_in_its_flags_unit_unless_it_names_another() {
        for text in ["1100", "1.1e3", "1100ns", "1.1us", "1.1 µs", "0.0011ms"] {
            assert_eq!(work()(text), Ok(1100), "{text}");
        }
        assert_eq!(milliseconds::<u32>(1..=9999)("1.5s"), Ok(1500));
        assert_eq!(["0.2", "200ms"].map(seconds(0.0..=1.0)), [Ok(0.2), Ok(0.2)]);
        assert!(work()("2ms").is_err() && work()("0.5").is_err() && work()("1h").is_err());
    }

    #[test]
    fn a_range_is_every_number_in_it() {
        let values = |text| span(threads())(text).map(|span| span.0);
        assert_eq!([values("2-5"), values("7")], [Ok(vec![2, 3, 4, 5]), Ok(vec![7])]);
        for text in ["5-2", "0-3", "1-", "-3", "1-2-3", "1-1e9"] {
            assert!(values(text).is_err(), "{text}");
        }
        assert_eq!(span(real(0.0..=9.0))("5e-1").unwrap().0, [0.5]);
    }
}
