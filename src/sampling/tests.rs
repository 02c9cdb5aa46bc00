//! Contention on one thread, made by holding a slot's lock by hand.

use super::throttle::Width;
use crate::{MultiQueue, Preset, Topology};

#[test]
fn rare_collisions_do_not_reopen_a_closing_queue() {
    let machine = Topology::discover().unwrap();
    let one_domain = machine.restrict_to_cpus(machine.domains()[0].cpus()).unwrap();
    let builder = MultiQueue::builder().preset(Preset::Adaptive).threads(2).topology(one_domain);
    let queue = builder.build().unwrap();
    let width = || queue.sampler.throttle.setting().width();
    let collide = || {
        let _held = queue.sampler.slots[0].lock();
        assert!(queue.try_pop().is_err());
    };
    (0..50_000).for_each(|key| queue.push(key, ()).unwrap());
    assert!((0..100).any(|_| (collide(), width()).1 == Width::Open(2)));

    // The second handle's home is the second slot, where this item keeps the queue closing.
    queue.handle().push(u32::MAX, ()).unwrap();
    assert!(queue.drain().take(300).any(|_| width() == Width::Closing));
    for _ in 0..200 {
        collide();
        assert_eq!(queue.drain().take(100).count(), 100);
        assert_eq!(width(), Width::Closing);
    }
}
