//! The tree's inner loop, which orders a leaf, for each instruction set.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod generic;
#[cfg(target_arch = "aarch64")]
mod neon;
mod order;
#[cfg(test)]
mod tests;

use std::fmt;

use generic::Portable;
pub use order::{Order, SORT_WIDTH};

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
    /// The other offsets must be 0. They `are_whole` if equal ones mean equal keys.
    pub fn order(self, offsets: &[u64; SORT_WIDTH], len: usize, are_whole: bool) -> Order {
        match self.0 {
            // SAFETY: `new` saw the features that the function enables.
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx512 => unsafe { avx512::order(offsets, len, are_whole) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx2 => unsafe { avx2::order(offsets, len, are_whole) },
            // SAFETY: as above.
            #[cfg(target_arch = "aarch64")]
            Kernel::Neon => unsafe { neon::order(offsets, len, are_whole) },
            _ => generic::order(Portable, offsets, len, are_whole),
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
