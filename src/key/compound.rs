//! Keys that are made of other keys.

use std::cmp::{Ordering, Reverse};

use super::{Digest, Keys, Sealed};

impl<K: Sealed> Sealed for Reverse<K> {
    const SUMMARY_BITS: u32 = K::SUMMARY_BITS;
    const EXACT_SUMMARY: bool = K::EXACT_SUMMARY;
    const EXACT_INSIDE: bool = K::EXACT_INSIDE;
    const FOREIGN: bool = K::FOREIGN;
    const PLAIN: bool = K::PLAIN;

    #[inline]
    fn summarized(&self) -> u64 {
        (u64::MAX >> (64 - K::SUMMARY_BITS)) - self.0.summarized()
    }

    #[inline]
    fn full_order(&self, other: &Self) -> Ordering {
        other.0.full_order(&self.0)
    }

    #[inline]
    fn sorts_before(&self, other: &Self) -> bool {
        other.0.sorts_before(&self.0)
    }

    #[inline]
    fn tell_apart<'a>(keys: impl Keys<'a, Self>, digest: &mut Digest) -> bool
    where
        Self: 'a,
    {
        digest.is_reversed ^= true;
        let goes_on = K::tell_apart(keys.map(|key| &key.0), digest);
        digest.is_reversed ^= true;
        goes_on
    }
}

impl<K: Sealed> Sealed for Option<K> {
    const SUMMARY_BITS: u32 = if K::SUMMARY_BITS < 64 { K::SUMMARY_BITS + 1 } else { 64 };
    const EXACT_SUMMARY: bool = K::EXACT_SUMMARY && K::SUMMARY_BITS < 64;
    const FOREIGN: bool = K::FOREIGN;
    const PLAIN: bool = K::PLAIN;

    #[inline]
    fn summarized(&self) -> u64 {
        self.as_ref().map_or(0, |key| key.summarized().saturating_add(1))
    }

    #[inline]
    fn full_order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Some(key), Some(other)) => key.full_order(other),
            _ => self.is_some().cmp(&other.is_some()),
        }
    }
}

/// The shape of the summary of a tuple or an array, built up field by field.
#[derive(Clone, Copy)]
struct Packing {
    bits: u32,
    exact: bool,
}

impl Packing {
    const EMPTY: Self = Self { bits: 0, exact: true };

    /// Appends as many of `K`'s leading bits as fit. Nothing may follow an inexact field, as it
    /// would decide between keys that the field has already ordered.
    const fn then<K: Sealed>(self) -> Self {
        let wanted = self.bits + K::SUMMARY_BITS;
        match (self.exact, wanted <= 64) {
            (false, _) => self,
            (true, true) => Self { bits: wanted, exact: K::EXACT_SUMMARY },
            (true, false) => Self { bits: 64, exact: false },
        }
    }

    /// The shape of `count` fields of one type. The 65th can no longer change it.
    const fn repeated<K: Sealed>(count: usize) -> Self {
        match count {
            0 => Self { bits: 1, exact: true },
            1 => Self::EMPTY.then::<K>(),
            2..=65 => Self::repeated::<K>(count - 1).then::<K>(),
            _ => Self::repeated::<K>(65),
        }
    }

    #[inline]
    fn append<K: Sealed>(&mut self, summary: u64, field: &K) -> u64 {
        let before = std::mem::replace(self, self.then::<K>());
        match self.bits - before.bits {
            0 => summary,
            taken => summary.unbounded_shl(taken) | field.summarized() >> (K::SUMMARY_BITS - taken),
        }
    }
}

impl<K: Sealed, const N: usize> Sealed for [K; N] {
    const SUMMARY_BITS: u32 = Packing::repeated::<K>(N).bits;
    const EXACT_SUMMARY: bool = Packing::repeated::<K>(N).exact;
    const FOREIGN: bool = K::FOREIGN;
    const PLAIN: bool = K::PLAIN;

    #[inline]
    fn summarized(&self) -> u64 {
        let mut packing = Packing::EMPTY;
        let leading = self.iter().take(Self::SUMMARY_BITS.div_ceil(K::SUMMARY_BITS) as usize);
        leading.fold(0, |summary, field| packing.append(summary, field))
    }

    #[inline]
    fn full_order(&self, other: &Self) -> Ordering {
        if K::EXACT_SUMMARY {
            let words = |index| packed(self, index).cmp(&packed(other, index));
            return (0..words_in::<K>(N))
                .map(words)
                .find(|order| order.is_ne())
                .unwrap_or(Ordering::Equal);
        }
        let mut orders = self.iter().zip(other).map(|(field, other)| field.full_order(other));
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    #[inline]
    fn sorts_before(&self, other: &Self) -> bool {
        if !K::EXACT_SUMMARY {
            return self.full_order(other).is_lt();
        }
        // The last two words take no branch, so a short key takes none at all.
        let leading = words_in::<K>(N).saturating_sub(2);
        let two_words =
            |key, index| u128::from(packed(key, index)) << 64 | u128::from(packed(key, index + 1));
        for index in 0..leading {
            if packed(self, index) != packed(other, index) {
                return packed(self, index) < packed(other, index);
            }
        }
        two_words(self, leading) < two_words(other, leading)
    }

    #[inline]
    fn tell_apart<'a>(keys: impl Keys<'a, Self>, digest: &mut Digest) -> bool
    where
        Self: 'a,
    {
        if K::EXACT_SUMMARY {
            let column = |index| keys.clone().map(move |key| packed(key, index));
            (0..words_in::<K>(N)).all(|index| digest.append_exact(column(index)))
        } else {
            (0..N).all(|index| K::tell_apart(keys.clone().map(move |key| &key[index]), digest))
        }
    }
}

/// How many words it takes to hold so many `fields`, none of which spans two.
const fn words_in<K: Sealed>(fields: usize) -> usize {
    fields.div_ceil((64 / K::SUMMARY_BITS) as usize)
}

/// One of those words, or 0 past the last.
#[inline(always)]
fn packed<K: Sealed, const N: usize>(fields: &[K; N], index: usize) -> u64 {
    let per_word = (64 / K::SUMMARY_BITS) as usize;
    let rest = fields.get(index * per_word..).unwrap_or_default();
    // This is the form that compiles to one load.
    if let (8, Some(bytes)) = (per_word, rest.first_chunk::<8>()) {
        return u64::from_be_bytes(std::array::from_fn(|place| bytes[place].summarized() as u8));
    }
    let field = |place| rest.get(place).map_or(0, K::summarized);
    (0..per_word).fold(0u64, |word, place| word.unbounded_shl(K::SUMMARY_BITS) | field(place))
}

/// A key that may fit in 128 bits, where two of them compare without a branch.
trait Wide {
    /// Whether [`Self::joined`] has the whole key.
    const FITS: bool;

    /// The fields' summaries, one after the other.
    fn joined(&self) -> u128;
}

macro_rules! tuple_keys {
    ($(($($type:ident $index:tt),*))*) => {$(
        impl<$($type: Sealed),*> Wide for ($($type,)*) {
            const FITS: bool = $($type::EXACT_SUMMARY &&)* 0 $(+ $type::SUMMARY_BITS)* <= 128;

            #[inline]
            fn joined(&self) -> u128 {
                let mut joined = 0;
                $(joined = joined << $type::SUMMARY_BITS | u128::from(self.$index.summarized());)*
                joined
            }
        }

        impl<$($type: Sealed),*> Sealed for ($($type,)*) {
            const SUMMARY_BITS: u32 = Packing::EMPTY$(.then::<$type>())*.bits;
            const EXACT_SUMMARY: bool = Packing::EMPTY$(.then::<$type>())*.exact;
            const FOREIGN: bool = $($type::FOREIGN)||*;
            const PLAIN: bool = $($type::PLAIN)&&*;

            #[inline]
            fn summarized(&self) -> u64 {
                let (mut packing, mut summary) = (Packing::EMPTY, 0);
                $(summary = packing.append(summary, &self.$index);)*
                summary
            }

            #[inline]
            fn full_order(&self, other: &Self) -> Ordering {
                Ordering::Equal$(.then_with(|| self.$index.full_order(&other.$index)))*
            }

            #[inline]
            fn sorts_before(&self, other: &Self) -> bool {
                if Self::EXACT_SUMMARY {
                    self.summarized() < other.summarized()
                } else if Self::FITS {
                    self.joined() < other.joined()
                } else {
                    self.full_order(other).is_lt()
                }
            }

            #[inline]
            fn tell_apart<'a>(keys: impl Keys<'a, Self>, digest: &mut Digest) -> bool
            where
                Self: 'a,
            {
                $($type::tell_apart(keys.clone().map(|key| &key.$index), digest))&&*
            }
        }
    )*};
}

tuple_keys! { (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) }
