//! Nodes and links, shared by all the skip lists. Every access to them goes through here.
//!
//! A [`Node`] is valid for as long as the guard under which it was found or made. That rests on
//! the contract of [`Node::retire`], which each list upholds in its own way.

#![allow(unsafe_code)]

use std::alloc::Layout;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release, SeqCst};

use crossbeam_epoch::{Atomic, Guard, Shared};
use crossbeam_utils::CachePadded;

use super::Probe;
use super::levels::LEVELS;
use super::pool::Pinned;

/// The links of a head or a node, from the bottom level up.
pub type Tower<K, V, P> = [Link<K, V, P>];

/// The start of a list, on cache lines of its own.
pub type Head<K, V, P> = Box<CachePadded<[Link<K, V, P>; LEVELS]>>;

/// The head of an empty list.
pub fn head<K, V, P>() -> Head<K, V, P> {
    Box::new(CachePadded::new(std::array::from_fn(|_| Link(Atomic::null(), PhantomData))))
}

/// A pointer to the next node on one level, and a mark whose meaning is up to the list.
pub struct Link<K, V, P>(Atomic<Header<K, V, P>>, PhantomData<fn() -> P>);

/// What a link held: the next node, if any, and the mark.
pub type Edge<'g, K, V, P> = (Option<Node<'g, K, V, P>>, bool);

impl<K, V, P: Probe> Link<K, V, P> {
    pub fn load<'g>(&self, guard: &'g Guard) -> Edge<'g, K, V, P> {
        P::read(address(self), size_of::<Self>());
        unpack(self.0.load(SeqCst, guard))
    }

    /// Points the link at `next`, unmarked. Only for a level on which its node is not yet linked.
    pub fn store(&self, next: Option<Node<'_, K, V, P>>) {
        P::write(address(self), size_of::<Self>());
        self.0.store(pack((next, false)), Release);
    }

    /// Compare-and-swap; says whether it succeeded.
    pub fn replace(&self, old: Edge<'_, K, V, P>, new: Edge<'_, K, V, P>, guard: &Guard) -> bool {
        P::update(address(self));
        self.0.compare_exchange(pack(old), pack(new), SeqCst, SeqCst, guard).is_ok()
    }

    /// Sets the mark, and returns what the link held before.
    pub fn mark<'g>(&self, guard: &'g Guard) -> Edge<'g, K, V, P> {
        P::update(address(self));
        unpack(self.0.fetch_or(1, SeqCst, guard))
    }
}

fn pack<'g, K, V, P>((node, marked): Edge<'g, K, V, P>) -> Shared<'g, Header<K, V, P>> {
    let pointer = node.map_or(ptr::null(), |node| node.0.as_ptr().cast_const());
    Shared::from(pointer).with_tag(marked.into())
}

fn unpack<'g, K, V, P>(shared: Shared<'g, Header<K, V, P>>) -> Edge<'g, K, V, P> {
    let node = NonNull::new(shared.as_raw().cast_mut()).map(|header| Node(header, PhantomData));
    (node, shared.tag() & 1 == 1)
}

fn address<T>(place: &T) -> usize {
    ptr::from_ref(place).addr()
}

/// The start of a node's allocation. Only `holds` and the links ever change.
#[repr(C)]
struct Header<K, V, P> {
    key: K,
    value: V,
    /// From 1 to [`LEVELS`].
    height: u8,
    /// How many reasons remain not to retire the node. What counts as one is up to the list.
    holds: AtomicU8,
    /// Where the `height` links begin.
    tower: [Link<K, V, P>; 0],
}

/// A node that stays allocated for `'g`. Equality is identity.
pub struct Node<'g, K, V, P>(NonNull<Header<K, V, P>>, PhantomData<&'g Header<K, V, P>>);

impl<K, V, P> Clone for Node<'_, K, V, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, P> Copy for Node<'_, K, V, P> {}

impl<K, V, P> PartialEq for Node<'_, K, V, P> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<'g, K: Copy, V: Copy, P: Probe> Node<'g, K, V, P> {
    /// Allocates a node that no link points to, with `height` empty links.
    pub fn new(key: K, value: V, height: usize, holds: usize, guard: &'g Pinned) -> Self {
        assert!((1..=LEVELS).contains(&height) && holds <= LEVELS);
        let layout = Self::layout(height);
        // SAFETY: a pool serves one queue, whose nodes are of one type, so the height decides the
        // layout.
        let header = unsafe { guard.allocate(height, layout) }.cast::<Header<K, V, P>>();
        let memory = header.as_ptr();
        P::write(memory.addr(), layout.size());
        let holds = AtomicU8::new(holds as u8);
        // SAFETY: the memory is ours alone, and fits a header followed by `height` links.
        unsafe {
            header.write(Header { key, value, height: height as u8, holds, tower: [] });
            let tower = (&raw mut (*memory).tower).cast::<Link<K, V, P>>();
            (0..height).for_each(|level| tower.add(level).write(Link(Atomic::null(), PhantomData)));
        }
        #[cfg(test)]
        census::count_nodes(1);
        Self(header, PhantomData)
    }

    fn layout(height: usize) -> Layout {
        let size = size_of::<Header<K, V, P>>() + height * size_of::<Link<K, V, P>>();
        Layout::from_size_align(size, align_of::<Header<K, V, P>>()).expect("a node is small")
    }

    fn header(self) -> &'g Header<K, V, P> {
        // SAFETY: `new` initialised the header, and by the contract of `retire` it outlives `'g`.
        unsafe { self.0.as_ref() }
    }

    pub fn key(self) -> K {
        Self::read(&self.header().key)
    }

    pub fn item(self) -> (K, V) {
        (self.key(), Self::read(&self.header().value))
    }

    fn read<T: Copy>(field: &T) -> T {
        P::read(address(field), size_of::<T>());
        *field
    }

    pub fn tower(self) -> &'g Tower<K, V, P> {
        let height = Self::read(&self.header().height).into();
        // SAFETY: as in `header`; `new` put `height` links here, and the pointer derives from the
        // whole allocation, not from a reference to the header.
        unsafe { std::slice::from_raw_parts((&raw const (*self.0.as_ptr()).tower).cast(), height) }
    }

    pub fn is_held(self) -> bool {
        P::read(address(&self.header().holds), 1);
        self.header().holds.load(Acquire) > 0
    }

    /// Gives up `count` holds, and says whether they were the last.
    pub fn release(self, count: usize) -> bool {
        let holds = &self.header().holds;
        P::read(address(holds), 1);
        // Holds are never added, so the owner of all that remain has nobody to race with.
        if usize::from(holds.load(Acquire)) == count {
            P::write(address(holds), 1);
            holds.store(0, Release);
            return true;
        }
        P::update(address(holds));
        usize::from(holds.fetch_sub(count as u8, AcqRel)) == count
    }

    /// Lets the node's memory be used again once every thread that is pinned now has moved on.
    ///
    /// # Safety
    ///
    /// The node is retired once, and no thread that pins from now on will follow a link to it.
    /// Every thread that uses the list pins through the pool of `guard`.
    pub unsafe fn retire(self, guard: &Pinned) {
        #[cfg(test)]
        census::count_nodes(-1);
        // SAFETY: `new` allocated the node for this height; the rest is the caller's promise.
        unsafe { guard.retire(self.0.cast(), self.tower().len()) }
    }
}

/// Where a key belongs on each level: after the owner of `before`, and ahead of `after`.
pub struct Position<'g, K, V, P> {
    pub before: [&'g Link<K, V, P>; LEVELS],
    pub after: [Option<Node<'g, K, V, P>>; LEVELS],
}

impl<'g, K: Copy, V: Copy, P: Probe> Position<'g, K, V, P> {
    /// A position for a search to fill in.
    pub fn new(head: &'g Head<K, V, P>) -> Self {
        Self { before: [&head[0]; LEVELS], after: [None; LEVELS] }
    }

    /// Links `node` here on `level`, unless the place has changed or been marked. The node's own
    /// link on that level must already point to `after`.
    pub fn splice(&self, node: Node<'g, K, V, P>, level: usize, guard: &Guard) -> bool {
        self.before[level].replace((self.after[level], false), (Some(node), false), guard)
    }
}

#[cfg(test)]
pub mod census {
    use std::cell::RefCell;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

    thread_local! {
        /// Nodes allocated and not yet retired. The threads of one test share one counter.
    pub static NODES: RefCell<Arc<AtomicIsize>> = RefCell::default();
    }

    pub(super) fn count_nodes(change: isize) {
        NODES.with_borrow(|nodes| nodes.fetch_add(change, Relaxed));
    }
}
