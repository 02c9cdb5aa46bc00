//! Looking for some keys among others, whose comparisons may panic.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::key::Sealed;
use crate::sync::shield::{on_its_own, shield};

/// Says which keys count. It never unwinds.
pub type Filter<'a, K> = &'a dyn Fn(&K) -> bool;

/// The keys that a removal is after.
pub enum Wanted<'a, K> {
    Key(&'a K),
    Range(Bound<&'a K>, Bound<&'a K>),
}

impl<K: Sealed> Wanted<'_, K> {
    /// Whether all the wanted keys come after `key`.
    #[inline]
    pub fn is_after(&self, key: &K) -> bool {
        match *self {
            Self::Key(start) | Self::Range(Included(start), _) => key.sorts_before(start),
            Self::Range(Excluded(start), _) => !start.sorts_before(key),
            Self::Range(Unbounded, _) => false,
        }
    }

    /// Whether `key` is wanted. A comparison that panics counts as a tie, and the panic is held back.
    #[inline]
    pub fn seems_to_have(&self, key: &K) -> bool {
        match *self {
            Self::Key(wanted) => key.full_order(wanted).is_eq(),
            Self::Range(_, Included(end)) => !self.is_after(key) && !end.sorts_before(key),
            Self::Range(_, Excluded(end)) => !self.is_after(key) && key.sorts_before(end),
            Self::Range(_, Unbounded) => !self.is_after(key),
        }
    }

    /// The same, but false after a panic, as a tie would remove somebody else's item.
    #[inline]
    pub fn has(&self, key: &K) -> bool {
        let seems_so = || self.seems_to_have(key);
        seems_so() && (!K::FOREIGN || shield(|| on_its_own(seems_so)) == Some(true))
    }

    /// The first of the smallest wanted keys, with its place.
    #[inline]
    pub fn first_of<'k, P>(&self, keys: impl Iterator<Item = (&'k K, P)>) -> Option<(&'k K, P)> {
        let mut wanted = keys.filter(|(key, _)| self.has(key));
        match self {
            Self::Key(_) => wanted.next(),
            Self::Range(..) => {
                wanted.reduce(|first, next| if next.0.sorts_before(first.0) { next } else { first })
            }
        }
    }
}

/// The last of the largest keys that pass the `filter`, with its index.
#[inline]
pub fn last_largest<'a, K: Sealed>(
    keys: impl DoubleEndedIterator<Item = (&'a K, usize)>,
    filter: Filter<'_, K>,
) -> Option<(&'a K, usize)> {
    // Later keys tend to be larger, so from the end on the filter is seldom asked.
    let mut keys = keys.rev();
    let last = keys.find(|(key, _)| filter(key))?;
    Some(keys.fold(
        last,
        |worst, next| {
            if worst.0.sorts_before(next.0) && filter(next.0) { next } else { worst }
        },
    ))
}
