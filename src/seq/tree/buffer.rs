//! The pushes that wait to go to the leaves together, and when they do.

use std::ptr::NonNull;

use super::Tree;
use super::leaves::{Leaves, Rest};
use crate::key::Sealed;
use crate::memory::poison::poison_all_but;
use crate::observe::{self, Part};

impl<K, V> Tree<K, V> {
    #[inline]
    pub(super) fn buffer(&self) -> *mut (K, V) {
        self.front.place(Self::FRONT_ROOM)
    }

    /// Says how many of the buffer's places have items.
    #[inline(always)]
    pub(super) fn set_buffered(&mut self, len: usize) {
        debug_assert!(len <= Self::BUFFER && (len == 0 || self.leaves.is_some()));
        self.buffered = len as u16;
        if self.leaves.is_some() {
            poison_all_but(self.buffer(), Self::BUFFER, 0..len);
        }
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
        observe::write(Part::Buffer, end, count);
        self.set_buffered(usize::from(self.buffered) + count);
        end
    }

    /// Hands the buffer's items to the leaves. It then has room, unless they took none of a full one.
    ///
    /// # Safety
    /// These are the tree's leaves, and the buffer has items.
    #[inline(always)]
    pub(super) unsafe fn flush(&mut self, mut leaves: NonNull<Leaves<K, V>>) {
        // SAFETY: a buffer with items implies that there is a leaf, and every change has cleared `routed`.
        let Rest { len, due, routed } = unsafe {
            leaves.as_mut().take_batch(self.buffer(), self.buffered.into(), self.routed.into())
        };
        self.set_buffered(len);
        self.due = (len + 1).max(due).min(Self::BUFFER) as u8;
        // The smallest key of the leaves is the same, but it may have moved.
        if !K::EXACT_SUMMARY {
            self.update_limit();
        }
        self.routed = routed as u8;
    }
}
