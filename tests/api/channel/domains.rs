//! Channels on machines of several domains.
#![cfg(feature = "hwloc")]

use std::sync::Barrier;

use numaq::Topology;

use super::*;
use crate::machine;

type Ends<K = u64> = (Sender<K, u64>, Receiver<K, u64>);
type EndsByDomain = (Vec<Sender<u64, u64>>, Vec<Receiver<u64, u64>>);

fn channel<K: numaq::Key>(preset: Preset, topology: Topology) -> Ends<K> {
    builder().queue(MultiQueue::builder().preset(preset).topology(topology)).build().unwrap()
}

/// The ends of each domain.
fn named((tx, rx): &Ends) -> EndsByDomain {
    (0..).map_while(|domain| tx.in_domain(domain).zip(rx.in_domain(domain))).unzip()
}

const SLEEPY: [Preset; 3] = [Preset::Adaptive, Preset::Balanced, Preset::Exact];

#[test]
fn a_send_wakes_a_sleeper_of_its_own_domain_and_no_other() {
    for preset in SLEEPY {
        let (senders, receivers) = named(&channel(preset, machine(4, 4)));
        assert_eq!(senders.len(), 4);
        let mut waiting = Vec::from_iter(receivers.iter().map(|rx| Waiting::new(rx.recv_async())));
        for key in 0..200 {
            let domain = scramble(key) as usize >> 62;
            senders[domain].clone().send(key, 0).unwrap();
            let woken = Vec::from_iter((0..4).filter(|&other| waiting[other].task.woken()));
            assert_eq!((woken, waiting[domain].poll()), (vec![domain], Some(Ok((key, 0)))));
            waiting[domain] = Waiting::new(receivers[domain].recv_async());
        }
    }
}

#[test]
fn without_one_it_wakes_the_nearest_and_then_any() {
    for preset in SLEEPY {
        // Domains 0 and 1 share a socket, and so do 2 and 3.
        let topology = Topology::from_synthetic("pack:2 node:2 core:2 pu:1").unwrap();
        let (senders, receivers) = named(&channel(preset, topology));
        let [mut far, mut near] = [0, 2].map(|domain| Waiting::new(receivers[domain].recv_async()));
        senders[3].send(1, 0).unwrap();
        assert_eq!((far.run(), near.run()), (None, Some(Ok((1, 0)))));
        senders[3].send(2, 0).unwrap();
        assert_eq!(far.run(), Some(Ok((2, 0))));
    }
}

#[test]
fn a_batch_or_a_cancelled_receive_wakes_other_domains_for_what_is_left() {
    for preset in SLEEPY {
        let (senders, receivers) = named(&channel(preset, machine(3, 2)));
        let mut waiting = Vec::from_iter(receivers.iter().map(|rx| Waiting::new(rx.recv_async())));
        senders[2].send_batch(&mut vec![(1, 0), (2, 0)]).unwrap();
        drop(waiting.pop());
        let keys = waiting.iter_mut().map(|waiting| waiting.run().unwrap().unwrap().0);
        assert_eq!(sorted(keys), [1, 2]);
    }
}

#[test]
fn a_kept_future_holds_back_one_item_of_all_domains() {
    for (preset, order) in
        SLEEPY.into_iter().flat_map(|preset| [(preset, [0, 1]), (preset, [1, 0])])
    {
        let (senders, receivers) = named(&channel(preset, machine(3, 2)));
        for other in [1, 2] {
            let [_kept, mut next] =
                [1, other].map(|domain| Waiting::new(receivers[domain].recv_async()));
            order.into_iter().for_each(|domain| senders[domain].send(0, 0).unwrap());
            assert!(next.run().is_some(), "{preset:?} {order:?} {other}");
            receivers[0].try_recv().unwrap();
        }
    }
}

#[test]
fn no_job_waits_for_stuck_workers_while_another_sleeps() {
    const WORKERS: usize = 9;
    let (senders, receivers) = named(&channel(Preset::Adaptive, machine(3, 3)));
    let all_stuck = &Barrier::new(WORKERS);
    thread::scope(|scope| {
        for rx in receivers.iter().cycle().take(WORKERS) {
            scope.spawn(move || (rx.recv().unwrap(), all_stuck.wait()));
        }
        thread::sleep(10 * MOMENT);
        (0..WORKERS as u64).for_each(|key| senders[1].send(key, 0).unwrap());
    });
}

#[test]
fn named_items_stay_at_home_under_a_backlog_and_the_others_are_counted() {
    let ends = channel(Preset::Adaptive, machine(2, 8));
    let (senders, receivers) = named(&ends);
    let send = |serial: u64| {
        let domain = scramble(serial) >> 63;
        senders[domain as usize].send(serial + scramble(serial << 20) % 500, domain).unwrap();
    };
    (0..1000).for_each(send);
    let crossed = (1000..21_000).filter(|&serial| {
        send(serial);
        receivers[serial as usize % 2].recv().unwrap().1 != serial % 2
    });
    let (crossed, counted) = (crossed.count() as u64, ends.1.stats().remote_items);
    assert!((1..2000).contains(&crossed) && counted >= crossed, "{crossed} and {counted}");
}

#[test]
fn the_order_is_exact_if_the_preset_is_or_no_domain_is_named() {
    let exact = channel(Preset::Exact, machine(4, 4));
    let plain = channel(Preset::Adaptive, machine(4, 4));
    for (senders, receivers) in [named(&exact), (vec![plain.0], vec![plain.1])] {
        let items = || (0..5000).map(|serial| (scramble(serial) >> 57, serial));
        for ((key, serial), tx) in items().zip(senders.iter().cycle()) {
            tx.send(key, serial).unwrap();
        }
        let received = receivers.iter().cycle().map_while(|rx| rx.try_recv().ok());
        assert_eq!(Vec::from_iter(received), sorted(items()));
    }
}

/// The accesses to slots for a message to a waiting receiver, once every CPU has had a slot.
#[cfg(feature = "observe")]
fn cost_after_a_burst(preset: Preset, cpus: usize) -> usize {
    thread_local!(static ACCESSES: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });
    numaq::observe::watch(|_| ACCESSES.set(ACCESSES.get() + 1));
    let (tx, rx) = &channel(preset, machine(2, cpus / 2));
    let all_have_sent = &Barrier::new(cpus);
    thread::scope(|scope| {
        for tx in (0..cpus).map(|cpu| tx.in_domain(cpu % 2).unwrap()) {
            scope.spawn(move || (tx.send(0u64, 0u64).unwrap(), all_have_sent.wait()));
        }
    });
    assert_eq!(rx.try_iter().count(), cpus);
    let message = |number| {
        let mut waiting = Waiting::new(rx.recv_async());
        tx.send(number, 0).unwrap();
        assert!(waiting.run().is_some());
    };
    (0..2000).for_each(message);
    ACCESSES.take();
    (0..1000).for_each(message);
    ACCESSES.take() / 1000
}

#[test]
#[cfg(feature = "observe")]
fn a_message_costs_as_much_on_a_large_machine_whatever_its_past() {
    for preset in [Preset::Adaptive, Preset::Balanced] {
        let [small, large] = [4, 200].map(|cpus| cost_after_a_burst(preset, cpus));
        assert!(small > 0 && 2 * large <= 3 * small, "{preset:?}: {small} and {large} accesses");
    }
}
