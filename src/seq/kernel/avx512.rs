//! The kernels on 512-bit vectors.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::generic::{self, Isa, Lanes};
use super::{Order, SORT_WIDTH};

/// Made only inside functions that enable AVX-512F, AVX-512BW and POPCNT.
#[derive(Clone, Copy)]
struct Avx512;

#[target_feature(enable = "avx512f,avx512bw,popcnt")]
pub fn order(offsets: &[u64; SORT_WIDTH], len: usize, are_whole: bool) -> Order {
    generic::order(Avx512, offsets, len, are_whole)
}

impl Isa for Avx512 {
    #[inline(always)]
    fn sort(self, words: &mut [u32; SORT_WIDTH]) {
        type Vectors = [__m512i; 4];
        // SAFETY: both types are 256 bytes in which every bit pattern is valid.
        unsafe {
            let vectors = transmute::<[u32; SORT_WIDTH], Vectors>(*words);
            *words = transmute::<Vectors, [u32; SORT_WIDTH]>(generic::bitonic(self, vectors));
        }
    }
}

impl Lanes for Avx512 {
    type Vector = __m512i;

    #[inline(always)]
    fn min_max(self, a: __m512i, b: __m512i) -> (__m512i, __m512i) {
        // SAFETY: `self` proves the features.
        unsafe { (_mm512_min_epu32(a, b), _mm512_max_epu32(a, b)) }
    }

    #[inline(always)]
    fn swizzle(self, vector: __m512i, mask: usize) -> __m512i {
        // SAFETY: `self` proves the features.
        unsafe {
            let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
            _mm512_permutexvar_epi32(
                _mm512_xor_si512(lanes, _mm512_set1_epi32(mask as i32)),
                vector,
            )
        }
    }

    #[inline(always)]
    fn select(self, low: __m512i, high: __m512i, bit: usize) -> __m512i {
        let chosen = [0xAAAA, 0xCCCC, 0xF0F0, 0xFF00][bit.ilog2() as usize];
        // SAFETY: `self` proves the features.
        unsafe { _mm512_mask_blend_epi32(chosen, low, high) }
    }

    #[inline(always)]
    fn zip(self, a: __m512i, b: __m512i) -> [__m512i; 2] {
        // SAFETY: `self` proves the features.
        unsafe {
            let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
            let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
            [_mm512_permutex2var_epi32(a, low, b), _mm512_permutex2var_epi32(a, high, b)]
        }
    }
}
