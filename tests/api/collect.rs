//! The standard collection traits.

use std::sync::Arc;

use numaq::{ByOrd, MultiQueue, Preset};

use crate::{PRESETS, queue, scramble, sorted};

#[test]
fn items_go_in_and_come_out_through_iterators() {
    let items = |range: std::ops::Range<u64>| range.map(|serial| (scramble(serial), serial));
    for mut queue in
        PRESETS.map(|preset| queue(preset, 3)).into_iter().chain([items(0..0).collect()])
    {
        queue.extend(items(0..1000));
        std::thread::scope(|scope| drop(scope.spawn(|| (&queue).extend(items(1000..3000)))));
        let all = queue.into_iter();
        assert_eq!(all.len(), 3000);
        assert_eq!(sorted(all), sorted(items(0..3000)));
    }
}

#[test]
fn an_iterator_drops_the_items_that_it_has_not_reached() {
    let token = Arc::new(());
    let mut items = MultiQueue::from_iter((0..100u64).map(|key| (key, token.clone()))).into_iter();
    assert_eq!((items.nth(9).is_some(), items.len()), (true, 90));
    drop(items);
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn keys_without_a_summary_are_sorted_and_stable() {
    let items = || (0..3000).map(|serial| (ByOrd(vec![scramble(serial) % 50; 2]), serial));
    let mut queue = queue(Preset::Exact, 1);
    queue.extend(items());
    assert_eq!(Vec::from_iter(queue), sorted(items()));
}
