//! Contention on one thread, made by telling the gate of collisions by hand.

use super::gate::Mode;
use crate::{MultiQueue, Preset, Topology};

fn adaptive(threads: usize) -> MultiQueue<u32, ()> {
    let machine = Topology::discover().unwrap();
    let one_domain = machine.restrict_to_cpus(machine.domains()[0].cpus()).unwrap();
    let builder = MultiQueue::builder().preset(Preset::Adaptive).topology(one_domain);
    builder.threads(threads).build().unwrap()
}

fn collide(queue: &MultiQueue<u32, ()>) -> Mode {
    queue.selector().gate.collided(&queue.selector().slots[0].lock());
    queue.selector().gate.mode()
}

#[test]
fn rare_collisions_do_not_reopen_a_closing_queue() {
    let queue = adaptive(2);
    (0..50_000).for_each(|key| queue.push(key, ()).unwrap());
    assert!((0..100).any(|_| collide(&queue) == Mode::Balanced));

    // The second handle's home is the second slot, where this item keeps the queue closing.
    let mut handles = [queue.handle(), queue.handle()];
    handles.iter_mut().for_each(|handle| handle.push(u32::MAX, ()).unwrap());
    for _ in 0..200 {
        assert_eq!(queue.drain().take(100).count(), 100);
        assert_eq!(collide(&queue), Mode::Closing);
    }
    assert!(queue.drain().is_sorted());
    assert_eq!(queue.selector().gate.mode(), Mode::Exact);
}

#[test]
fn a_calm_queue_is_exact_again_promptly_whatever_the_number_of_handles() {
    for count in [1, 2, 8, 56, 200] {
        let queue = adaptive(count.max(2));
        let mut handles: Vec<_> = (0..count).map(|_| queue.handle()).collect();
        let pops_until_exact = [(); 20].map(|()| {
            assert!((0..100).any(|_| collide(&queue) == Mode::Balanced));
            (0..1000).for_each(|key| handles[key as usize % count].push(key, ()).unwrap());
            let mut pop = |turn: usize| handles[turn % count].pop().unwrap().0;
            let calm_pops = (0..).take_while(|&turn| (pop(turn), queue.stats().active_slots).1 > 1);
            let calm_pops = calm_pops.count();
            assert!(queue.drain().is_sorted());
            calm_pops
        });
        assert!(pops_until_exact.iter().all(|&pops| pops < 150), "{count}: {pops_until_exact:?}");
    }
}
