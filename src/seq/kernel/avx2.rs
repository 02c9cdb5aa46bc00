//! The kernels on 256-bit vectors.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::generic::{self, Isa, Lanes};
use super::{Order, SORT_WIDTH};

/// Made only inside functions that enable AVX2 and POPCNT.
#[derive(Clone, Copy)]
struct Avx2;

#[target_feature(enable = "avx2,popcnt")]
pub fn order(offsets: &[u64; SORT_WIDTH], len: usize, are_whole: bool) -> Order {
    generic::order(Avx2, offsets, len, are_whole)
}

impl Isa for Avx2 {
    #[inline(always)]
    fn sort(self, words: &mut [u32; SORT_WIDTH]) {
        type Vectors = [__m256i; 8];
        // SAFETY: both types are 256 bytes in which every bit pattern is valid.
        unsafe {
            let vectors = transmute::<[u32; SORT_WIDTH], Vectors>(*words);
            *words = transmute::<Vectors, [u32; SORT_WIDTH]>(generic::bitonic(self, vectors));
        }
    }
}

impl Lanes for Avx2 {
    type Vector = __m256i;

    #[inline(always)]
    fn min_max(self, a: __m256i, b: __m256i) -> (__m256i, __m256i) {
        // SAFETY: `self` proves the features.
        unsafe { (_mm256_min_epu32(a, b), _mm256_max_epu32(a, b)) }
    }

    #[inline(always)]
    fn swizzle(self, vector: __m256i, mask: usize) -> __m256i {
        // SAFETY: `self` proves the features.
        unsafe {
            let lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
            let sources = _mm256_xor_si256(lanes, _mm256_set1_epi32(mask as i32));
            _mm256_permutevar8x32_epi32(vector, sources)
        }
    }

    #[inline(always)]
    fn select(self, low: __m256i, high: __m256i, bit: usize) -> __m256i {
        // SAFETY: `self` proves the features.
        unsafe {
            match bit {
                1 => _mm256_blend_epi32::<0xAA>(low, high),
                2 => _mm256_blend_epi32::<0xCC>(low, high),
                _ => _mm256_blend_epi32::<0xF0>(low, high),
            }
        }
    }

    #[inline(always)]
    fn zip(self, a: __m256i, b: __m256i) -> [__m256i; 2] {
        // SAFETY: `self` proves the features.
        unsafe {
            let (low, high) = (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
            [
                _mm256_permute2x128_si256::<0x20>(low, high),
                _mm256_permute2x128_si256::<0x31>(low, high),
            ]
        }
    }
}
