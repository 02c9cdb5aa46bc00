//! `force_send` under a flood.

use super::*;
use crate::PRESETS;

#[test]
#[cfg(feature = "observe")]
fn a_flood_of_hopeless_keys_locks_no_slot() {
    use numaq::observe::{Event, watch};
    thread_local!(static LOCKS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });
    watch(|event| LOCKS.set(LOCKS.get() + usize::from(matches!(event, Event::Locked(_)))));
    let is_urgent = |&key: &u64| key >= 5000;
    let (tx, rx) = builder().bound(1010).headroom(10, is_urgent).build().unwrap();
    (0..1000).chain(5000..5010).for_each(|number| tx.try_send(number, number).unwrap());
    let refuse = |number| assert_eq!(tx.force_send(number, !0).unwrap().unwrap().1, !0);
    [1000, 6000].into_iter().for_each(refuse);
    assert!(LOCKS.take() > 0);
    (999..3000).chain(5009..6000).for_each(refuse);
    assert_eq!(LOCKS.get(), 0);

    // A key that takes a freed place is the new worst, and that takes no scan to find out.
    assert!(rx.recv().is_ok() && tx.force_send(7000, 7000).unwrap().is_none());
    LOCKS.take();
    (7000..8000).for_each(refuse);
    assert_eq!(LOCKS.get(), 0);
    assert_eq!(tx.force_send(6999, 0).unwrap().unwrap().1, 7000);
}

#[test]
fn racing_floods_leave_exactly_the_best_keys() {
    const EACH: u64 = 3000;
    for preset in PRESETS {
        let queue = MultiQueue::builder().preset(preset).threads(3);
        let (tx, rx) = builder().queue(queue).bound(300).build().unwrap();
        let flood = |keys: std::ops::Range<u64>| {
            keys.map(scramble).for_each(|key| _ = tx.force_send(key, key).unwrap());
        };
        // An item that is on its way into a place cannot be shed yet.
        flood(0..300);
        thread::scope(|scope| {
            (0..3)
                .for_each(|n| _ = scope.spawn(move || flood(300 + n * EACH..300 + (n + 1) * EACH)));
        });
        let best = sorted((0..300 + 3 * EACH).map(scramble));
        assert_eq!(sorted(rx.try_iter().map(|(key, _)| key)), best[..300], "{preset:?}");
    }
}

#[test]
fn keys_whose_leading_bits_tie_are_compared_in_full() {
    let (tx, _rx) = bounded::<(u64, u64), ()>(1);
    let force = |id| tx.force_send((7, id), ()).unwrap().map(|((_, id), ())| id);
    assert_eq!([5, 6, 4, 5].map(force), [None, Some(6), Some(5), Some(5)]);
}
