//! The kernels, written once over a small trait.

use super::order::{INDEX_BITS, Order, SORT_WIDTH};

/// What the kernels need from an instruction set. Holding a value proves that the CPU has it.
pub trait Isa: Copy {
    fn sort(self, words: &mut [u32; SORT_WIDTH]);
}

#[derive(Clone, Copy)]
pub struct Portable;

impl Isa for Portable {
    #[inline(always)]
    fn sort(self, words: &mut [u32; SORT_WIDTH]) {
        words.sort_unstable();
    }
}

#[inline(always)]
pub fn order(isa: impl Isa, offsets: &[u64; SORT_WIDTH], len: usize, are_whole: bool) -> Order {
    let width = u64::BITS - offsets.iter().fold(0, |all, offset| all | offset).leading_zeros();
    let dropped = width.saturating_sub(u32::BITS - INDEX_BITS);
    let mut words = [0; SORT_WIDTH];
    for (position, word) in (0..).zip(&mut words) {
        // The padding sorts last: a real word is `MAX` only at position 63, when there is none.
        let padding = if position < len as u32 { 0 } else { u32::MAX };
        *word = ((offsets[position as usize] >> dropped) as u32) << INDEX_BITS | position | padding;
    }
    isa.sort(&mut words);
    Order::new(words, len, are_whole && dropped == 0)
}

/// Vectors of `u32`, as far as a sorting network needs them.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub trait Lanes: Copy {
    type Vector: Copy;

    fn min_max(self, a: Self::Vector, b: Self::Vector) -> (Self::Vector, Self::Vector);
    /// Lane `i` of the result is lane `i ^ mask`.
    fn swizzle(self, vector: Self::Vector, mask: usize) -> Self::Vector;
    /// Lane `i` of the result is from `high` if `i & bit != 0`, and else from `low`.
    fn select(self, low: Self::Vector, high: Self::Vector, bit: usize) -> Self::Vector;
    /// The lanes of `a` and `b` in turn.
    fn zip(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 2];
}

/// Batcher's bitonic network on 64 words. Each merge first compares mirror images, so that every
/// comparator points the same way. All masks are constants, and the vectors stay in registers.
///
/// Neighbouring words are compared most often, and that is cheapest between vectors. So word `i` is in
/// vector `i % N` until the end.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline(always)]
pub fn bitonic<L: Lanes, const N: usize>(lanes: L, mut vectors: [L::Vector; N]) -> [L::Vector; N] {
    macro_rules! stages {
        ($($mask:literal)*) => { $(vectors = stage::<L, N, $mask>(lanes, vectors);)* };
    }
    stages!(1  3 1  7 2 1  15 4 2 1  31 8 4 2 1  63 16 8 4 2 1);
    for _ in 0..N.ilog2() {
        let before = vectors;
        for index in 0..N / 2 {
            [vectors[2 * index], vectors[2 * index + 1]] =
                lanes.zip(before[index], before[index + N / 2]);
        }
    }
    vectors
}

/// Compares each word `i` with word `i ^ MASK`, and leaves the smaller at the lower index.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline(always)]
fn stage<L: Lanes, const N: usize, const MASK: usize>(
    lanes: L,
    vectors: [L::Vector; N],
) -> [L::Vector; N] {
    let (across, within) = (MASK % N, MASK / N);
    let mut result = vectors;
    for index in 0..N {
        let partner = lanes.swizzle(vectors[index ^ across], within);
        let (low, high) = lanes.min_max(vectors[index], partner);
        result[index] = match within {
            0 if index < index ^ across => low,
            0 => high,
            _ => lanes.select(low, high, 1 << within.ilog2()),
        };
    }
    result
}
