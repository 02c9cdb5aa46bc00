//! The two operations that go through every item.

use numaq_platform::MemoryError;

use crate::key::Key;
use crate::memory::reserve_resident;
use crate::policy::Slot;
use crate::queue::MultiQueue;
use crate::seq::{Shortage, finish};
use crate::sync::shield::{PanicGuard, shield};

impl<K: Key, V: Send> MultiQueue<K, V> {
    /// Drops the items for which `keep` is false. It sees, once and in no particular order, every
    /// item that is queued for the whole call.
    ///
    /// This is maintenance: it locks one slot at a time, for as long as it takes to go through that
    /// slot, and other threads use the other slots meanwhile, or wait if there are none. `keep` runs
    /// under that lock, so it must not use the queue. The drops happen after the unlock, and
    /// calls that overlap share them.
    ///
    /// It works in place. If the items need a drop it takes a little memory, about 64 KiB for small
    /// ones, to carry them out of the lock. A [`SequentialQueue`](crate::SequentialQueue) of your
    /// own is emptied into a list and filled again.
    ///
    /// # Errors
    /// If that memory is refused. The slot that needed it and the later ones are unchanged.
    ///
    /// # Panics
    /// If `keep` or a drop does. Every item that `keep` had refused is dropped, and the others stay
    /// queued.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push_batch(&mut vec![(1, "cancelled"), (2, "wanted")])?;
    /// queue.retain(|_, &job| job != "cancelled")?;
    /// assert_eq!(queue.pop(), Some((2, "wanted")));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) -> Result<(), MemoryError> {
        self.retain_counting(keep, |_| {})
    }

    /// [`Self::retain`], which tells `removed` how many items have left each slot. It does so with
    /// no slot locked, before they are dropped and before any panic is passed on.
    pub(crate) fn retain_counting(
        &self,
        mut keep: impl FnMut(&K, &V) -> bool,
        mut removed: impl FnMut(usize),
    ) -> Result<(), MemoryError> {
        // An item that moved from a later slot to an earlier one would be missed.
        let _bar = self.selector.slots.bar_moves();
        let mut refused = Vec::new();
        for slot in self.selector.slots.iter() {
            let panics = PanicGuard::new();
            let result = self.sift(slot, &mut keep, &mut refused);
            // A custom queue may have lost items without refusing any.
            if let Ok(count) = result {
                shield(|| removed(count));
                if count > 0 {
                    drop_refused(slot, &mut refused);
                }
            }
            panics.pass_on();
            result?;
        }
        Ok(())
    }

    /// Filters one slot, once it has all that this takes.
    pub(super) fn sift(
        &self,
        slot: &Slot<K, V>,
        keep: &mut impl FnMut(&K, &V) -> bool,
        refused: &mut Vec<(K, V)>,
    ) -> Result<usize, MemoryError> {
        let mut parcel = None;
        loop {
            let mut guard = slot.lock();
            if let Some(parcel) = &mut parcel {
                guard.supply(parcel);
            }
            let result = guard.retain(&mut *keep, refused);
            guard.count_removals(*result.as_ref().unwrap_or(&0));
            drop(guard);
            match result {
                Ok(count) => return Ok(count),
                // The margin is for what is pushed while the memory is fetched.
                Err(Shortage::Refused(items)) => reserve_resident(refused, items + items / 8)?,
                Err(Shortage::Memory(need)) => {
                    parcel = Some(self.selector.slots.store.fetch(need)?)
                }
            }
        }
    }

    /// Returns to the system the memory that the present items do not need, prefaulted capacity
    /// included. Without it, a queue returns memory little by little as it is used.
    ///
    /// It packs one slot at a time in place, under that slot's lock, and needs no memory.
    ///
    /// ```
    /// let queue = numaq::MultiQueue::new()?;
    /// queue.push_batch(&mut (0..100_000).map(|key| (key, ())).collect())?;
    /// let full = queue.stats().bytes_committed;
    /// queue.drain().for_each(drop);
    /// queue.shrink_to_fit();
    /// assert!(queue.stats().bytes_committed < full / 4);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to_fit(&self) {
        let panics = self.panic_guard();
        for slot in self.selector.slots.iter() {
            let freed = slot.lock().shrink();
            drop(freed);
        }
        self.selector.slots.store.release_unused();
        panics.pass_on();
    }
}

/// Drops the items in `refused`, and then those that wait in the slot, with no lock held.
fn drop_refused<K: Key, V>(slot: &Slot<K, V>, refused: &mut Vec<(K, V)>) {
    loop {
        let mut items = refused.drain(..);
        finish(|| items.by_ref().for_each(drop));
        drop(items);
        let mut guard = slot.lock();
        guard.exhume(refused);
        let surplus = guard.take_surplus();
        drop(guard);
        drop(surplus);
        if refused.is_empty() {
            return;
        }
    }
}
