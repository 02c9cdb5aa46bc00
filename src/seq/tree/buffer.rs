//! The pushes that wait to go to the leaves together, and when they do.

use std::ptr::{self, NonNull};

use super::Tree;
use super::insert::CACHED_HEIGHT;
use super::leaves::Leaves;
use crate::key::Sealed;
use crate::sync::hook::Part;

impl<K, V> Tree<K, V> {
    /// The items that go to the leaves of a tree of several nodes at a time. More overlap more misses, and
    /// make the push that sends them slower.
    pub(super) const BATCH: usize = if Self::BUFFER > 16 { 16 } else { Self::BUFFER - Self::LEAD };
    /// The pushes between asking for those leaves and writing to them. With more, a pop would often
    /// change the tree meanwhile.
    const LEAD: usize = Self::BUFFER / 8;

    #[inline]
    pub(super) fn buffer(&self) -> *mut (K, V) {
        self.front.place(Self::FRONT_ROOM)
    }

    pub(super) fn buffered_items(&self) -> &[(K, V)] {
        match self.buffered {
            0 => &[],
            // SAFETY: these are the buffer's items.
            len => unsafe { std::slice::from_raw_parts(self.buffer(), len.into()) },
        }
    }
}

impl<K: Sealed, V> Tree<K, V> {
    /// # Safety
    /// There are leaves, and the buffer has room for `count` more items, which the caller writes.
    #[inline(always)]
    pub(super) unsafe fn open_buffer(&mut self, count: usize) -> *mut (K, V) {
        let end = self.buffer().wrapping_add(self.buffered.into());
        Part::Buffer.write::<K>(end, count);
        self.buffered += count as u16;
        end
    }

    /// Moves the buffer's items to their leaves. Where those are not in the cache it only finds them,
    /// and is due again a few pushes later, when the memory has arrived.
    ///
    /// # Safety
    /// These are the tree's leaves, and the buffer has items.
    #[inline(always)]
    pub(super) unsafe fn flush(&mut self, mut leaves: NonNull<Leaves<K, V>>) {
        let (buffer, len, routed) = (self.buffer(), usize::from(self.buffered), self.routed.into());
        // SAFETY: the leaves are the tree's alone. A buffer with items implies that there is a leaf.
        // Each step leaves the items that it has not moved at the start. The borrow of the leaves ends
        // before `start_batch` reads them.
        unsafe {
            let leaves = leaves.as_mut();
            if routed > 0 {
                let left = leaves.follow_routes(buffer, routed);
                ptr::copy(buffer.add(routed), buffer.add(left), len - routed);
                return self.start_batch(left + len - routed, Self::BATCH);
            }
            let len = leaves.append_to_last(buffer, len);
            if len == 0 {
                return self.start_batch(0, Self::BUFFER);
            }
            if leaves.height <= CACHED_HEIGHT && !leaves.has_ties() {
                let left = leaves.append_each(buffer, len);
                let size = if leaves.height == 1 { Self::BUFFER } else { Self::BATCH };
                return self.start_batch(left, size);
            }
            let items = std::slice::from_raw_parts(buffer, len);
            let top = leaves.top_for(items);
            leaves.route(top, items);
            if !top.is_cached() && len < Self::BUFFER {
                self.start_batch(len, (len + Self::LEAD).min(Self::BUFFER));
                self.routed = len as u8;
                return;
            }
            let left = leaves.follow_routes(buffer, len);
            self.start_batch(left, Self::BATCH);
        }
    }

    /// The buffer has `left` items. It is due at `size`, and has room unless it is full.
    #[inline]
    fn start_batch(&mut self, left: usize, size: usize) {
        (self.buffered, self.due) = (left as u16, (left + 1).clamp(size, Self::BUFFER) as u8);
        self.routed = 0;
        // The smallest key of the leaves is the same, but it may have moved.
        if !K::EXACT_SUMMARY {
            self.update_limit();
        }
    }
}
