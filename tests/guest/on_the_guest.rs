//! Where pages and workers end up.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Mutex;

use crate::kernel;
use numaq::observe::{Event, Observed, Observer};
use numaq::{
    Binding, Builder, MultiQueue, PinOrder, Placement, Preset, Topology, pin_current_thread,
};

/// The memory that slots have been given, and their domains. The tests run one at a time.
static PLACED: Mutex<Vec<(Range<usize>, usize)>> = Mutex::new(Vec::new());

struct Recorder;

impl Observer for Recorder {
    fn observe(event: Event) {
        if let Event::Placed(bytes, domain) = event {
            PLACED.lock().unwrap().push((bytes, domain));
        }
    }
}

type Key = Observed<u32, Recorder>;

/// A queue whose slots in every domain have grown, all driven by a thread in the last domain.
fn grown(builder: Builder<Key, [u8; 60]>) -> MultiQueue<Key, [u8; 60]> {
    PLACED.lock().unwrap().clear();
    let grow = || {
        let topology = Topology::discover().unwrap();
        assert!(topology.domains().len() > 1, "this needs several nodes; run `make guest-test`");
        pin_current_thread(topology.domains().last().unwrap().cpus()[0]).unwrap();
        let queue = builder.build().unwrap();
        for round in 0..2 {
            // The second round reuses memory that was given back to the kernel.
            queue.shrink_to_fit();
            PLACED.lock().unwrap().retain(|(bytes, _)| round == 0 || bytes.len() < 64 << 10);
            for domain in 0..topology.domains().len() {
                let mut handle = queue.handle_in(domain).unwrap();
                (0..6000u32)
                    .for_each(|key| handle.push(Key::new(key.reverse_bits()), [1; 60]).unwrap());
            }
            if round == 0 {
                assert_eq!(queue.drain().count(), 6000 * topology.domains().len());
            }
        }
        queue
    };
    std::thread::scope(|scope| scope.spawn(grow).join().unwrap())
}

/// The domains that have a page outside the node nearest to their CPUs, or none at all.
fn misplaced<V: Send>(queue: &MultiQueue<Key, V>) -> Vec<usize> {
    let placed = PLACED.lock().unwrap();
    let is_misplaced = |&domain: &usize| {
        let ranges = placed.iter().filter(|(_, owner)| *owner == domain);
        let nodes: Vec<u32> =
            ranges.flat_map(|(bytes, _)| kernel::nodes_of(bytes.clone())).collect();
        let expected = kernel::nearest_memory(queue.topology().domains()[domain].cpus()[0].0);
        nodes.len() < 64 || nodes.iter().any(|&node| node != expected)
    };
    (0..queue.topology().domains().len()).filter(is_misplaced).collect()
}

fn assert_local<V: Send>(queue: &MultiQueue<Key, V>, binding: Binding) {
    assert_eq!(misplaced(queue), [0usize; 0]);
    for memory in queue.memory_report() {
        assert_eq!(memory.binding, binding);
        assert!(
            matches!(memory.pages.as_deref(), Ok([(node, 64..)]) if *node == memory.node),
            "{memory:?}"
        );
    }
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn every_page_of_every_slot_is_on_its_node() {
    let builder = MultiQueue::builder;
    assert_local(&grown(builder()), Binding::Preferred);
    assert_local(&grown(builder().preset(Preset::Paper)), Binding::Preferred);
    assert_local(&grown(builder().capacity(20_000).prefault(true)), Binding::Preferred);
    assert_local(&grown(builder().strict_binding(true)), Binding::Strict);
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn pages_on_another_node_are_noticed() {
    let node = Topology::discover().unwrap().domains()[0].node();
    let queue = grown(MultiQueue::builder().placement(Placement::Node(node)));
    let domains = queue.topology().domains();
    let elsewhere: Vec<_> =
        (0..domains.len()).filter(|&domain| domains[domain].node() != node).collect();
    assert!(!elsewhere.is_empty());
    assert_eq!(misplaced(&queue), elsewhere);
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn first_touch_places_pages_where_binding_is_refused() {
    assert_local(
        &crate::filter::without_numa_calls(|| grown(MultiQueue::builder())),
        Binding::FirstTouch,
    );
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn each_worker_runs_on_its_cpu_and_in_its_domain() {
    let queue = MultiQueue::<u8, ()>::new().unwrap();
    let cpus = PinOrder::Scatter.assign(queue.topology(), queue.topology().cpus().len()).unwrap();
    assert_eq!(cpus.iter().map(|cpu| cpu.0).collect::<BTreeSet<_>>(), kernel::allowed("Cpus"));
    let whereabouts = |_| (kernel::running_on(), queue.handle().domain());
    let found = queue.pool().pin(PinOrder::Scatter).run_with(whereabouts, |_, _, _, ()| Err(()));
    let expected = cpus.iter().map(|&cpu| (cpu.0, queue.topology().domain_of(cpu).unwrap()));
    assert_eq!(found.unwrap(), expected.collect::<Vec<_>>());
}

#[test]
#[ignore = "needs several NUMA nodes"]
fn a_handle_follows_its_thread() {
    let queue = MultiQueue::<u32, ()>::new().unwrap();
    let wander = || {
        let mut handle = queue.handle();
        for (index, domain) in queue.topology().domains().iter().enumerate().rev() {
            pin_current_thread(domain.cpus()[0]).unwrap();
            (0..40).for_each(|key| handle.push(key, ()).unwrap());
            assert_eq!(handle.domain(), index);
        }
    };
    std::thread::scope(|scope| scope.spawn(wander).join().unwrap());
}

#[test]
#[ignore = "needs small NUMA nodes"]
fn a_full_node_spills_to_another() {
    let queue = MultiQueue::<u32, [u8; 4092]>::new().unwrap();
    let node = queue.topology().domains()[0].node();
    let (node_bytes, mut handle) = (kernel::memory_of(node.0), queue.handle_in(0).unwrap());
    assert!(node_bytes < 1 << 30, "this would fill a large node; run `make guest-test`");
    while queue.stats().bytes_committed < node_bytes {
        (0..100).for_each(|key| handle.push(key, [1; 4092]).unwrap());
    }
    let pages = queue.memory_report().swap_remove(0).pages.unwrap();
    assert!(
        pages.len() > 1 && pages.iter().max_by_key(|(_, count)| count).unwrap().0 == node,
        "{pages:?}"
    );
}
