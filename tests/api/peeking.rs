//! `peek_key`, `pop_if` and owned handles.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use crate::{PRESETS, queue, scramble, sorted};

#[test]
fn peek_shows_the_smallest_key_and_pop_if_finds_all_that_are_due() {
    for preset in PRESETS {
        let queue = queue(preset, 6);
        let mut handles: Vec<_> = (0..6).map(|_| queue.handle()).collect();
        // The summaries of these keys mostly tie.
        let key = |index: u64| (scramble(index) >> 61, scramble(index + 5000));
        (0..3000).for_each(|index| handles[index as usize % 6].push(key(index), ()).unwrap());
        for (turn, due) in sorted((0..3000).map(key)).chunks(100).enumerate() {
            let (handle, last) = (&mut handles[turn % 6], due[99]);
            assert_eq!((queue.peek_key(), handle.peek_key()), (Some(due[0]), Some(due[0])));
            let popped = std::iter::from_fn(|| handle.pop_if(|key| *key <= last));
            assert_eq!(sorted(popped.map(|(key, ())| key)), due, "{preset:?}");
        }
        assert_eq!((queue.peek_key(), queue.pop_if(|_| true)), (None, None));
    }
}

#[test]
fn a_panicking_condition_is_asked_once_and_loses_nothing() {
    for preset in PRESETS {
        let (queue, mut calls) = (queue(preset, 2), 0);
        queue.push(1u8, ()).unwrap();
        let accept = |_: &u8| {
            calls += 1;
            resume_unwind(Box::new(()))
        };
        assert!(catch_unwind(AssertUnwindSafe(|| queue.pop_if(accept))).is_err());
        assert_eq!((calls, queue.pop()), (1, Some((1, ()))));
    }
}

#[test]
fn an_owned_handle_keeps_its_queue_alive() {
    let (queue, token) = (Arc::new(queue(numaq::Preset::Balanced, 2)), Arc::new(()));
    let mut handle = queue.owned_handle();
    (0..3u64).for_each(|key| queue.push(key, token.clone()).unwrap());
    drop(queue);
    assert_eq!(
        std::thread::spawn(move || handle.pop().map(|(key, _)| key)).join().unwrap(),
        Some(0)
    );
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_handle_that_is_no_longer_used_does_not_borrow_its_queue() {
    let queue = queue(numaq::Preset::Balanced, 2);
    let mut handle = queue.handle();
    handle.push(1u8, ()).unwrap();
    assert_eq!(std::thread::spawn(move || queue.pop()).join().unwrap(), Some((1, ())));
}
