//! Where pages and workers end up. Each module but `placement` and `jobs` needs a setting of its own, which
//! `scripts/guest-test` makes.

mod balancing;
mod isolated;
mod jobs;
mod locked;
mod placement;
mod quota;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

use numaq::observe::{Event, watch};
use numaq::{Binding, Builder, MultiQueue, Topology, pin_current_thread};

use crate::kernel;

/// The smallest chunk. Only chunks are bound: a slot's header and its first items are on the heap.
const CHUNK: usize = 64 << 10;

/// The chunks that slots have been given, and their domains. The tests run one at a time.
static PLACED: Mutex<Vec<(Range<usize>, usize)>> = Mutex::new(Vec::new());

fn record(event: Event) {
    if let Event::Placed(bytes, domain) = event
        && bytes.len() >= CHUNK
        && !crate::heap::has_just_allocated(bytes.start)
    {
        PLACED.lock().unwrap().push((bytes, domain));
    }
}

type Queue = MultiQueue<u32, [u8; 60]>;

fn on_another_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// A queue whose slots in every domain have grown, all driven by a thread in the last domain.
fn grown(builder: Builder<u32, [u8; 60]>) -> Queue {
    on_another_thread(|| {
        let topology = Topology::discover().unwrap();
        assert!(topology.domains().len() > 1, "this needs several nodes; run `make guest-test`");
        pin_current_thread(topology.domains().last().unwrap().cpus()[0]).unwrap();
        let queue = builder.build().unwrap();
        fill(&queue);
        assert_eq!(queue.drain().count(), 6000 * queue.topology().domains().len());
        // The second round reuses memory that was given back to the kernel.
        queue.shrink_to_fit();
        fill(&queue);
        queue
    })
}

fn fill(queue: &Queue) {
    watch(record);
    PLACED.lock().unwrap().clear();
    for domain in 0..queue.topology().domains().len() {
        let mut handle = queue.handle_in(domain).unwrap();
        (0..6000u32).for_each(|key| handle.push(key.reverse_bits(), [1; 60]).unwrap());
    }
}

/// The node of each page that the slots of `domain` have been given.
fn nodes_of_domain(domain: usize) -> Vec<u32> {
    let placed = PLACED.lock().unwrap().clone();
    let chunks = placed.iter().filter(|(_, owner)| *owner == domain);
    chunks.flat_map(|(bytes, _)| kernel::nodes_of(bytes.clone())).collect()
}

/// The domains that have a page outside the node nearest to their CPUs, or hardly any.
fn misplaced(queue: &Queue) -> Vec<usize> {
    let is_misplaced = |&domain: &usize| {
        let nodes = nodes_of_domain(domain);
        let expected = kernel::nearest_memory(queue.topology().domains()[domain].cpus()[0].0);
        nodes.len() < 32 || nodes.iter().any(|&node| node != expected)
    };
    (0..queue.topology().domains().len()).filter(is_misplaced).collect()
}

#[track_caller]
fn assert_local(queue: &Queue, binding: Binding) {
    assert_eq!(misplaced(queue), [0usize; 0]);
    for memory in queue.memory_report() {
        assert_eq!(memory.binding, binding);
        assert!(
            matches!(memory.pages.as_deref(), Ok([(node, 32..)]) if *node == memory.node),
            "{memory:?}"
        );
    }
}

/// The pages of all of the queue's domains, by node.
fn pages_by_node<K: numaq::Key, V: Send>(queue: &MultiQueue<K, V>) -> BTreeMap<u32, usize> {
    let mut totals = BTreeMap::new();
    for (node, pages) in queue.memory_report().into_iter().flat_map(|memory| memory.pages.unwrap())
    {
        *totals.entry(node.0).or_default() += pages;
    }
    totals
}
