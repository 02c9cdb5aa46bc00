//! Domains, distances and pin orders on machines other than this one.
#![cfg(feature = "hwloc")]

use std::path::Path;

use numaq_platform::{CpuId, NodeId, PinOrder, Topology};
use proptest::prelude::*;

fn ids(cpus: &[CpuId]) -> Vec<u32> {
    cpus.iter().map(|cpu| cpu.0).collect()
}

fn shape(topology: &Topology) -> Vec<(u32, Vec<u32>)> {
    topology.domains().iter().map(|domain| (domain.node().0, ids(domain.cpus()))).collect()
}

/// What holds of every topology, split by L3 or not.
fn check(whole: &Topology, cpus: usize) {
    for topology in [whole, &whole.split_by_l3()] {
        let all: Vec<CpuId> = topology.cpus().iter().map(|cpu| cpu.id).collect();
        let mut listed = Vec::new();
        for (index, domain) in topology.domains().iter().enumerate() {
            assert!(!domain.cpus().is_empty());
            assert!(domain.cpus().iter().all(|&cpu| topology.domain_of(cpu) == Some(index)));
            listed.extend_from_slice(domain.cpus());
            for other in 0..topology.domains().len() {
                assert_eq!(topology.distance(index, other) > 10, index != other);
            }
        }
        listed.sort();
        assert_eq!((&listed, all.len()), (&all, cpus));
        assert_eq!(topology.domain_of(CpuId(u32::MAX)), None);
        for order in [PinOrder::Compact, PinOrder::Scatter, PinOrder::SmtFirst] {
            let mut assigned = order.assign(topology, 2 * cpus).unwrap();
            assert_eq!(assigned.split_off(cpus), assigned);
            assigned.sort();
            assert_eq!(assigned, all);
        }
    }
}

proptest! {
    #[test]
    fn a_regular_machine_matches_arithmetic(
        [packages, nodes, l3s, cores, threads] in prop::array::uniform5(1..4usize),
    ) {
        let description = format!("pack:{packages} numa:{nodes} l3:{l3s} core:{cores} pu:{threads}");
        let topology = Topology::from_synthetic(&description).unwrap();
        let (per_l3, per_node) = (cores * threads, l3s * cores * threads);
        check(&topology, packages * nodes * per_node);
        prop_assert!(!topology.is_this_system());
        for (n, cpu) in topology.cpus().iter().enumerate() {
            prop_assert_eq!(
                (cpu.core, cpu.l3, cpu.domain, cpu.package),
                (n / threads, Some(n / per_l3), n / per_node, n / per_node / nodes)
            );
        }
        let split = topology.split_by_l3();
        prop_assert_eq!(split.domains().len(), packages * nodes * l3s);
        for (b, domain) in split.domains().iter().enumerate().skip(1) {
            let expected = if b < l3s { 11 } else if b < l3s * nodes { 16 } else { 21 };
            prop_assert_eq!((domain.node().0 as usize, split.distance(0, b)), (b / l3s, expected));
        }
    }

    #[test]
    fn a_restriction_keeps_exactly_its_cpus(kept in prop::collection::btree_set(0..24u32, 1..24)) {
        let whole = Topology::from_synthetic("pack:3 numa:1 l3:2 core:2 pu:2").unwrap();
        let kept: Vec<CpuId> = kept.into_iter().map(CpuId).collect();
        let topology = whole.restrict_to_cpus(&kept).unwrap();
        check(&topology, kept.len());
        for cpu in kept {
            let domain = &topology.domains()[topology.domain_of(cpu).unwrap()];
            prop_assert_eq!(domain.node(), NodeId(cpu.0 / 8));
        }
    }
}

#[test]
fn a_machine_of_over_1024_cpus() {
    check(&Topology::from_synthetic("pack:16 numa:2 l3:2 core:16 pu:2").unwrap(), 2048);
}

#[test]
fn pin_orders() {
    let topology = Topology::from_synthetic("pack:2 numa:1 core:2 pu:2").unwrap();
    let assign = |order: PinOrder, threads| ids(&order.assign(&topology, threads).unwrap());
    assert_eq!(assign(PinOrder::Compact, 9), [0, 2, 4, 6, 1, 3, 5, 7, 0]);
    assert_eq!(assign(PinOrder::Scatter, 9), [0, 4, 2, 6, 1, 5, 3, 7, 0]);
    assert_eq!(assign(PinOrder::SmtFirst, 9), [0, 1, 2, 3, 4, 5, 6, 7, 0]);
    assert_eq!(assign(PinOrder::Explicit(vec![CpuId(5), CpuId(1)]), 3), [5, 1, 5]);
    assert_eq!(assign(PinOrder::Compact, 0), [0; 0]);

    let error = |cpus| PinOrder::Explicit(cpus).assign(&topology, 1).unwrap_err().to_string();
    assert!(error(vec![]).contains("empty"));
    assert!(error(vec![CpuId(0), CpuId(8)]).contains("among CPUs 0-7"));

    // Linux numbers the first thread of every core before any second one.
    let linux =
        Topology::from_synthetic("pack:2 numa:1 core:2 pu:2(indexes=0,4,1,5,2,6,3,7)").unwrap();
    assert_eq!(ids(&PinOrder::SmtFirst.assign(&linux, 8).unwrap()), [0, 4, 1, 5, 2, 6, 3, 7]);
    assert_eq!(ids(&PinOrder::Compact.assign(&linux, 8).unwrap()), [0, 1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn restrictions_compose_and_name_what_is_wrong() {
    let whole = Topology::from_synthetic("pack:3 numa:1 l3:2 pu:1").unwrap();
    let nodes = whole.split_by_l3().restrict_to_nodes(&[NodeId(2), NodeId(0)]).unwrap();
    assert_eq!(shape(&nodes), [(0, vec![0]), (0, vec![1]), (2, vec![4]), (2, vec![5])]);
    let errors = [
        (nodes.restrict_to_cpus(&[CpuId(2)]), "among 0-1,4-5"),
        (nodes.restrict_to_cpus(&[]), "no CPU"),
        (nodes.restrict_to_nodes(&[NodeId(1)]), "no CPU"),
        (nodes.restrict_to_nodes(&[NodeId(3)]), "among 0-2"),
    ];
    for (result, words) in errors {
        assert!(result.unwrap_err().to_string().contains(words), "{words}");
    }
}

#[test]
fn bad_descriptions_are_refused_at_once() {
    let huge =
        ["pack:1000 core:1000 pu:1000", "999 999 999", "pack:9999[numa]pu:9999", "pu:0xffffff"];
    let disguised = ["pack:999pu:999", "pack: 999 pu: +999", "pack:2 pu:-1"];
    let malformed = ["", "nonsense", "pack:0 pu:1", "pack:2 pu", "pu:2\0", "pu:2(indexes=0,70000)"];
    let fatal_to_hwloc = ["memcache:1 pu:2", "numa:2(indexes=0,0) pu:2"];
    for description in [&huge[..], &disguised, &malformed, &fatal_to_hwloc].concat() {
        let error = Topology::from_synthetic(description).unwrap_err().to_string();
        assert!(error.contains(&format!("{description:?}")), "{error}");
    }
    let sized = "pack:2 [numa(memory=68719476736)] l3:1(size=33554432) core:2 pu:1";
    check(&Topology::from_synthetic(sized).unwrap(), 4);
}

#[test]
#[ignore = "reads $NUMAQ_DATA/topologies"]
fn awkward_machines() {
    let dir = Path::new(&std::env::var_os("NUMAQ_DATA").unwrap()).join("topologies");
    let machines: [(&str, usize, &[u32]); 7] = [
        ("opteron-4x12-sparse-node-ids", 48, &[0, 1, 2, 33, 34, 45, 72, 73]),
        ("cgroup-6-cpus-4-cpuless-nodes", 6, &[0, 1]),
        ("cpu0-and-node0-offline", 17, &[1, 1]),
        ("power9-nodes-0-and-8", 32, &[0, 8]),
        ("memory-tiers-share-cpus", 6, &[0, 1, 2]),
        ("hybrid-6p-8e", 20, &[0]),
        ("4-sockets-1-node-offline-cpus", 12, &[0]),
    ];
    for (name, cpus, nodes) in machines {
        let topology = Topology::from_xml(dir.join(format!("{name}.xml"))).unwrap();
        check(&topology, cpus);
        assert!(topology.domains().iter().map(|d| d.node().0).eq(nodes.iter().copied()), "{name}");
    }
}
