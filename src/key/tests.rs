use std::borrow::Cow;
use std::cmp::Reverse;
use std::fmt::Debug;
use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use proptest::prelude::*;

use super::*;

/// Holds both orders of a pair to the contract of [`Sealed`].
fn check<K: Sealed + Debug>(a: K, b: K, expected: Ordering) {
    for (a, b, expected) in [(&a, &b, expected), (&b, &a, expected.reverse())] {
        assert_eq!(a.full_order(b), expected, "{a:?} {b:?}");
        assert_eq!(a.sorts_before(b), expected.is_lt(), "{a:?} {b:?}");
        assert_eq!(a.summarized().unbounded_shr(K::SUMMARY_BITS), 0, "{a:?}");
        let by_summary = a.summarized().cmp(&b.summarized());
        assert!(by_summary == expected || !K::EXACT_SUMMARY && by_summary.is_eq(), "{a:?} {b:?}");
        let is_saturated = [0, u64::MAX].contains(&a.summarized());
        assert!(by_summary == expected || !K::EXACT_INSIDE || is_saturated, "{a:?} {b:?}");
        let mut digest = Digest::new(2);
        let (is_whole, words) = (K::tell_apart([a, b].into_iter(), &mut digest), digest.words);
        assert!(!is_whole || words[0].cmp(&words[1]) == expected, "{a:?} {b:?}");
        assert!(words[0] == words[1] || words[0].cmp(&words[1]) == expected, "{a:?} {b:?}");
    }
}

fn check_ord<K: Sealed + Debug + Ord + Clone>(a: K, b: K) {
    check(Reverse(a.clone()), Reverse(b.clone()), b.cmp(&a));
    check(a.clone(), b.clone(), a.cmp(&b));
    check(Some(a.clone()), Some(b.clone()), a.cmp(&b));
    check(None, Some(a), Ordering::Less);
}

/// Values of every magnitude and both signs, with the extremes and many repeats.
fn wide() -> impl Strategy<Value = i128> {
    let scaled = (any::<i128>(), 0..128u32).prop_map(|(bits, shift)| bits >> shift);
    prop_oneof![scaled, -2..2i128, Just(i128::MIN), Just(i128::MAX)]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn integers(a in wide(), b in wide()) {
        macro_rules! each {
            ($($type:ty)*) => {$(
                check_ord(a as $type, b as $type);
                check_ord(NonZero::new(a as $type), NonZero::new(b as $type));
            )*};
        }
        each!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
    }

    #[test]
    fn floats(a in prop::num::f64::ANY, b in prop::num::f64::ANY) {
        check(a, b, a.total_cmp(&b));
        check(a as f32, b as f32, (a as f32).total_cmp(&(b as f32)));
    }

    #[test]
    fn times(a in wide(), b in wide()) {
        let span = |n: i128| Duration::new((n >> 30) as u64, n as u32 % 1_000_000_000);
        check_ord(span(a), span(b));
        macro_rules! around {
            ($zero:expr, $fallback:path) => {
                let zero = $zero;
                let [a, b] = [a, b].map(|n| {
                    let offset = span(n.saturating_abs());
                    if n < 0 { zero.checked_sub(offset) } else { zero.checked_add(offset) }.unwrap_or(zero)
                });
                check_ord(a, b);
                check_ord((1u8, a), (1, b));
                assert!($fallback(a.min(b)) <= $fallback(a.max(b)));
            };
        }
        around!(Instant::now(), time::since_first_use);
        around!(UNIX_EPOCH, time::since_1970);
    }

    #[test]
    fn arrays(a in [wide(), wide(), wide()], b in [wide(), wide(), wide()]) {
        macro_rules! each {
            ($($type:ty)*) => { $(check_ord(a.map(|n| n as $type), b.map(|n| n as $type));)* };
        }
        each!(u8 i16 u32 i64 i128);
        check_ord(([0u8; 0], a[0] as u64), ([], b[0] as u64));
        let name = |n: [i128; 3]| std::array::from_fn::<_, 27, _>(|i| (n[i / 9] >> (i % 9)) as u8 & 1);
        check_ord(name(a), name(b));
        check_ord(name([a[0], a[1], a[2]]), name([a[0], a[1], b[2]]));
        let last = |n: i128| std::array::from_fn::<_, 70, _>(|i| i >= 62 && n >> (i - 62) & 1 == 1);
        check_ord(last(a[0]), last(b[0]));
    }

    #[test]
    fn tuples(a in [wide(), wide(), wide()], b in [wide(), wide(), wide()]) {
        let each = |make: &dyn Fn([i128; 3]) -> _| (make(a), make(b));
        let (x, y) = each(&|[p, q, r]| (p < 0, q as i16, Reverse(r as u32), q as u64));
        check_ord(x, y);
        check_ord((x.0, x.1, x.2), (y.0, y.1, y.2));
        check_ord((x.3, x.1), (y.3, y.1));
        check_ord((a[0] as i64, x.3), (b[0] as i64, y.3));
        check_ord((a[0] as i64, x.3, x.0), (b[0] as i64, y.3, y.0));
        check_ord((Some(x.0), ByOrd(x.1), x.2), (Some(y.0), ByOrd(y.1), y.2));
        check_ord((a[2], x.3), (a[2], y.3));
        check_ord((ByOrd(x.1), x.3), (ByOrd(y.1), y.3));
        check_ord(((x.0, a[2]), x.1), ((y.0, b[2]), y.1));
    }

    #[test]
    fn text(a in "[ab\0]{0,10}", b in "[ab\0]{0,10}", c: char, d: char) {
        check_ord((c, a.clone()), (d, b.clone()));
        check_ord((a.as_bytes(), c), (b.as_bytes(), d));
        check_ord([b"same at first", a.as_bytes()].concat(), [b"same at first", b.as_bytes()].concat());
        macro_rules! each {
            ($a:expr, $b:expr => $($type:ty),*) => { $(check_ord(<$type>::from($a), <$type>::from($b));)* };
        }
        each!(a.as_str(), b.as_str() => String, &str, Box<str>, Arc<str>, Cow<str>);
        each!(a.as_bytes(), b.as_bytes() => Vec<u8>, &[u8], Box<[u8]>, Arc<[u8]>, Cow<[u8]>);
    }
}

#[test]
fn summaries_tell_neighbours_apart() {
    let (now, tick) = (Instant::now(), Duration::from_micros(1));
    assert!(summary_of(&now) < summary_of(&(now + tick)));
    assert!(summary_of(&(7u8, now)) < summary_of(&(7u8, now + tick)));
    let today = std::time::SystemTime::now();
    assert!(summary_of(&today) < summary_of(&(today + tick)));
    assert_eq!(summary_of(&"ab"), 0x6162 << 48);
    assert_eq!(summary_of(b"abcdefghi"), summary_of(&"abcdefgh"));
}

#[test]
fn plain_keys_are_told_apart_whichever_of_their_bits_differ() {
    fn is_told_apart<K: Sealed>(keys: [K; 3]) -> bool {
        let mut digest = Digest::new(3);
        K::tell_apart(keys.iter(), &mut digest);
        digest.words[0] < digest.words[1] && digest.words[1] < digest.words[2]
    }
    let (now, numbers) = (Instant::now(), [1u8, 2, 3]);
    assert!(is_told_apart(numbers.map(|n| (7u64, u64::from(n)))));
    assert!(is_told_apart(numbers.map(|n| (7u8, now, Reverse(-i64::from(n))))));
    assert!(is_told_apart(numbers.map(|n| (n / 2, u64::from(n)))));
    assert!(is_told_apart(numbers.map(|n| (u64::from(n / 3) << 40, Reverse(9 - u64::from(n))))));
    assert!(is_told_apart(numbers.map(|n| u128::MAX << 9 | u128::from(n))));
    assert!(is_told_apart(numbers.map(|n| i128::MIN + i128::from(n))));
    assert!(is_told_apart(
        numbers.map(|n| std::array::from_fn::<_, 21, _>(|i| n * (i / 20) as u8))
    ));
    assert!(is_told_apart(
        numbers.map(|n| format!("a long prefix that all share/{n}").into_bytes())
    ));
}

/// This stops compiling if a key of ours overlaps what users may implement.
#[test]
fn users_may_summarize_pointers_to_their_own_types() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    struct Own(u64);
    impl Summarize for &Own {
        fn summary(&self) -> u64 {
            self.0
        }
    }
    impl Summarize for Box<Own> {
        fn summary(&self) -> u64 {
            self.0
        }
    }
    check_ord(&Own(1), &Own(2));
    check_ord(Box::new(Own(1)), Box::new(Own(2)));
}
