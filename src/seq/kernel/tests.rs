use proptest::prelude::*;

use super::*;

/// Keys of every width, with the extremes and many repeats.
fn key() -> impl Strategy<Value = u64> {
    let scaled = (any::<u64>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift);
    prop_oneof![scaled, 0..3u64, u64::MAX - 2.., (1u64 << 63) - 1..(1 << 63) + 1]
}

/// The oracle tests cover whatever `all` gives, so this shows that they cover NEON.
#[test]
fn neon_is_the_default_on_arm64_and_refused_elsewhere() {
    let is_arm64 = cfg!(all(target_arch = "aarch64", target_endian = "little"));
    assert_eq!(Supported::all().any(|kernel| kernel.0 == Kernel::Neon), is_arm64);
    assert_eq!(Supported::fastest().0 == Kernel::Neon, is_arm64);
}

#[test]
#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
fn the_default_is_the_widest_kernel_except_on_the_skylake_family() {
    let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    let has_vbmi2 = cpuinfo.split_whitespace().any(|flag| flag == "avx512_vbmi2");
    let expected = match Supported::all().next().unwrap().0 {
        Kernel::Avx512 if !has_vbmi2 => Kernel::Avx2,
        widest => widest,
    };
    assert_eq!(Supported::fastest().0, expected);
}

proptest! {
    #[test]
    fn order_is_a_stable_sort(
        mut keys in prop::collection::vec(key(), 1..=SORT_WIDTH),
        narrowing in 0..64u32,
        arrangement in 0..4,
        hidden in prop_oneof![Just(0), 1..64u32],
    ) {
        keys.iter_mut().for_each(|key| *key >>= narrowing);
        match arrangement {
            0 => keys.sort_unstable(),
            1 => keys.sort_unstable_by_key(|&key| !key),
            2 => keys = vec![keys[0]; SORT_WIDTH],
            _ => {}
        }
        let mut expected: Vec<usize> = (0..keys.len()).collect();
        expected.sort_by_key(|&position| keys[position]);
        let mut offsets = [0; SORT_WIDTH];
        offsets.iter_mut().zip(&keys).for_each(|(offset, key)| *offset = key >> hidden);
        for kernel in Supported::all() {
            let mut order = kernel.order(&offsets, keys.len(), hidden == 0);
            order.break_ties(|a, b| keys[a] < keys[b]);
            let positions: Vec<_> = (0..keys.len()).map(|rank| order.position(rank)).collect();
            prop_assert_eq!(&positions, &expected, "{:?}", kernel);
        }
        let order = Order::by_insertion(1, keys.len(), |a, b| keys[a] < keys[b]);
        prop_assert!((0..keys.len()).map(|rank| order.position(rank)).eq(expected));
    }
}
