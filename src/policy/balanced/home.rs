//! Getting a cursor a home, and moving it to another.

use crate::key::Sealed;
use crate::policy::cursor::Cursor;
use crate::policy::layout::Layout;
use crate::policy::notes::{Guard, Notes, Slot, Slots};
use crate::policy::rules::home::{Choice, Homes, choose};
use crate::policy::tuning::{MOVING_ODDS, SPARE_SLOTS};
use crate::slot::Purpose;
use crate::sync::Wait;

/// The cursor's home. It gets one if it has none, and may leave one that it has to compete for.
#[inline]
pub fn find<'a, K: Sealed, V>(
    slots: &'a Slots<K, V>,
    layout: &Layout,
    cursor: &Cursor,
    wait: Wait,
) -> &'a Slot<K, V> {
    cursor.locate(layout);
    // A holder on this CPU has only been preempted.
    let takes_turns = |slot: &Slot<K, V>| {
        layout
            .crowded_cpu(slots.entries().len())
            .is_some_and(|own| slot.notes().shares_cpu_with(own))
    };
    let meets_owner = |slot: &Slot<K, V>| {
        slot.is_held_by_owner() && cursor.home.is_shared() && !takes_turns(slot)
    };
    match cursor.home.slot(slots) {
        Some(slot) if !(meets_owner(slot) && cursor.one_in(MOVING_ODDS)) => slot,
        _ => &slots[settle(slots, layout, cursor, wait).unwrap_or(0)],
    }
}

/// Gives the cursor a new home, if the table can be locked and its domain can have a slot.
#[cold]
fn settle<K: Sealed, V>(
    slots: &Slots<K, V>,
    layout: &Layout,
    cursor: &Cursor,
    wait: Wait,
) -> Option<usize> {
    let (mut registrar, domain) = (slots.registrar(wait)?, cursor.domain());
    let has_met_owner = cursor.home.index().is_some();
    cursor.home.leave();
    // A thread that has been moved to another CPU joins those that take turns there.
    let thread = has_met_owner.then(|| layout.crowded_cpu(slots.entries().len())).flatten();
    let mut homes =
        Homes { count: 0, limit: layout.limit(domain), least_shared: None, on_this_cpu: None };
    for slot in of_kind(slots, domain, false) {
        let shared = (slot.notes().owners(), slot.index());
        homes.count += 1;
        homes.least_shared = Some(homes.least_shared.map_or(shared, |least| least.min(shared)));
        if thread.is_some_and(|thread| slot.notes().shares_cpu_with(thread))
            && homes.on_this_cpu.is_none_or(|other| slots[other].len() <= slot.len())
        {
            homes.on_this_cpu = Some(slot.index());
        }
    }
    let index = match choose(homes, has_met_owner) {
        Choice::Slot(index) => Some(index),
        Choice::New => registrar.add(domain, Notes::default()),
        Choice::Random => {
            of_kind(slots, domain, false).nth(cursor.below(homes.count)).map(Slot::index)
        }
    };
    let index = index.or(homes.least_shared.map(|(_, index)| index))?;
    cursor.home.set(index, slots[index].notes().lease());
    cursor.looks.start_at(cursor.below(homes.count + 1));
    cursor.run.end_within(0);
    Some(index)
}

/// The slots of `domain` that are spare ones, or those that are not.
fn of_kind<K: Sealed, V>(
    slots: &Slots<K, V>,
    domain: usize,
    is_spare: bool,
) -> impl Iterator<Item = &Slot<K, V>> {
    let entries = slots.entries().iter();
    let slots = entries.filter(move |entry| entry.domain() == domain).map(|entry| entry.slot());
    slots.filter(move |slot| slot.notes().is_spare == is_spare)
}

/// Moves in with the owners of `slot`. They take turns with this thread on one CPU, so they never meet, and
/// would otherwise steal most of each other's items.
#[cold]
pub fn join<K: Sealed, V>(slots: &Slots<K, V>, cursor: &Cursor, slot: &Slot<K, V>) {
    if let Some(_registrar) = slots.registrar(Wait::Never) {
        cursor.home.set(slot.index(), slot.notes().lease());
    }
}

/// Makes the cursor's spare slot its home, and locks it. A producer that keeps meeting thieves thus works in
/// one of two slots while they work in the other.
#[cold]
pub fn switch<'a, K: Sealed, V>(
    slots: &'a Slots<K, V>,
    cursor: &Cursor,
) -> Option<Guard<'a, K, V>> {
    let index = cursor.home.spare_index().or_else(|| lease_spare(slots, cursor))?;
    slots[index].try_lock(Purpose::Push).inspect(|_| cursor.home.swap())
}

fn lease_spare<K: Sealed, V>(slots: &Slots<K, V>, cursor: &Cursor) -> Option<usize> {
    // A producer that finds none free tries again only after as many blocks.
    cursor.home.forget_blocks();
    let mut registrar = slots.registrar(Wait::Never).filter(|_| !cursor.home.is_shared())?;
    let spares = || of_kind(slots, cursor.domain(), true);
    let index = match spares().find(|slot| slot.notes().owners() == 0) {
        None if spares().count() < SPARE_SLOTS => registrar.add(cursor.domain(), Notes::spare()),
        vacant => vacant.map(Slot::index),
    }?;
    cursor.home.set_spare(index, slots[index].notes().lease());
    Some(index)
}
