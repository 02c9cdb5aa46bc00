//! The invariants of the leaves, for the tests.

use super::Leaves;
use crate::key::Sealed;
use crate::memory::poison::assert_poisoned;
use crate::seq::tree::blocks::{FANOUT, Link, Node};

/// A walk through all leaves, in order.
struct Walk<'a, K, V> {
    are_honest: bool,
    nodes: usize,
    /// Each leaf's link, and its items.
    leaves: Vec<(*const Link, &'a [(K, V)])>,
}

impl<K: Sealed, V> Leaves<K, V> {
    /// Counts the items. The routes are those of the `routed` items. It looks at no key unless the keys
    /// `are_honest`.
    ///
    /// # Panics
    /// If an invariant is broken.
    pub fn check(&self, routed: &[(K, V)], are_honest: bool) -> usize {
        let mut walk = Walk::<K, V> { are_honest, nodes: 0, leaves: Vec::new() };
        assert_eq!((self.root.len() == 0, self.scratch.len()), (self.is_empty(), 0));
        assert_poisoned(self.scratch.block::<(K, V)>());
        if !self.is_empty() {
            // SAFETY: the root and the height belong together.
            unsafe { walk.visit(&self.root, self.height) };
        }
        let Walk { nodes, leaves, .. } = walk;
        let buried = self.grave.blocks();
        assert_eq!(self.blocks.used(), [leaves.len() + 1 + buried[0], nodes + buried[1]]);

        // Whether `key` lies between the first keys of this leaf and the next.
        let belongs = |key: &K, leaf: usize| {
            let first = |leaf: usize| leaves.get(leaf).map(|(_, items)| &items[0].0);
            !are_honest
                || first(leaf).is_some_and(|first| !key.sorts_before(first))
                    && first(leaf + 1).is_none_or(|next| !next.sorts_before(key))
        };
        for (index, (_, items)) in leaves.iter().enumerate() {
            assert!(items.iter().all(|(key, _)| belongs(key, index)), "leaf {index} is in order");
        }
        for ((key, _), &route) in routed.iter().zip(&self.routes) {
            let leaf = leaves.iter().position(|&(link, _)| link == route);
            assert!(
                leaf.is_some_and(|leaf| belongs(key, leaf)),
                "a route leads to its item's leaf"
            );
        }
        leaves.iter().map(|(_, items)| items.len()).sum()
    }
}

impl<K: Sealed, V> Walk<'_, K, V> {
    /// # Safety
    /// `link` is a link of a tree, with `height` levels of nodes from it down.
    unsafe fn visit(&mut self, link: &Link, height: u32) {
        let room = if height == 0 { Leaves::<K, V>::LEAF } else { FANOUT };
        assert!((1..=room).contains(&link.len()), "a block has {} entries", link.len());
        // SAFETY: the link leads to a leaf at height 0, and else to a node, whose children are one lower.
        unsafe {
            if height == 0 {
                assert_poisoned(link.end::<(K, V)>());
                return self.leaves.push((link, link.items()));
            }
            self.nodes += 1;
            let pivots = &(*link.node()).pivots;
            assert!(pivots[link.len()..].iter().all(|&padding| padding == u64::MAX));
            for (place, child) in link.children().iter().enumerate() {
                let first = self.leaves.len();
                self.visit(child, height - 1);
                // The first pivot of a level's first node may be stale, but for the lowest level's.
                if self.are_honest && (first > 0 || height == 1) {
                    let smallest = &self.leaves[first].1[0].0;
                    assert_eq!(pivots[place], smallest.summarized(), "a pivot at height {height}");
                    let copy = Node::has_keys::<K>().then(|| &*Node::key::<K>(link.node(), place));
                    assert!(copy.is_none_or(|copy| copy.full_order(smallest).is_eq()));
                }
            }
        }
    }
}
