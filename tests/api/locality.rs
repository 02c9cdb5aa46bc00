//! Queues laid out for other machines.
#![cfg(feature = "hwloc")]

use numaq::{Binding, MultiQueue, Preset, Topology};

use crate::{PRESETS, scramble, sorted};

fn works_on(topology: &Topology) {
    let mut cpus = sorted(topology.domains().iter().flat_map(|domain| domain.cpus()));
    assert!(topology.domains().iter().all(|domain| !domain.cpus().is_empty()));
    assert_eq!(cpus.len(), topology.cpus().len());
    cpus.dedup();
    assert_eq!(cpus, sorted(topology.cpus().iter().map(|cpu| &cpu.id)));
    for (preset, threads) in
        PRESETS.into_iter().flat_map(|preset| [(preset, 1), (preset, cpus.len())])
    {
        let builder = MultiQueue::builder().preset(preset).threads(threads);
        let queue = builder.topology(topology.clone()).build().unwrap();
        let mut handles: Vec<_> =
            topology.cpus().iter().map(|cpu| queue.handle_in(cpu.domain).unwrap()).collect();
        for (index, handle) in (0..).zip(&mut handles) {
            (0..20).for_each(|item| handle.push(scramble(20 * index + item), ()).unwrap());
        }
        let popped = handles.iter_mut().filter_map(|handle| handle.pop()).count();
        assert_eq!(popped + queue.drain().count(), 20 * cpus.len());
        assert!(queue.memory_report().iter().all(|memory| memory.binding == Binding::Impossible));
    }
}

#[test]
fn a_machine_of_over_a_thousand_cpus() {
    let topology = Topology::from_synthetic("pack:8 node:2 l3:3 core:12 pu:2").unwrap();
    assert_eq!((topology.cpus().len(), topology.split_by_l3().domains().len()), (1152, 48));
    works_on(&topology);
    works_on(&topology.split_by_l3());
}

#[test]
#[ignore = "reads the topologies in $NUMAQ_DATA"]
fn awkward_real_machines() {
    let folder = std::path::Path::new(&std::env::var_os("NUMAQ_DATA").unwrap()).join("topologies");
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|end| end == "xml")).collect();
    assert!(!files.is_empty());
    files.iter().for_each(|file| works_on(&Topology::from_xml(file).unwrap()));
}

#[test]
fn a_domain_without_consumers_is_drained_in_order() {
    let topology = Topology::from_synthetic("pack:4 node:1 core:4 pu:1").unwrap();
    let queue = MultiQueue::builder().preset(Preset::Balanced).topology(topology).build().unwrap();
    let (mut absent, mut present) = (queue.handle_in(3).unwrap(), queue.handle_in(0).unwrap());
    let mut waiting = std::collections::BTreeSet::new();
    for key in (0..100_000).map(scramble) {
        if key % 2 == 0 { &mut absent } else { &mut present }.push(key, ()).unwrap();
        waiting.insert(key);
    }
    let errors = std::iter::from_fn(|| present.pop()).map(|(key, ())| {
        waiting.remove(&key);
        waiting.range(..key).count()
    });
    let mean = errors.sum::<usize>() / 100_000;
    assert!(waiting.is_empty() && mean < 100, "mean rank error {mean}");
    assert!(queue.stats().remote_operations > 0);
}

#[test]
fn strict_binding_on_another_machine_is_an_error() {
    let builder = MultiQueue::<u8, ()>::builder().strict_binding(true);
    let error =
        builder.topology(Topology::from_synthetic("node:2 pu:1").unwrap()).build().unwrap_err();
    assert!(error.to_string().contains("not this machine"), "{error}");
}
