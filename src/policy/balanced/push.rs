//! A push under the balanced policy. It goes to the cursor's home.

use super::home;
use super::shared::Balanced;
use crate::key::Sealed;
use crate::policy::cursor::Cursor;
use crate::policy::layout::Layout;
use crate::policy::notes::{Guard, Slots};
use crate::slot::Purpose;
use crate::sync::Wait;

impl Balanced {
    /// Locks the home, if it is free.
    #[inline(always)]
    pub fn lock_for_push_at_once<'a, K: Sealed, V>(
        &self,
        slots: &'a Slots<K, V>,
        cursor: &Cursor,
    ) -> Option<Guard<'a, K, V>> {
        cursor.home.slot(slots)?.try_lock_uncounted(Purpose::Push)
    }

    /// Locks the home, or another slot if thieves keep the home busy or its holder has stopped.
    pub fn lock_for_push<'a, K: Sealed, V>(
        &self,
        slots: &'a Slots<K, V>,
        layout: &Layout,
        cursor: &Cursor,
    ) -> Guard<'a, K, V> {
        // The push may need an alert, and that cannot be allocated under a lock.
        self.domain(cursor.locate(layout));
        let home = home::find(slots, layout, cursor, Wait::Forever);
        if home.is_held_for(Purpose::Move)
            && cursor.home.count_block()
            && home.notes().is_contended()
            && let Some(guard) = home::switch(slots, cursor)
        {
            return guard;
        }
        let elsewhere = || {
            let others = slots.listed(Some(slots.domain_of(home)));
            others.filter(|slot| !slot.is_held()).find_map(|slot| slot.try_lock(Purpose::Push))
        };
        loop {
            let guard = home.lock_within(Purpose::Push, Wait::Spin).or_else(elsewhere);
            if let Some(guard) = guard.or_else(|| home.lock_within(Purpose::Push, Wait::Briefly)) {
                return guard;
            }
        }
    }

    /// Mends the sign after the push of an *urgent* key, which is one below the slot's floor. Says whether the
    /// slot needs an alert.
    ///
    /// A worker that often pushes such keys pops them itself. With keys that are independent of the ones
    /// popped that is most pushes, and an alert for each would have all threads share one slot.
    pub fn post_urgent<K: Sealed, V>(&self, cursor: &Cursor, guard: &Guard<'_, K, V>) -> bool {
        let pops_it_itself = cursor.run.note_urgent_push() && guard.is_active();
        if pops_it_itself {
            guard.remove_floor()
        } else {
            guard.post_best()
        }
        !pops_it_itself
    }
}
