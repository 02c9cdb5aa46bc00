//! A cgroup below one whose quota is 2.5 CPUs.

use super::*;

#[test]
#[ignore = "needs a CPU quota"]
fn the_quota_limits_the_default_threads_and_workers() {
    let queue = MultiQueue::<u8, ()>::new().unwrap();
    let topology = queue.topology();
    assert_eq!((topology.cpu_quota(), topology.default_threads()), (Some(2.5), 2));
    let masks = queue.pool().run_with(|_| kernel::own_cpus().len(), |_, _, _, ()| Err(()));
    assert!(matches!(masks.unwrap()[..], [(2..), (2..)]), "two workers, neither on a single CPU");
    assert_eq!(numaq::Executor::<u8>::builder().build().unwrap().stats().workers, 2);
    #[cfg(feature = "hwloc")]
    assert_eq!(Topology::from_synthetic("pack:2 pu:8").unwrap().default_threads(), 16);
}
