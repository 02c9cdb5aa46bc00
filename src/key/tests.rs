use std::fmt::Debug;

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
    }
}

fn check_ord<K: Sealed + Debug + Ord + Clone>(a: K, b: K) {
    check(Reverse(a.clone()), Reverse(b.clone()), b.cmp(&a));
    check(a.clone(), b.clone(), a.cmp(&b));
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
            ($($type:ty)*) => { $(check_ord(a as $type, b as $type);)* };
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
        let instant = |n: i128| {
            let offset = span(n.saturating_abs());
            if n < 0 { EPOCH.checked_sub(offset) } else { EPOCH.checked_add(offset) }.unwrap_or(*EPOCH)
        };
        check_ord(instant(a), instant(b));
    }

    #[test]
    fn tuples(a in [wide(), wide(), wide()], b in [wide(), wide(), wide()]) {
        let each = |make: &dyn Fn([i128; 3]) -> _| (make(a), make(b));
        let (x, y) = each(&|[p, q, r]| (p < 0, q as i16, Reverse(r as u32), q as u64));
        check_ord(x, y);
        check_ord((x.0, x.1, x.2), (y.0, y.1, y.2));
        check_ord((x.3, x.1), (y.3, y.1));
        check_ord(((x.0, a[2]), x.1), ((y.0, b[2]), y.1));
    }

    #[test]
    fn text(a in "[ab\0]{0,10}", b in "[ab\0]{0,10}", c: char, d: char) {
        check_ord((c, a.clone()), (d, b.clone()));
        check_ord(a, b);
    }
}
