//! The lock-free skip list of Fraser (2004) and of Herlihy and Shavit (2008), from which any node
//! can be removed. Lotan–Shavit and the SprayList differ only in which one they pick.
//!
//! A mark on a link freezes it and says that the link's own node is leaving that level. A node is
//! linked from the bottom up and marked from the top down; whoever marks the bottom link has the
//! item. Any walk cuts out the marked nodes that it meets.
//!
//! A list that is not `TIDY` behaves as the SprayList's did in March 2014. It drops a key that it
//! already has, only its searches cut nodes out, and it reclaims none.
//!
//! # Reclamation
//!
//! A node has one hold for each of its levels. The hold ends when the node is cut out of that
//! level, or when its push gives up linking it there, and the last one retires the node.
//!
//! A walk only meets nodes that were linked at some time since it pinned. Along a level that is so
//! because a link is frozen before its node is cut out. Going down it is so because a walk only
//! descends from a node that it saw unmarked, which was then still linked on every lower level.

#![allow(unsafe_code)]

use super::Probe;
use super::levels::LEVELS;
use super::node::{self, Head, Link, Node, Position, Tower};
use super::pool::Pinned;

/// A sorted list. All guards given to one list must come from one pool.
pub struct List<K, V, P, const TIDY: bool> {
    head: Head<K, V, P>,
}

impl<K: Ord + Copy, V: Copy, P: Probe, const TIDY: bool> List<K, V, P, TIDY> {
    pub(super) fn new() -> Self {
        Self { head: node::head() }
    }

    /// Inserts the item ahead of those with an equal key, and says whether it did.
    pub(super) fn insert(&self, key: K, value: V, height: usize, guard: &Pinned) -> bool {
        let (mut position, mut made) = (Position::new(&self.head), None);
        let node = loop {
            self.search(key, &mut position, guard);
            if !TIDY && position.after[0].is_some_and(|next| next.key() == key) {
                return false;
            }
            let node = *made.get_or_insert_with(|| Node::new(key, value, height, height, guard));
            node.tower().iter().zip(position.after).for_each(|(link, next)| link.store(next));
            if position.splice(node, 0, guard) {
                break node;
            }
        };
        for (level, link) in node.tower().iter().enumerate().skip(1) {
            loop {
                let (next, marked) = link.load(guard);
                let after = position.after[level];
                // Only a mark can make this compare-and-swap fail: the item is already popped.
                if marked || next != after && !link.replace((next, false), (after, false), guard) {
                    Self::release(node, height - level, guard);
                    return true;
                }
                if position.splice(node, level, guard) {
                    break;
                }
                self.search(key, &mut position, guard);
            }
        }
        true
    }

    fn search<'g>(&'g self, key: K, position: &mut Position<'g, K, V, P>, guard: &'g Pinned) {
        'restart: loop {
            let mut tower = &self.head[..];
            for level in (0..LEVELS).rev() {
                loop {
                    match Self::next_unmarked(&tower[level], level, guard) {
                        (Some(next), _) if next.key() < key => tower = next.tower(),
                        (_, false) => continue 'restart,
                        (next, true) => {
                            position.before[level] = &tower[level];
                            position.after[level] = next;
                            break;
                        }
                    }
                }
            }
            return;
        }
    }

    /// Removes the first item. `None` means that the list was empty at one moment of the call.
    pub(super) fn pop_first(&self, guard: &Pinned) -> Option<(K, V)> {
        if !TIDY {
            return self.pop_first_untidily(guard);
        }
        loop {
            // A pop that loses a node walks on. Going back to the head would add to the fight for it.
            let mut next = self.head[0].load(guard).0;
            while let Some(first) = skip_marked(next, 0, guard) {
                if claim(first, guard) {
                    // If smaller keys have arrived meanwhile, a later walk finishes the job.
                    for level in (0..first.tower().len()).rev() {
                        Self::next_unmarked(&self.head[level], level, guard);
                    }
                    return Some(first.item());
                }
                next = first.tower()[0].load(guard).0;
            }
            if let (None, true) = Self::next_unmarked(&self.head[0], 0, guard) {
                return None;
            }
        }
    }

    /// Walks over popped nodes to the first item. If that ends a stretch of popped nodes, a search
    /// for its key cuts the stretch out.
    fn pop_first_untidily(&self, guard: &Pinned) -> Option<(K, V)> {
        loop {
            let first = skip_marked(self.head[0].load(guard).0, 0, guard)?;
            if claim(first, guard) {
                let next = first.tower()[0].load(guard).0;
                if skip_marked(next, 0, guard) == next {
                    self.search(first.key(), &mut Position::new(&self.head), guard);
                }
                return Some(first.item());
            }
        }
    }

    /// Starts a walk at the head, on `level`.
    pub(super) fn cursor<'g>(
        &'g self,
        level: usize,
        guard: &'g Pinned<'g>,
    ) -> Cursor<'g, K, V, P, TIDY> {
        Cursor { tower: &self.head[..], node: None, level, guard }
    }

    /// The first unmarked node after `link`, and whether `link` pointed straight at it, unmarked.
    ///
    /// Tries once to cut out the marked nodes in between, all with one compare-and-swap.
    #[inline]
    fn next_unmarked<'g>(
        link: &Link<K, V, P>,
        level: usize,
        guard: &'g Pinned,
    ) -> (Option<Node<'g, K, V, P>>, bool) {
        let (first, frozen) = link.load(guard);
        let next = skip_marked(first, level, guard);
        if frozen || next == first {
            return (next, !frozen);
        }
        if !link.replace((first, false), (next, false), guard) {
            return (next, false);
        }
        let mut cut = first;
        while let Some(node) = cut.filter(|_| cut != next) {
            cut = node.tower()[level].load(guard).0;
            Self::release(node, 1, guard);
        }
        (next, true)
    }

    /// Records that `node` has left, or will never join, this many levels.
    fn release(node: Node<'_, K, V, P>, levels: usize, guard: &Pinned) {
        if TIDY && node.release(levels) {
            // SAFETY: each level is released once, so only one caller gets here, and the node is on no
            // level for good. Later walks cannot meet it: see the module's documentation.
            unsafe { node.retire(guard) };
        }
    }
}

/// A walk that can only move as reclamation allows: forwards to an unmarked node, or down.
pub struct Cursor<'g, K, V, P, const TIDY: bool> {
    tower: &'g Tower<K, V, P>,
    /// The owner of `tower`, or `None` at the head.
    node: Option<Node<'g, K, V, P>>,
    level: usize,
    guard: &'g Pinned<'g>,
}

impl<K: Ord + Copy, V: Copy, P: Probe, const TIDY: bool> Cursor<'_, K, V, P, TIDY> {
    /// Moves to the next item on this level, or gives `None` at its end.
    pub fn advance(&mut self) -> Option<()> {
        let Self { level, guard, .. } = *self;
        let next = match TIDY {
            true => List::<K, V, P, TIDY>::next_unmarked(&self.tower[level], level, guard).0,
            false => skip_marked(self.tower[level].load(guard).0, level, guard),
        }?;
        (self.tower, self.node) = (next.tower(), Some(next));
        Some(())
    }

    /// Moves one level down, unless it is at the bottom.
    pub fn descend(&mut self) {
        self.level = self.level.saturating_sub(1);
    }

    /// Removes the item here, unless this is the head or another thread was faster. Later walks
    /// unlink its node.
    pub fn take(self) -> Option<(K, V)> {
        self.node.filter(|&node| claim(node, self.guard)).map(Node::item)
    }
}

/// Marks the whole tower, and says whether this call won the item.
fn claim<K: Copy, V: Copy, P: Probe>(node: Node<'_, K, V, P>, guard: &Pinned) -> bool {
    let tower = node.tower();
    for link in tower[1..].iter().rev() {
        link.mark(guard);
    }
    !tower[0].mark(guard).1
}

/// The first node from `next` on that is not marked on this `level`.
#[inline]
fn skip_marked<'g, K: Copy, V: Copy, P: Probe>(
    mut next: Option<Node<'g, K, V, P>>,
    level: usize,
    guard: &'g Pinned,
) -> Option<Node<'g, K, V, P>> {
    while let Some((after, true)) = next.map(|node| node.tower()[level].load(guard)) {
        next = after;
    }
    next
}
