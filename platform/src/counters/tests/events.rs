//! Which events each CPU gets.

use std::fs;

use super::*;
use crate::counters::table::tables;

const ARM: &str = "0x41";
const GENERIC_MISSES: Opened = (0, 3, 0);
/// Cycles, instructions, branch misses, migrations, L1 misses and TLB misses.
const EVERYWHERE: [Opened; 6] =
    [CYCLES, (0, 1, 0), (0, 5, 0), (1, 4, 0), (3, 0x1_0000, 0), (3, 0x1_0003, 0)];

#[test]
fn each_cpu_family_opens_exactly_its_events() {
    let raw = |configs: &[u64]| configs.iter().map(|&config| (4, config, 0)).collect::<Vec<_>>();
    let and_generic = |events: Vec<Opened>| [events, vec![GENERIC_MISSES]].concat();
    let offcore = [0x6_0040_0001, 0x6_7F80_0001, 0x10_7FC0_0001, 0x8_7F82_0001, 0x1F_FF80_0001];
    let xeon = and_generic(raw(&[0x01D3, 0x02D3, 0x04D3, 0x08D3]));
    let haswell = and_generic(raw(&[0x01D3, 0x04D3, 0x10D3, 0x20D3]));
    let and_offcore = |loads: &[Opened], config, masks: &[u64]| {
        loads.iter().copied().chain(masks.iter().map(|&mask| (4, config, mask))).collect()
    };
    let snc = 0x7_0800_0001;
    let families: [(&str, u32, &[u32], Vec<Opened>); 16] = [
        (INTEL, 6, &[0x2D], and_generic(offcore.map(|mask| (4, 0x01B7, mask)).into())),
        (INTEL, 6, &[0x3E], and_generic(raw(&[0x03D3, 0x0CD3, 0x10D3, 0x20D3]))),
        (INTEL, 6, &[0x3F], and_offcore(&haswell, 0x01B7, &[0x1FB80007F7])),
        (INTEL, 6, &[0x4F], and_offcore(&haswell, 0x01B7, &[0x1FB80007F7])),
        (INTEL, 6, &[0x55], and_offcore(&xeon, 0x01B7, &[0x1FF8000003])),
        (INTEL, 6, &[0x6A, 0x6C], and_offcore(&xeon, 0x01B7, &[snc, 0x3F33000477])),
        (INTEL, 6, &[0x8F, 0xCF], and_offcore(&xeon, 0x012A, &[snc, 0x3F33004477])),
        (INTEL, 6, &[0xAD, 0xAE], and_offcore(&xeon, 0x012A, &[0x3F33004477])),
        (INTEL, 6, &[0xAF, 0xDD], xeon.clone()),
        (AMD, 0x10, &[9], and_generic(raw(&[0xA8E9, 0x98E9]))),
        (AMD, 0x17, &[0x30, 0x71], raw(&[0x5843, 0x0843, 0x4043, 0x1043])),
        (AMD, 0x19, &[0x01, 0x11, 0xA0], raw(&[0x5C43, 0x0843, 0x4043, 0x1043])),
        (AMD, 0x1A, &[0x02, 0x11, 0x44, 0x50, 0xC0], raw(&[0x5C43, 0x0843, 0x4043, 0x1043])),
        (AMD, 0x17, &[0x01, 0x2F], and_generic(vec![NODE_MISSES])),
        (INTEL, 6, &[0x3C, 0x6B], and_generic(vec![NODE_MISSES])),
        ("CentaurHauls", 6, &[0x55], and_generic(vec![NODE_MISSES])),
    ];
    for (vendor, family, models, own) in families {
        let mut expected = [&EVERYWHERE[..], &own].concat();
        expected.sort_unstable();
        for &model in models {
            let rig = Rig::install(|_| Ok([0; 3]));
            let _counters = Counters::open_on(&host(vendor, family, model), Some(2), &[]);
            assert_eq!(rig.opened(), expected, "{vendor} {family:#x} {model:#x}");
        }
    }
}

#[test]
fn the_events_that_a_report_is_for_are_opened_first() {
    let rig = Rig::install(|_| Ok([0; 3]));
    let _counters = Counters::open_on(&host(INTEL, 6, 0x8F), None, &[RawEvent::new("a", 1, 0)]);
    let remote_loads = [0x04D3, 0x08D3, 0x02D3].map(|config| (4, config, 0));
    assert_eq!(rig.in_order()[..2], [(4, 0x012A, 0x3F33004477), GENERIC_MISSES]);
    assert_eq!(rig.in_order()[2..5], remote_loads);
}

#[test]
fn remote_accesses_include_stores_or_say_that_they_do_not() {
    let remote = |model, offcore: Answer| {
        let answer = move |(_, _, mask)| if mask == 0 { Ok([1, 9, 9]) } else { offcore };
        count(&host(INTEL, 6, model), answer).report(10).hardware
    };
    let loads_only = marked(3, 1.0, &["loads only"]);
    for model in [0x3F, 0x4F, 0x55, 0x6A, 0x8F, 0xAD] {
        assert_eq!(remote(model, Ok([100, 9, 9]))["remote_accesses"], counted(100, 1.0));
        assert_eq!(remote(model, Err(libc::ENXIO))["remote_accesses"], loads_only);
        assert_unavailable(&remote(model, Err(EMFILE))["remote_accesses"], &["ulimit -n"]);
    }
    for model in [0x3E, 0xAF] {
        assert_eq!(remote(model, Ok([100, 9, 9]))["remote_accesses"], loads_only);
    }
    assert_eq!(remote(0x3C, Ok([0; 3]))["remote_accesses"], marked(1, 1.0, &["loads only"]));
    for (model, name) in [(0x2D, "remote_accesses"), (0x8F, "snc_dram")] {
        assert_unavailable(&remote(model, Err(libc::ENXIO))[name], &["offcore", "bare metal"]);
    }
}

/// Linux gives each of Intel's cores two offcore registers (`intel_alt_er`), and none of these CPUs has
/// fewer than four counters for a thread.
#[test]
fn every_counter_fits_its_cpu_in_one_piece() {
    for table in tables() {
        let sum = |names: &[&str]| {
            Vec::from_iter(names.iter().filter_map(|&name| table.events.get(name)).flatten())
        };
        let remote = match table.events.contains_key("remote_accesses") {
            true => sum(&["remote_accesses"]),
            false => sum(&["remote_dram", "remote_cache"]),
        };
        for events in table.events.keys().map(|name| sum(&[name])).chain([remote]) {
            let offcore = events.iter().filter(|event| event.config1 != 0).count();
            assert!(offcore <= 2 && events.len() <= 4, "{}: {events:x?}", table.name);
        }
    }
}

#[test]
fn on_arm_the_kernels_list_says_what_a_zero_means() {
    let root = tempfile::tempdir().unwrap();
    let pmu = root.path().join("sys/bus/event_source/devices/armv8_pmuv3_0");
    fs::create_dir_all(pmu.join("events")).unwrap();
    fs::write(pmu.join("cpus"), "0-63\n").unwrap();
    fs::write(pmu.join("events/remote_access"), "event=0x0031\n").unwrap();
    let read = |architecture| Host::read(root.path(), architecture).unwrap().listed_events;
    assert!(read("x86_64").is_empty());
    let neoverse = Host { listed_events: read("aarch64"), ..host(ARM, 8, 0xD0C) };

    // A kernel may be too old to name an event, so one that counts is believed.
    let _rig = Rig::install(|(_, config, _)| Ok([u64::from(config == 0x34), 9, 9]));
    let extra = [RawEvent::new("vendors", 0x108, 0), RawEvent::new("flagged", 0x1_0031, 0)];
    let hardware = stretch(&mut Counters::open_on(&neoverse, None, &extra)).report(10).hardware;
    assert_unavailable(&hardware["cache_misses"], &["lacks", "hypervisor"]);
    assert_eq!(hardware["tlb_misses"], counted(1, 1.0));
    for name in ["remote_accesses", "flagged", "branch_misses"] {
        assert_eq!(hardware[name], counted(0, 1.0), "{name}");
    }
    assert_eq!(hardware["vendors"], marked(0, 1.0, &["never fired"]));
}

#[test]
fn every_event_file_is_embedded_sourced_and_disjoint() {
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/events")).unwrap();
    assert_eq!(files.count(), tables().len());
    let known = count(&Host::default(), |_| Err(ENOENT)).hardware;
    for table in tables() {
        assert!(!table.sources.is_empty() && !table.caveats.is_empty(), "{}", table.name);
        assert!(table.loads_only.iter().all(|name| table.events.contains_key(name)));
        assert!(
            table.events.keys().all(|name| known.contains_key(name) || name == "snc_dram"),
            "{}",
            table.name
        );
    }
    for (vendor, family) in
        [(INTEL, 6), (AMD, 0x10), (AMD, 0x17), (AMD, 0x19), (AMD, 0x1A), (ARM, 8)]
    {
        for cpu in (0..0x1000).filter_map(|model| host(vendor, family, model).model) {
            assert!(tables().iter().filter(|table| table.covers(&cpu)).count() <= 1, "{cpu:?}");
        }
    }
}

#[test]
fn the_host_is_read_from_proc_and_sys() {
    let root = tempfile::tempdir().unwrap();
    let write = |path: &str, text: &str| {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    };
    let pmu = |name: &str, number: &str, mask: &str| {
        write(&format!("sys/bus/event_source/devices/{name}/type"), number);
        write(&format!("sys/bus/event_source/devices/{name}/{mask}"), "0\n");
    };
    assert_eq!(Host::read(root.path(), "x86_64").unwrap(), Host::default());

    let cpuinfo = "vendor_id\t: GenuineIntel\ncpu family\t: 6\nmodel name\t: 7\nmodel\t\t: 151\n\n";
    write("proc/cpuinfo", cpuinfo);
    pmu("cpu_core", "4\n", "cpus");
    pmu("uncore_imc", "12\n", "cpumask");
    assert_eq!(Host::read(root.path(), "x86_64").unwrap(), host(INTEL, 6, 0x97));
    pmu("cpu_atom", "10\n", "cpus");
    assert_eq!(Host::read(root.path(), "x86_64").unwrap().hybrid_pmus, [4, 10]);
}

#[test]
fn cache_misses_are_the_last_levels_on_arm_and_power() {
    const LAST_LEVEL_READ_MISSES: u64 = 0x1_0002;
    let configs = |architecture, cpuinfo: &str| {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir(root.path().join("proc")).unwrap();
        fs::write(root.path().join("proc/cpuinfo"), cpuinfo).unwrap();
        let counts = count(&Host::read(root.path(), architecture).unwrap(), |(_, config, _)| {
            Ok([config, 9, 9])
        });
        let config = |name| counts.report(1).hardware[name].per_op().map(|config| config as u64);
        ["cache_misses", "remote_accesses", "remote_dram"].map(config)
    };
    let arm = |implementer: &str, part: &str| {
        let cpuinfo =
            format!("CPU implementer\t: {implementer}\nCPU architecture: 8\nCPU part\t: {part}\n");
        configs("aarch64", &cpuinfo)
    };
    for neoverse in ["0xd0c", "0xd40", "0xd49", "0xd4f", "0xd84"] {
        assert_eq!(arm(ARM, neoverse), [Some(0x37), Some(0x31), None]);
    }
    for other in [arm(ARM, "0xd08"), arm("0xc0", "0xd0c"), configs("powerpc64", "cpu\t: POWER9\n")]
    {
        assert_eq!(other[0], Some(LAST_LEVEL_READ_MISSES));
    }
}
