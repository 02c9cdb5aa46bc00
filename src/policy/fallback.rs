//! What a relaxed pop does when its choice has found nothing.

use super::attempt::Attempt;
use super::cursor::Cursor;
use super::notes::{Guard, Slots};
use crate::key::Sealed;
use crate::slot::Purpose;
use crate::sync::Wait;

/// Counts a choice that found no item. The count goes to a slot that depends on the cursor, so that
/// pollers of an empty queue do not fight over one line.
pub fn count_empty_probe<K: Sealed, V>(slots: &Slots<K, V>, cursor: &Cursor) {
    let slot = &slots[cursor.shard() % slots.entries().len()];
    slot.counts.empty_probes.add_one();
}

/// The last resort of a pop: locks any slot of the `domain`, or of all, that has an item. If they are all
/// held it waits for one of them.
pub fn lock_any<K: Sealed, V>(
    slots: &Slots<K, V>,
    domain: Option<usize>,
    attempt: Attempt,
) -> Option<Guard<'_, K, V>> {
    let mut best = None;
    for slot in slots.listed(domain) {
        if slots.len_of(slot) > 0 {
            let rank = (slot.is_held(), slot.floor());
            if best.is_none_or(|(least, _)| rank < least) {
                best = Some((rank, slot));
            }
        }
    }
    let ((is_held, _), slot) = best?;
    let wait = if is_held { attempt.allows(Wait::Briefly) } else { Wait::Never };
    slot.lock_within(Purpose::Pop, wait).filter(|guard| guard.len() > 0)
}
