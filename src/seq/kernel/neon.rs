//! The kernels on arm64's 128-bit vectors.

use std::arch::aarch64::*;
use std::mem::transmute;

use super::generic::{self, Isa, Lanes};
use super::{Order, SORT_WIDTH};

/// Made only inside functions that enable NEON.
#[derive(Clone, Copy)]
struct Neon;

#[target_feature(enable = "neon")]
pub fn order(offsets: &[u64; SORT_WIDTH], len: usize, are_whole: bool) -> Order {
    generic::order(Neon, offsets, len, are_whole)
}

impl Isa for Neon {
    #[inline(always)]
    fn sort(self, words: &mut [u32; SORT_WIDTH]) {
        type Vectors = [uint32x4_t; 16];
        // SAFETY: both types are 256 bytes in which every bit pattern is valid.
        unsafe {
            let vectors = transmute::<[u32; SORT_WIDTH], Vectors>(*words);
            *words = transmute::<Vectors, [u32; SORT_WIDTH]>(generic::bitonic(self, vectors));
        }
    }
}

impl Lanes for Neon {
    type Vector = uint32x4_t;

    #[inline(always)]
    fn min_max(self, a: uint32x4_t, b: uint32x4_t) -> (uint32x4_t, uint32x4_t) {
        // SAFETY: `self` proves the feature.
        unsafe { (vminq_u32(a, b), vmaxq_u32(a, b)) }
    }

    #[inline(always)]
    fn swizzle(self, vector: uint32x4_t, mask: usize) -> uint32x4_t {
        // SAFETY: `self` proves the feature.
        unsafe {
            let vector = if mask & 1 == 0 { vector } else { vrev64q_u32(vector) };
            if mask & 2 == 0 { vector } else { vextq_u32::<2>(vector, vector) }
        }
    }

    #[inline(always)]
    fn select(self, low: uint32x4_t, high: uint32x4_t, bit: usize) -> uint32x4_t {
        let from_high = [0, 1, 2, 3].map(|lane| if lane & bit == 0 { 0 } else { u32::MAX });
        // SAFETY: `self` proves the feature, and the array holds the four lanes that are loaded.
        unsafe { vbslq_u32(vld1q_u32(from_high.as_ptr()), high, low) }
    }

    #[inline(always)]
    fn zip(self, a: uint32x4_t, b: uint32x4_t) -> [uint32x4_t; 2] {
        // SAFETY: `self` proves the feature.
        unsafe { [vzip1q_u32(a, b), vzip2q_u32(a, b)] }
    }
}
