//! A machine of four nodes with two CPUs each, booted with `isolcpus=3,6-7`. Node 1 is partly
//! isolated, and node 3 wholly.

use std::collections::BTreeSet;

use numaq::{CpuId, PinOrder, Pool};

use super::*;

const ISOLATED: [CpuId; 3] = [CpuId(3), CpuId(6), CpuId(7)];

fn masks(pool: Pool<'_, u32, [u8; 60]>) -> Vec<Vec<u32>> {
    pool.run_with(|_| Vec::from_iter(kernel::own_cpus()), |_, _, _, _| Err(())).unwrap()
}

fn own_node(queue: &Queue) -> u32 {
    queue.topology().domains()[queue.handle().domain()].node().0
}

#[test]
#[ignore = "needs isolated CPUs"]
fn isolated_cpus_are_used_only_by_name() {
    let queue = Queue::new().unwrap();
    assert_eq!(queue.topology().isolated_cpus(), ISOLATED);
    assert_eq!(masks(queue.pool()), [[0], [1], [2], [4], [5]]);
    assert_eq!(
        masks(queue.pool().pin(PinOrder::Explicit(ISOLATED.into())).workers(3)),
        [[3], [6], [7]]
    );
    on_another_thread(|| {
        pin_current_thread(CpuId(3)).unwrap();
        assert_eq!(masks(queue.pool().workers(1).unpinned()), [[0, 1, 2, 4, 5]]);
    });
}

#[test]
#[ignore = "needs isolated CPUs"]
fn a_topology_of_isolated_cpus_places_its_pages_and_spreads_its_workers() {
    let topology = Topology::discover().unwrap().restrict_to_cpus(&ISOLATED).unwrap();
    let builder = || MultiQueue::builder().topology(topology.clone());
    assert_local(&grown(builder()), Binding::Preferred);
    assert_local(&crate::filter::without_numa_calls(|| grown(builder())), Binding::FirstTouch);

    // No scheduler would separate two workers that were both given CPUs 6 and 7.
    let small = on_another_thread(|| {
        pin_current_thread(CpuId(7)).unwrap();
        masks(builder().build().unwrap().pool().workers(2))
    });
    assert_eq!(BTreeSet::from_iter(small), [vec![6], vec![7]].into());
}

#[test]
#[ignore = "needs isolated CPUs"]
fn a_thread_on_an_isolated_cpu_works_in_its_own_node() {
    let built_elsewhere = Queue::new().unwrap();
    on_another_thread(|| {
        pin_current_thread(CpuId(3)).unwrap();
        assert_eq!(own_node(&built_elsewhere), 1);

        pin_current_thread(CpuId(6)).unwrap();
        assert_eq!(own_node(&built_elsewhere), 2, "node 3 has no domain, and node 2 is nearest");
        let built_here = Queue::new().unwrap();
        assert_eq!((own_node(&built_here), built_here.topology().cpus().len()), (3, 6));
    });
}
