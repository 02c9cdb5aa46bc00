//! Placing and sorting items whose summaries tie, as those of a class and a sequence number do.

use std::hint::select_unpredictable;

use crate::key::Sealed;

/// Whether the summaries seem to leave the order of these items open.
#[inline]
pub fn has_ties<K: Sealed, V>(items: &[(K, V)]) -> bool {
    let is_tie = |pair: &[(K, V)]| pair[0].0.summarized() == pair[1].0.summarized();
    !K::EXACT_SUMMARY && items.windows(2).take(8).any(is_tie)
}

/// Gives items with equal summaries offsets that the kernel can sort them by.
#[inline]
pub fn spread<K: Sealed, V>(items: &[(K, V)], offsets: &mut [u64]) {
    K::tell_apart(items.iter().map(|(key, _)| key), offsets);
    let smallest = offsets[0];
    offsets.iter_mut().for_each(|offset| *offset = offset.wrapping_sub(smallest));
    if offsets.iter().all(|&offset| offset == 0) {
        rank_by_comparing(items, offsets);
    }
}

/// A leaf starts with the sorted items of its last split. Those get the odd offsets, and each later
/// item the even one of the gap that it falls in. The searches go in step, so that they overlap.
fn rank_by_comparing<K: Sealed, V>(items: &[(K, V)], offsets: &mut [u64]) {
    let descends = |pair: &[(K, V)]| pair[1].0.sorts_before(&pair[0].0);
    let sorted = items.windows(2).position(descends).map_or(items.len(), |last| last + 1);
    // Keys that nearly rise are quicker to insert one by one, as tied ones are.
    if !items[items.len() - 1].0.sorts_before(&items[sorted - 1].0) {
        return;
    }
    let (odd, even) = offsets.split_at_mut(sorted);
    odd.iter_mut().zip((1..).step_by(2)).for_each(|(offset, odd)| *offset = odd);
    let mut gaps = sorted + 1;
    while gaps > 1 {
        let step = gaps / 2;
        for (gap, (key, _)) in even.iter_mut().zip(&items[sorted..]) {
            // SAFETY: there are at least `gaps` gaps from this one on.
            let (middle, _) = unsafe { items.get_unchecked(*gap as usize + step - 1) };
            let is_before = key.sorts_before(middle);
            *gap = select_unpredictable(is_before, *gap, *gap + step as u64);
        }
        gaps -= step;
    }
    even.iter_mut().for_each(|gap| *gap *= 2);
}
