//! The tree's invariants, for the tests.

use std::ptr::NonNull;

use super::Tree;
use super::leaves::End;
use crate::key::Sealed;
use crate::memory::poison::assert_poisoned;

impl<K: Sealed, V> Tree<K, V> {
    /// Counts the items. It looks at no key unless the keys `are_honest`.
    ///
    /// # Panics
    /// If an invariant is broken.
    pub fn check(&self, are_honest: bool) -> usize {
        let (front, buffer) = (self.front.items(), self.buffered_items());
        let first = self.leaf_at(End::First).first().map(|(key, _)| key);
        assert!(first.is_none() || !front.is_empty(), "the front runs out last");
        assert!(first.is_some() || buffer.is_empty(), "only a tree with leaves has a buffer");
        assert_eq!(self.front.is_low(), front.len() <= usize::from(first.is_some()));
        assert!(front.len() + buffer.len() <= Self::FRONT_ROOM, "the front can take the buffer");
        assert!(usize::from(self.routed) <= buffer.len() && usize::from(self.due) <= Self::BUFFER);
        assert_eq!(self.first_in_leaves.is_some(), first.is_some());
        assert!(K::EXACT_SUMMARY || self.first_in_leaves == first.map(NonNull::from));
        if self.leaves.is_some() && front.as_ptr_range().end < self.buffer() {
            assert_poisoned(front.as_ptr_range().end);
        }
        if self.leaves.is_some() && buffer.len() < Self::BUFFER {
            assert_poisoned(self.buffer().wrapping_add(buffer.len()));
        }
        if are_honest {
            assert_eq!(self.limit, first.map_or(u64::MAX, K::summarized));
            let keys = front.iter().map(|(key, _)| key).chain(first);
            assert!(
                keys.is_sorted_by(|a, b| !b.sorts_before(a)),
                "the front is first, and ascends"
            );
            let is_early = |(key, _): &(K, V)| first.is_some_and(|first| key.sorts_before(first));
            assert!(!buffer.iter().any(is_early), "no buffered key precedes the leaves");
        }
        let routed = &buffer[..self.routed.into()];
        front.len()
            + buffer.len()
            + self.leaves().map_or(0, |leaves| leaves.check(routed, are_honest))
    }
}
