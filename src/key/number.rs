//! Numbers as keys.

use std::cmp::Ordering;
use std::num::NonZero;

use super::{Digest, Sealed, wide_keys};

macro_rules! exact_keys {
    ($($type:ty: $bits:expr, |$key:ident| $summary:expr;)*) => {$(
        impl Sealed for $type {
            const SUMMARY_BITS: u32 = $bits;
            const EXACT_SUMMARY: bool = true;

            #[inline]
            fn summarized(&self) -> u64 {
                let $key = *self;
                $summary as u64
            }
        }
    )*};
}

exact_keys! {
    bool: 1, |key| key;
    char: 21, |key| key;
    u8: 8, |key| key;
    u16: 16, |key| key;
    u32: 32, |key| key;
    u64: 64, |key| key;
    usize: usize::BITS, |key| key;
    i8: 8, |key| key.abs_diff(i8::MIN);
    i16: 16, |key| key.abs_diff(i16::MIN);
    i32: 32, |key| key.abs_diff(i32::MIN);
    i64: 64, |key| key.abs_diff(i64::MIN);
    isize: usize::BITS, |key| key.abs_diff(isize::MIN);
    // Negative floats order by falling magnitude, so all their bits flip; the others' sign does.
    f32: 32, |key| key.to_bits() ^ if key.is_sign_negative() { u32::MAX } else { 1 << 31 };
    f64: 64, |key| key.to_bits() ^ if key.is_sign_negative() { u64::MAX } else { 1 << 63 };
}

wide_keys! {
    plain: true, exact_inside: false;
    u128: |key| magnitude(*key), |keys, digest| halves(keys.copied(), digest);
    i128: |key| signed(*key < 0, magnitude(key.unsigned_abs()) >> 1),
        |keys, digest| halves(keys.map(|key| key.abs_diff(i128::MIN)), digest);
}

#[inline]
fn halves(numbers: impl Iterator<Item = u128> + Clone, digest: &mut Digest) -> bool {
    digest.append_exact(numbers.clone().map(|all| (all >> 64) as u64))
        && digest.append_exact(numbers.map(|all| all as u64))
}

/// An exponent and 57 leading bits, which tells apart small counters and wide hashes alike.
#[inline]
fn magnitude(number: u128) -> u64 {
    let dropped = (128 - number.leading_zeros()).saturating_sub(57);
    u64::from(dropped) << 57 | (number >> dropped) as u64
}

/// The summary of a number with this sign, whose size has the summary `size`.
#[inline]
pub fn signed(negative: bool, size: u64) -> u64 {
    const ZERO: u64 = 1 << 63;
    if negative { ZERO.saturating_sub(size) } else { ZERO.saturating_add(size) }
}

macro_rules! non_zero_keys {
    ($($type:ty)*) => {$(
        impl Sealed for NonZero<$type> {
            const SUMMARY_BITS: u32 = <$type>::SUMMARY_BITS;
            const EXACT_SUMMARY: bool = <$type>::EXACT_SUMMARY;
            const PLAIN: bool = true;

            #[inline]
            fn summarized(&self) -> u64 {
                self.get().summarized()
            }

            #[inline]
            fn full_order(&self, other: &Self) -> Ordering {
                self.cmp(other)
            }
        }
    )*};
}

non_zero_keys!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
