//! Lindén and Jonsson, *A Skiplist-Based Concurrent Priority Queue with Minimal Memory Contention*
//! (2013): popped nodes stay at the front of the list, and are cut off many at a time.
//!
//! Only bottom links are marked, and a mark says that the *next* node is popped. A push cannot
//! change a marked link, so the popped nodes always form a prefix.
//!
//! # Reclamation
//!
//! The bottom level puts all nodes in one lasting order, and every link points forwards in it. So
//! a prefix is out of reach once all of the head's links point past it. They cannot return to it:
//! a cut only moves them forwards, and stops short of a node that its push still holds.

#![allow(unsafe_code)]

use rand::rngs::SmallRng;

use super::Probe;
use super::algorithm::Algorithm;
use super::levels::LEVELS;
use super::node::{self, Head, Node, Position};
use super::pool::Pinned;

/// A pop that walks over more popped nodes than this cuts them off. A higher bound means longer
/// walks but fewer writes to the head. This is the setting in the SprayList authors' comparison.
pub const MAX_PREFIX: usize = 32;

/// How far a push looks for its successor on the level below before it settles for a lower tower.
/// Each step finds it with probability one half, so only a race gets this far.
const MAX_GAP: usize = 32;

/// The algorithm of [`LindenJonsson`](super::LindenJonsson).
pub struct Linden<K, V, P> {
    head: Head<K, V, P>,
}

impl<K: Ord + Copy, V: Copy, P: Probe> Linden<K, V, P> {
    /// Finds the place of `key` behind the popped prefix. Returns the last popped node that it
    /// passed on the bottom level, which the upper levels cannot tell from a queued one.
    fn search<'g>(
        &'g self,
        key: K,
        position: &mut Position<'g, K, V, P>,
        guard: &'g Pinned,
    ) -> Option<Node<'g, K, V, P>> {
        let mut tower = &self.head[..];
        let mut last_popped = None;
        for level in (0..LEVELS).rev() {
            position.after[level] = loop {
                match tower[level].load(guard) {
                    (Some(next), true) => (tower, last_popped) = (next.tower(), Some(next)),
                    (Some(next), _) if next.key() < key || is_inside_prefix(next, guard) => {
                        tower = next.tower();
                    }
                    (next, _) => break next,
                }
            };
            position.before[level] = &tower[level];
        }
        last_popped
    }

    /// Links `node` on the bottom level, and then as high as it safely can.
    fn link<'g>(&'g self, node: Node<'g, K, V, P>, guard: &'g Pinned) {
        let (key, tower) = (node.key(), node.tower());
        let mut position = Position::new(&self.head);
        let mut level = 0;
        loop {
            let last_popped = self.search(key, &mut position, guard);
            // A search that does not end at the node may have gone past it.
            if level > 0 && position.after[0] != Some(node) {
                return;
            }
            loop {
                let after = position.after[level];
                let stale =
                    |after| Some(after) == last_popped || !follows(node, after, level, guard);
                if level > 0 && (is_inside_prefix(node, guard) || after.is_some_and(stale)) {
                    return;
                }
                tower[level].store(after);
                if !position.splice(node, level, guard) {
                    break;
                }
                level += 1;
                if level == tower.len() {
                    return;
                }
            }
        }
    }

    /// Cuts off the popped nodes from `first` up to `kept`, unless another pop already has.
    fn cut<'g>(&'g self, first: Node<'g, K, V, P>, kept: Node<'g, K, V, P>, guard: &'g Pinned) {
        let old = (Some(first), true);
        if first == kept
            || self.head[0].load(guard) != old
            || !self.head[0].replace(old, (Some(kept), true), guard)
        {
            return;
        }
        let inside = |node: &Node<'g, K, V, P>| is_inside_prefix(*node, guard);
        let mut tower = &self.head[..];
        for level in (1..LEVELS).rev() {
            while let Some(old) = self.head[level].load(guard).0.filter(inside) {
                let mut next = tower[level].load(guard).0;
                while let Some(node) = next.filter(inside) {
                    tower = node.tower();
                    next = tower[level].load(guard).0;
                }
                if self.head[level].replace((Some(old), false), (next, false), guard) {
                    break;
                }
            }
        }
        let mut next = Some(first);
        while let Some(node) = next.filter(|&node| node != kept) {
            next = node.tower()[0].load(guard).0;
            // SAFETY: the compare-and-swap on the bottom level gave these nodes to this call alone.
            // None is held and the head now points past them on every level, so they are out of
            // reach: see the module's documentation.
            unsafe { node.retire(guard) };
        }
    }
}

impl<K: Ord + Copy, V: Copy, P: Probe> Algorithm for Linden<K, V, P> {
    type Key = K;
    type Value = V;

    fn new(_threads: usize) -> Self {
        Self { head: node::head() }
    }

    fn push(&self, key: K, value: V, height: usize, guard: &Pinned) -> bool {
        let node = Node::new(key, value, height, 1, guard);
        self.link(node, guard);
        node.release(1);
        true
    }

    fn pop(&self, _: &mut SmallRng, guard: &Pinned) -> Option<(K, V)> {
        let mut link = &self.head[0];
        let (mut first, mut first_held) = (None, None);
        let mut prefix = 0;
        loop {
            let (next, popped) = match link.load(guard) {
                (Some(_), false) => link.mark(guard),
                edge => edge,
            };
            let node = next?;
            let first = *first.get_or_insert(node);
            if !popped {
                if prefix >= MAX_PREFIX {
                    self.cut(first, first_held.unwrap_or(node), guard);
                }
                return Some(node.item());
            }
            if first_held.is_none() && node.is_held() {
                first_held = Some(node);
            }
            prefix += 1;
            link = &node.tower()[0];
        }
    }
}

/// Whether both `node` and its successor are popped.
fn is_inside_prefix<K: Copy, V: Copy, P: Probe>(node: Node<'_, K, V, P>, guard: &Pinned) -> bool {
    node.tower()[0].load(guard).1
}

/// Whether `after` is found a little way behind `node`, on the level below `level`.
///
/// This is what keeps every link pointing forwards. It compares no keys, so memory stays safe
/// with duplicates, and even with an inconsistent `Ord`.
fn follows<'g, K: Copy, V: Copy, P: Probe>(
    mut node: Node<'g, K, V, P>,
    after: Node<'g, K, V, P>,
    level: usize,
    guard: &'g Pinned,
) -> bool {
    for _ in 0..MAX_GAP {
        match node.tower()[level - 1].load(guard).0 {
            Some(next) if next == after => return true,
            Some(next) => node = next,
            None => break,
        }
    }
    false
}
