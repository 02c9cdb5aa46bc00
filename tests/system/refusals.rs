//! Refuses the n-th reserve, bind, commit and touch, and all later ones, for every n.

use numaq::channel::{self, TrySendError};
use numaq::{BuildError, MultiQueue, Preset, Topology};

use crate::spy::{self, Request};
use crate::{PRESETS, scramble};

const ITEMS: u64 = 40_000;

/// Says whether anything failed.
fn survives(preset: Preset, request: Request, granted: u64) -> bool {
    let builder = MultiQueue::<u64, [u64; 3]>::builder().preset(preset).threads(2);
    let builder = builder.topology(Topology::discover().unwrap()).capacity(500).prefault(true);
    // Otherwise a refused binding is no error.
    let builder = builder.strict_binding(request == Request::Bind);
    spy::refuse_after(request, granted);
    let queue = match builder.build() {
        Ok(queue) => queue,
        Err(error) => {
            assert!(
                matches!(error, BuildError::Memory(_)) && error.to_string().contains("cannot"),
                "{error}"
            );
            return true;
        }
    };
    let mut outside = Vec::new();
    for index in 0..ITEMS / 2 {
        if let Err(error) = queue.push(scramble(index), [index; 3]) {
            assert!(error.to_string().contains("cannot grow"), "{error}");
            outside.push(error.into_inner());
        }
    }
    let mut batch = (ITEMS / 2..ITEMS).map(|index| (scramble(index), [index; 3])).collect();
    let batch_failed = queue.push_batch(&mut batch).is_err();
    assert_eq!(batch_failed, !batch.is_empty());
    outside.extend(batch);
    let failed = queue.retain(|_, _| true).is_err() || !outside.is_empty();

    // While memory is still refused, pops work, and the room that they free is used again.
    let half = queue.len() / 2;
    assert_eq!(queue.handle().pop_batch(&mut outside, half), half);
    if half > 500 {
        outside.drain(..100).for_each(|(key, value)| queue.push(key, value).unwrap());
    }
    queue.shrink_to_fit();

    spy::grant_all();
    assert_eq!(queue.push_batch(&mut outside).is_err(), !outside.is_empty());
    assert!(outside.is_empty() || request == Request::Bind);
    let mut found: Vec<_> =
        queue.drain().chain(outside).map(|(key, [index, ..])| (index, key)).collect();
    found.sort_unstable();
    assert!(found.into_iter().eq((0..ITEMS).map(|index| (index, scramble(index)))));
    failed
}

#[test]
fn every_refusal_is_a_clear_error_and_loses_nothing() {
    // Where binding never works, there is no n-th call to refuse.
    let can_bind = MultiQueue::<u8, ()>::builder().strict_binding(true).build().is_ok();
    for preset in PRESETS {
        for request in [Request::Reserve, Request::Bind, Request::Commit, Request::Touch] {
            if request == Request::Bind && !can_bind {
                eprintln!("skipped refusals of binding");
                continue;
            }
            let fails = |&granted: &u64| {
                let case = move || (survives(preset, request, granted), spy::grant_all()).0;
                std::thread::spawn(case).join().unwrap()
            };
            let cases = (0..).take_while(fails).count();
            eprintln!("{preset:?}: refused each of {cases} requests to {request:?}");
            assert!(cases >= 3);
        }
    }
}

#[test]
fn a_channel_hands_the_item_back_and_keeps_its_room() {
    let (tx, rx) = channel::bounded(1);
    spy::refuse_after(Request::Reserve, 0);
    let refused = tx.try_send(1, 'a');
    spy::grant_all();
    assert_eq!(refused, Err(TrySendError::OutOfMemory((1, 'a'))));
    assert_eq!((tx.try_send(2, 'b'), rx.recv()), (Ok(()), Ok((2, 'b'))));
}
