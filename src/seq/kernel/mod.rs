//! The tree's inner loop, which orders a leaf, for each instruction set.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod generic;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(test)]
mod tests;

use std::fmt;

use generic::Portable;

/// The most items that [`Kernel::order`] takes.
pub const SORT_WIDTH: usize = 64;
/// The low bits of an [`Order`] word that hold the item's position.
const INDEX_BITS: u32 = SORT_WIDTH.ilog2();

/// An item among ties is compared with so many in turn. If its place is further, a binary search finds it.
const SCAN: usize = 12;

/// The instruction set that a queue's slots sort with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kernel {
    /// Plain Rust, for any CPU.
    Portable,
    /// 256-bit vectors, on x86-64 from Haswell and Zen on.
    Avx2,
    /// 512-bit vectors, on x86-64 from Skylake-SP and Zen 4 on. It is not the default before Ice
    /// Lake, where it lowers the core's clock.
    Avx512,
    /// 128-bit vectors, on arm64.
    Neon,
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Portable => "portable",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
            Self::Neon => "neon",
        })
    }
}

/// A [`Kernel`] that this CPU can run.
#[derive(Clone, Copy, Debug)]
pub struct Supported(Kernel);

impl Supported {
    pub fn new(kernel: Kernel) -> Option<Self> {
        let supported = match kernel {
            Kernel::Portable => true,
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx2 => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt"),
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx512 => {
                is_x86_feature_detected!("avx512f")
                    && is_x86_feature_detected!("avx512bw")
                    && is_x86_feature_detected!("popcnt")
            }
            #[cfg(target_arch = "aarch64")]
            Kernel::Neon => {
                cfg!(target_endian = "little") && std::arch::is_aarch64_feature_detected!("neon")
            }
            _ => false,
        };
        supported.then_some(Self(kernel))
    }

    /// Every kernel that runs here, widest first.
    pub fn all() -> impl Iterator<Item = Self> {
        [Kernel::Avx512, Kernel::Avx2, Kernel::Neon, Kernel::Portable]
            .into_iter()
            .filter_map(Self::new)
    }

    /// The widest kernel that does not slow this CPU. The standard library caches what it asks.
    pub fn fastest() -> Self {
        let is_fast = |kernel: &Self| kernel.0 != Kernel::Avx512 || !avx512_lowers_the_clock();
        Self::all().find(is_fast).unwrap_or(Self(Kernel::Portable))
    }

    pub fn kernel(self) -> Kernel {
        self.0
    }

    /// Orders the first `len` offsets by their leading bits, equal ones by position.
    /// The other offsets must be 0.
    pub fn order(self, offsets: &[u64; SORT_WIDTH], len: usize) -> Order {
        match self.0 {
            // SAFETY: `new` saw the features that the function enables.
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx512 => unsafe { avx512::order(offsets, len) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx2 => unsafe { avx2::order(offsets, len) },
            // SAFETY: as above.
            #[cfg(target_arch = "aarch64")]
            Kernel::Neon => unsafe { neon::order(offsets, len) },
            _ => generic::order(Portable, offsets, len),
        }
    }
}

/// Whether this is Skylake-SP, Cascade Lake or Cooper Lake, given that it has AVX-512. On those,
/// 512-bit vectors are no faster than AVX2, and slow whatever else the core runs. Later designs all
/// have VBMI2, which is a surer sign than the model number that a hypervisor shows.
fn avx512_lowers_the_clock() -> bool {
    #[cfg(target_arch = "x86_64")]
    return !is_x86_feature_detected!("avx512vbmi2");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// A permutation of `0..len`, whatever the offsets were.
///
/// Sorting 32-bit words, each the leading 26 bits of an offset above its position, serves keys of
/// any width with one network, and is stable. The keys of one leaf lie close together, so those
/// bits nearly always decide.
pub struct Order {
    words: [u32; SORT_WIDTH],
    /// A bit for each rank whose leading bits are those of the one before.
    ties: u64,
    /// Whether low bits were dropped, so that equal leading bits may hide different offsets.
    pub rounded: bool,
}

impl Order {
    /// The position of the item of this `rank`.
    #[inline]
    pub fn position(&self, rank: usize) -> usize {
        self.words[rank] as usize % SORT_WIDTH
    }

    /// Orders the runs with equal leading bits by `precedes`, which compares two positions.
    /// It is stable, and remains a permutation if `precedes` is no order at all.
    #[inline]
    pub fn break_ties(&mut self, precedes: impl Fn(usize, usize) -> bool) {
        let precedes = |a: u32, b: u32| precedes(a as usize % SORT_WIDTH, b as usize % SORT_WIDTH);
        let mut left = self.ties;
        while left != 0 {
            let next = left.trailing_zeros() as usize;
            left &= left - 1;
            let word = self.words[next];
            if precedes(word, self.words[next - 1]) {
                let earlier = (self.ties << (63 - next)).leading_ones() as usize;
                let (run, mut place) = (&mut self.words[next - earlier..=next], earlier);
                if earlier > SCAN && precedes(word, run[earlier - SCAN]) {
                    place = run[..earlier - SCAN].partition_point(|&other| !precedes(word, other));
                    run.copy_within(place..earlier, place + 1);
                } else {
                    while place > 0 && (place == earlier || precedes(word, run[place - 1])) {
                        run[place] = run[place - 1];
                        place -= 1;
                    }
                }
                run[place] = word;
            }
        }
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the instruction is a hint, which never faults and changes no state.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
