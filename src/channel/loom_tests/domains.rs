//! Waits in several domains. A lost wake-up is a deadlock, which loom reports.

use std::sync::LazyLock;

use numaq_platform::machines::Profile;

use super::*;

/// Three domains of one CPU.
static MACHINE: LazyLock<Topology> = LazyLock::new(|| {
    let mut profile = Profile::named("intel-4s").unwrap();
    (profile.shape.value.cores_per_node, profile.shape.value.threads_per_core) = (1, 1);
    profile.topology().restrict_to_cpus(&[0, 1, 2].map(crate::CpuId)).unwrap()
});

type Model = fn([Sender<u8, ()>; 3], [Receiver<u8, ()>; 3]);

/// Runs a `model` with the ends of each domain.
fn check_with(preset: Preset, preemptions: usize, model: Model) {
    // It needs more stack than loom's threads have.
    let machine = &*MACHINE;
    check(preemptions, move || {
        let queue = MultiQueue::builder().preset(preset).topology(machine.clone());
        let (tx, rx) = channel::builder().queue(queue).build().unwrap();
        let senders = [0, 1, 2].map(|domain| tx.in_domain(domain).unwrap());
        model(senders, [0, 1, 2].map(|domain| rx.in_domain(domain).unwrap()));
    });
}

#[test]
fn an_item_wakes_a_receiver_that_goes_to_sleep_in_another_domain() {
    // An adaptive channel is partitioned during the send.
    for preset in [Preset::Balanced, Preset::Adaptive, Preset::Exact] {
        check_with(preset, 1, |[_, tx, _], [_, _, rx]| {
            let sender = spawn(move || (tx.send(1, ()).unwrap(), tx));
            assert_eq!(block_on(rx.recv_async()), Ok((1, ())));
            sender.join().unwrap();
        });
    }
}

#[test]
fn a_cancelled_receive_hands_its_item_to_another_domain() {
    check_with(Preset::Balanced, 2, |[tx, ..], [home, away, _]| {
        let cancelled = start(home.recv_async()).unwrap();
        let receiver = spawn(move || away.recv());
        tx.send(1, ()).unwrap();
        drop(cancelled);
        assert_eq!(receiver.join().unwrap(), Ok((1, ())));
    });
}

fn two_senders_wake_two_receivers(
    first: Sender<u8, ()>,
    second: Sender<u8, ()>,
    rx: Receiver<u8, ()>,
) {
    let count = Arc::new(Count::default());
    let (waker, mut futures) = (Waker::from(count.clone()), [rx.recv_async(), rx.recv_async()]);
    for future in &mut futures {
        assert!(Pin::new(future).poll(&mut Context::from_waker(&waker)).is_pending());
    }
    let sender = spawn(move || second.send(1, ()).unwrap());
    first.send(2, ()).unwrap();
    sender.join().unwrap();
    assert_eq!(count.0.load(Relaxed), 2);
}

/// Either sender may find the lobby locked by the other.
#[test]
fn senders_of_two_domains_wake_two_receivers_of_a_third() {
    check_with(Preset::Balanced, 2, |[first, second, _], [.., rx]| {
        two_senders_wake_two_receivers(first, second, rx);
    });
}

#[test]
fn a_hold_for_another_domains_item_does_not_cover_one_at_home() {
    check_with(Preset::Balanced, 2, |[away, _, home], [.., rx]| {
        two_senders_wake_two_receivers(away, home, rx);
    });
}

#[test]
fn items_that_a_thief_moves_are_not_hidden_from_a_sleeper() {
    check_with(Preset::Balanced, 1, |[tx, ..], [_, thief, rx]| {
        tx.send_batch(&mut vec![(1, ()), (2, ())]).unwrap();
        let thief = spawn(move || thief.try_recv().unwrap().0);
        assert_eq!(block_on(rx.recv_async()).unwrap().0 + thief.join().unwrap(), 3);
    });
}

#[test]
fn a_close_wakes_every_domain() {
    check_with(Preset::Balanced, 2, |[tx, ..], [_, first, second]| {
        let (sleeper, receiver) =
            (start(first.recv_async()).unwrap(), spawn(move || second.recv()));
        tx.close();
        assert!(receiver.join().unwrap().is_err() && block_on(sleeper).is_err());
    });
}
