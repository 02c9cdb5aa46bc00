//! Regions against the running kernel.
#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

mod common;

use std::{fs, thread};

use common::{home, in_child, resident, skip, small_pages, touch};
use numaq_platform::*;
use proptest::prelude::*;

fn mappings() -> usize {
    fs::read_to_string("/proc/self/maps").unwrap().lines().count()
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T, MemoryError>, words: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

proptest! {
    #[test]
    fn residency_follows_a_model(
        steps in prop::collection::vec((any::<bool>(), 0..=32 * 4usize, 0..=32 * 4usize), 1..20),
    ) {
        let (page, region) = (page_size(), small_pages(32, &home()));
        let mut model = [false; 32];
        for (is_touch, a, b) in steps {
            let range = a.min(b) * page / 4..a.max(b) * page / 4;
            for (index, is_resident) in model.iter_mut().enumerate() {
                let (start, end) = (index * page, (index + 1) * page);
                if is_touch {
                    *is_resident |= range.start.max(start) < range.end.min(end);
                } else {
                    *is_resident &= !(range.start <= start && end <= range.end);
                }
            }
            // SAFETY: the region is committed, and only this thread uses it.
            unsafe { if is_touch { region.touch(range).unwrap() } else { region.release(range) } }
            prop_assert_eq!(resident(&region), model.iter().filter(|&&is| is).count());
        }
    }

    #[test]
    fn any_size_and_alignment_is_usable_to_its_last_byte(bytes in 0..100_000usize, shift in 0..24u32) {
        let region = Region::reserve(bytes, 1usize << shift, &home()).unwrap();
        prop_assert_eq!(region.base().addr().get() % (1usize << shift), 0);
        prop_assert_eq!(region.reserved(), bytes.next_multiple_of(page_size()));
        prop_assert_eq!((region.committed(), resident(&region)), (0, 0));
        region.commit(bytes).unwrap();
        prop_assert_eq!(region.committed(), region.reserved());
        // SAFETY: the bytes are committed, and only this thread uses them.
        let all = unsafe { std::slice::from_raw_parts_mut(region.base().as_ptr(), region.committed()) };
        prop_assert!(all.iter().all(|&byte| byte == 0));
        all.fill(1);
    }
}

#[test]
fn the_kernel_holds_the_policy_that_was_asked_for() {
    common::on_two_nodes(check_each_policy);
}

fn check_each_policy() {
    let topology = Topology::discover().unwrap();
    if !Capabilities::probe(&topology).binding.is_available() {
        return skip("binding is refused here");
    }
    for (index, domain) in topology.domains().iter().enumerate() {
        let cases = [(false, Binding::Preferred, "prefer"), (true, Binding::Strict, "bind")];
        for (strict, binding, policy) in cases {
            let region =
                small_pages(8, &Home::new(&topology, index, Placement::Local, strict).unwrap());
            touch(&region, 0..8);
            assert_eq!(region.binding(), binding);
            assert_eq!(region.resident_pages().unwrap(), [(domain.node(), 8)]);
            let line = format!("{:x} {policy}:{} ", region.base().addr(), domain.node());
            assert!(fs::read_to_string("/proc/self/numa_maps").unwrap().contains(&line), "{line}");
        }
    }
}

#[test]
fn an_inherited_binding_is_not_loosened() {
    common::on_two_nodes(|| {
        let node = Topology::discover().unwrap().domains()[0].node();
        let mut mask = [0u64; 16];
        mask[node.0 as usize / 64] = 1 << (node.0 % 64);
        let policy = libc::c_long::from(libc::MPOL_BIND);
        // SAFETY: the kernel reads fewer bits than the mask has.
        if unsafe { libc::syscall(libc::SYS_set_mempolicy, policy, mask.as_ptr(), 1024usize) } < 0 {
            return skip("binding is refused here");
        }
        let region = small_pages(1, &home());
        assert_eq!(region.binding(), Binding::Strict);
        let line = format!("{:x} bind:{node}", region.base().addr());
        assert!(fs::read_to_string("/proc/self/numa_maps").unwrap().contains(&line), "{line}");
    });
}

#[test]
fn the_huge_page_size_is_the_kernels() {
    match fs::read_to_string("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size") {
        Ok(size) => assert_eq!(huge_page_size().to_string(), size.trim()),
        Err(_) => skip("the kernel has no transparent huge pages"),
    }
}

#[test]
fn racing_commits_grow_one_prefix() {
    let (page, region) = (page_size(), Region::reserve(1024 * page_size(), 1, &home()).unwrap());
    thread::scope(|scope| {
        for first in 1..=4 {
            let region = &region;
            scope.spawn(move || {
                for end in (first..=1024).step_by(4).map(|pages| pages * page) {
                    region.commit(end).unwrap();
                    assert!(region.committed() >= end);
                    // SAFETY: the byte is committed, and no other thread has this `end`.
                    unsafe { region.base().add(end - 1).write(1) };
                }
            });
        }
    });
    assert_eq!(resident(&region), 1024);
}

#[test]
fn nonsense_is_an_error_that_leaves_the_region_usable() {
    let (topology, home, page) = (Topology::discover().unwrap(), home(), page_size());
    assert_fails(Home::new(&topology, usize::MAX, Placement::Local, false), "an index below");
    assert_fails(Home::new(&topology, 0, Placement::Node(NodeId(u32::MAX)), false), "among nodes");
    assert_fails(Region::reserve(1, 0, &home), "power of two");
    assert_fails(Region::reserve(1, 24, &home), "power of two");
    for (bytes, align) in [(usize::MAX, 1), (usize::MAX / 4, 1), (1, 1 << (usize::BITS - 1))] {
        assert_fails(Region::reserve(bytes, align, &home), "cannot reserve");
    }
    let region = Region::reserve(2 * page, 1, &home).unwrap();
    assert_fails(region.commit(usize::MAX), "reserve a larger one");
    region.commit(1).unwrap();
    region.prefer_huge_pages(0..usize::MAX);
    // SAFETY: nothing else uses the region.
    unsafe {
        assert_fails(region.touch(0..page + 1), "commit them first");
        region.release(0..usize::MAX);
        region.release(usize::MAX - 1..usize::MAX);
    }
    touch(&region, 0..1);
    assert_eq!((region.committed(), resident(&region)), (page, 1));
}

#[test]
fn a_commit_past_the_data_limit_is_refused_and_can_be_retried() {
    in_child(&[], || {
        let region = Region::reserve(1 << 30, 1, &home()).unwrap();
        let limit = libc::rlimit { rlim_cur: 256 << 20, rlim_max: 256 << 20 };
        // SAFETY: the kernel reads one `rlimit`.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_DATA, &limit) }, 0);
        assert_fails(region.commit(1 << 30), "ulimit -d");
        assert_eq!(region.committed(), 0);
        region.commit(1 << 20).unwrap();
        touch(&region, 0..1);
    });
}

#[test]
fn regions_use_few_mappings_and_leak_none() {
    in_child(&[], || {
        let (home, before) = (home(), mappings());
        let make = |_| {
            let region = Region::reserve(1 << 20, 64, &home).unwrap();
            for pages in 1..=8 {
                region.commit(pages * page_size()).unwrap();
                touch(&region, pages - 1..pages);
            }
            // SAFETY: nothing else uses the region.
            unsafe { region.release(page_size()..3 * page_size()) };
            region
        };
        let regions: Vec<Region> = (0..1000).map(make).collect();
        assert!(mappings() <= before + 2 * regions.len() + 16, "{}", mappings() - before);
        drop(regions);
        assert!(mappings() <= before + 2);
    });
}

#[test]
#[cfg(feature = "hwloc")]
fn another_machine_gets_unbound_memory_unless_strict() {
    let topology = Topology::from_synthetic("pack:4 numa:1 pu:2").unwrap();
    for placement in [Placement::Local, Placement::Interleaved, Placement::Node(NodeId(2))] {
        let region = small_pages(4, &Home::new(&topology, 3, placement, false).unwrap());
        touch(&region, 0..4);
        assert_eq!((region.binding(), resident(&region)), (Binding::Impossible, 4));
        assert_fails(Home::new(&topology, 3, placement, true), "not this machine's");
    }
    assert!(!Capabilities::probe(&topology).pinning.is_available());
}

#[test]
fn the_types_cross_threads() {
    fn shared<T: Send + Sync + 'static>() {}
    const _: [fn(); 4] =
        [shared::<Region>, shared::<Home>, shared::<Topology>, shared::<MemoryError>];
    assert!(size_of::<MemoryError>() <= 32);
}
