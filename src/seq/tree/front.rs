//! A short sorted array that is open at both ends. It is all that a shallow queue uses.

use std::hint::select_unpredictable;
use std::ptr::{self, NonNull};

use crate::key::Sealed;
use crate::memory::poison::{poison_all_but, unpoison};
use crate::observe::{self, Event, Part};
use crate::seq::prefetch::prefetch_for_writing;
use crate::seq::raw::move_fields;

/// After this many items in a row have gone to the end, even a short front tries the next there
/// first. With fewer, random keys would often try it in vain, and mispredict the branch.
const RISING_STREAK: u8 = 4;

/// It does not drop its items.
#[repr(C)]
pub struct Front<K, V> {
    /// Places for `room` items. Those in `head..tail` are initialised, and ascend.
    places: *mut (K, V),
    head: u16,
    tail: u16,
    room: u8,
    /// The length at which the front counts as full. The rest of the room keeps slides rare.
    most: u8,
    /// The length at which a pop needs a refill: 1 if more items wait behind the front, or else 0.
    least: u8,
    /// How many insertions in a row, new minima aside, were at the end.
    streak: u8,
}

impl<K, V> Front<K, V> {
    pub const NONE: Self = Self {
        places: NonNull::dangling().as_ptr(),
        head: 0,
        tail: 0,
        room: 0,
        most: 0,
        least: 0,
        streak: 0,
    };

    #[inline(always)]
    pub fn len(&self) -> usize {
        usize::from(self.tail) - usize::from(self.head)
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.head == self.tail
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len() >= usize::from(self.most)
    }

    #[inline(always)]
    pub fn is_low(&self) -> bool {
        self.len() <= usize::from(self.least)
    }

    /// How many more items make it full.
    #[inline]
    pub fn vacancies(&self) -> usize {
        usize::from(self.most).saturating_sub(self.len())
    }

    /// # Safety
    /// `most` is at most the room.
    #[inline]
    pub unsafe fn set_bounds(&mut self, least: u8, most: usize) {
        debug_assert!(most <= usize::from(self.room));
        (self.least, self.most) = (least, most as u8);
    }

    #[inline(always)]
    pub fn place(&self, index: usize) -> *mut (K, V) {
        self.places.wrapping_add(index)
    }

    #[inline(always)]
    pub fn first(&self) -> *mut (K, V) {
        self.place(self.head.into())
    }

    #[inline(always)]
    pub fn items(&self) -> &[(K, V)] {
        // SAFETY: these are the initialised items.
        unsafe { std::slice::from_raw_parts(self.first(), self.len()) }
    }

    /// # Safety
    /// There are `count` items.
    #[inline(always)]
    pub unsafe fn forget_first(&mut self, count: usize) {
        debug_assert!(count <= self.len());
        self.head += count as u16;
        self.moved_ends();
    }

    /// Forgets all but the first `len` items.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.tail = self.head + len.min(self.len()) as u16;
        self.moved_ends();
    }

    /// Follows each change of the head or the tail.
    #[inline(always)]
    fn moved_ends(&self) {
        debug_assert!(self.head <= self.tail && self.tail <= u16::from(self.room));
        poison_all_but(self.places, self.room.into(), self.head.into()..self.tail.into());
    }
}

impl<K: Sealed, V> Front<K, V> {
    /// Over so many items, comparing and moving them one by one is quicker than a binary search and one
    /// copy, which mispredicts the copy's size and has nothing to overlap with.
    const SCAN: usize = match size_of::<(K, V)>() {
        1..=32 if K::EXACT_SUMMARY => usize::MAX,
        1..=32 if !K::FOREIGN => 24,
        1..=32 => 12,
        _ => 1,
    };
    /// Up to this length, a pass over all items costs less than the branch that would end a scan.
    const PASS: usize = match size_of::<(K, V)>() {
        1..=16 if K::EXACT_SUMMARY => 20,
        _ => 0,
    };

    /// Moves the items to other places.
    ///
    /// # Safety
    /// They are `room` unused places, `len <= room <= 255`, and `most <= room`.
    pub unsafe fn relocate(&mut self, places: *mut (K, V), room: usize, most: usize) {
        debug_assert!(self.len().max(most) <= room && room <= 255);
        let (len, head) = (self.len(), (room - self.len()) / 2);
        observe::write(Part::Front, places.wrapping_add(head), len);
        // SAFETY: the new places are unused, and `head + len` is at most their number.
        unsafe { ptr::copy_nonoverlapping(self.first(), places.add(head), len) };
        let (head, tail) = (head as u16, (head + len) as u16);
        *self = Self { places, head, tail, room: room as u8, most: most as u8, ..*self };
        self.moved_ends();
    }

    /// Asks to own up to `count` places before the first item, or as many as can be in flight at once.
    pub fn prefetch_before(&self, count: usize) {
        let bytes = (count.min(self.head.into()) * size_of::<(K, V)>()).min(1024);
        for back in (0..bytes).step_by(64) {
            prefetch_for_writing(Part::Front, self.first().cast::<u8>().wrapping_sub(back + 1));
        }
    }

    /// Leaves at least `before` free places before the items and `after` behind them, and shares
    /// the others evenly.
    ///
    /// # Safety
    /// There are that many free places.
    #[inline(never)]
    unsafe fn slide(&mut self, before: usize, after: usize) {
        let len = self.len();
        debug_assert!(len + before + after <= usize::from(self.room));
        let head = before + (usize::from(self.room) - len - before - after) / 2;
        observe::write(Part::Front, self.place(head), len);
        unpoison(self.place(head), len);
        // SAFETY: both ranges lie within the room.
        unsafe { ptr::copy(self.first(), self.place(head), len) };
        (self.head, self.tail) = (head as u16, (head + len) as u16);
    }

    /// Opens the place before all items, if one is free and `key` belongs there. `summary` is the
    /// key's.
    ///
    /// # Safety
    /// The caller fills the place.
    #[inline(always)]
    pub unsafe fn open_first(&mut self, key: &K, summary: u64) -> Option<*mut (K, V)> {
        // SAFETY: a front that is not empty has a first item.
        let is_first = self.is_empty() || precedes(key, summary, unsafe { &(*self.first()).0 });
        self.head = self.head.checked_sub(1).filter(|_| is_first)?;
        self.moved_ends();
        observe::write(Part::Front, self.first(), 1);
        Some(self.first())
    }

    /// Moves an item in, behind all equal keys. `summary` is its key's.
    ///
    /// # Safety
    /// A place is free. The item is initialised, lies elsewhere, and is forgotten there.
    #[inline(always)]
    pub unsafe fn insert(&mut self, item: *const (K, V), summary: u64) {
        let len = self.len();
        // SAFETY: a place is free, and the item is initialised and lies elsewhere. `is_before` is asked
        // only about items, and each of those moves at most once, into the place that is open. A pass
        // is only for exact summaries, which no user's code can put out of order.
        unsafe {
            let is_before = |other: *const (K, V)| precedes(&(*item).0, summary, &(*other).0);
            if len <= Self::PASS && self.streak < RISING_STREAK {
                return self.insert_in_one_pass(item, is_before);
            }
            let mut place;
            if len > 0 && is_before(self.first().add(len / 8)) {
                place = self.open_start(1);
                for _ in (0..len / 8).take_while(|rank| !is_before(self.first().add(rank + 1))) {
                    ptr::copy_nonoverlapping(place.add(1), place, 1);
                    place = place.add(1);
                }
                observe::report(Event::Write(
                    Part::Front,
                    self.first().addr()..place.add(1).addr(),
                ));
            } else {
                place = self.open_end(1);
                let (first, end) = (self.first(), place);
                if len <= Self::SCAN || !is_before(place.sub(Self::SCAN)) {
                    while place > first && is_before(place.sub(1)) {
                        ptr::copy_nonoverlapping(place.sub(1), place, 1);
                        place = place.sub(1);
                    }
                } else {
                    let items = std::slice::from_raw_parts(first, len - Self::SCAN);
                    let rank = items.partition_point(|other| !is_before(other));
                    place = first.add(rank);
                    ptr::copy(place, place.add(1), len - rank);
                }
                self.count_streak(place == end);
                observe::report(Event::Write(Part::Front, place.addr()..end.addr()));
            }
            move_fields(item, place);
        }
    }

    #[inline(always)]
    fn count_streak(&mut self, is_last: bool) {
        self.streak = select_unpredictable(is_last, self.streak.saturating_add(1), 0);
    }

    /// Rewrites every place, so that neither a branch nor the address of a store waits for a
    /// comparison.
    ///
    /// # Safety
    /// As for [`Self::insert`]. Once `is_before` is true of an item, it is true of all later ones.
    #[inline(always)]
    unsafe fn insert_in_one_pass(
        &mut self,
        item: *const (K, V),
        is_before: impl Fn(*const (K, V)) -> bool,
    ) {
        let (len, mut waiting) = (self.len(), item);
        // SAFETY: a place is free, and `is_before` is false of some first items and true of the rest.
        // `waiting` is the one item that was passed and not written.
        unsafe {
            let first = self.open_start(1);
            observe::write(Part::Front, first, len + 1);
            for place in (0..len).map(|index| first.add(index)) {
                let next = place.add(1).cast_const();
                let (sooner, later) =
                    select_unpredictable(is_before(next), (waiting, next), (next, waiting));
                ptr::copy(sooner, place, 1);
                waiting = later;
            }
            ptr::copy(waiting, first.add(len), 1);
        }
        self.count_streak(waiting == item);
    }

    /// Opens `count` places at the start.
    ///
    /// # Safety
    /// That many are free, and the caller fills them.
    #[inline(always)]
    unsafe fn open_start(&mut self, count: usize) -> *mut (K, V) {
        if usize::from(self.head) < count {
            // SAFETY: `count` places are free.
            unsafe { self.slide(count, 0) };
        }
        self.head -= count as u16;
        self.moved_ends();
        observe::write(Part::Front, self.first(), count);
        self.first()
    }

    /// Opens `count` places at the end.
    ///
    /// # Safety
    /// That many are free, and the caller fills them.
    #[inline]
    pub unsafe fn open_end(&mut self, count: usize) -> *mut (K, V) {
        if usize::from(self.tail) + count > usize::from(self.room) {
            // SAFETY: `count` places are free.
            unsafe { self.slide(0, count) };
        }
        let end = self.place(self.tail.into());
        self.tail += count as u16;
        self.moved_ends();
        observe::write(Part::Front, end, count);
        end
    }

    /// Moves an ascending run in, behind equal keys.
    ///
    /// # Safety
    /// There are free places for the run, which lies elsewhere and is forgotten there.
    pub unsafe fn merge(&mut self, run: &[(K, V)]) {
        // SAFETY: there are free places for the run, which lies elsewhere. The merge fills the places
        // from the new head on. It stays behind the next item of the front by as many places as the run
        // has items left.
        unsafe {
            self.open_start(run.len());
            let (mut own, end) = (usize::from(self.head) + run.len(), usize::from(self.tail));
            let (mut taken, mut next) = (0, usize::from(self.head));
            observe::read(Part::Front, run.as_ptr(), run.len());
            let overlaps = |(last, _): &(K, V)| !last.sorts_before(&(*self.place(own)).0);
            if own < end && run.last().is_some_and(overlaps) {
                while taken < run.len() && own < end {
                    let (new, old) = (run.as_ptr().add(taken), self.place(own).cast_const());
                    let is_new = (*new).0.sorts_before(&(*old).0);
                    let item = select_unpredictable(is_new, new, old);
                    ptr::copy_nonoverlapping(item, self.place(next), 1);
                    taken += usize::from(is_new);
                    own += usize::from(!is_new);
                    next += 1;
                }
            }
            ptr::copy_nonoverlapping(run.as_ptr().add(taken), self.place(next), run.len() - taken);
            observe::write(Part::Front, self.first(), own - usize::from(self.head));
        }
    }
}

/// Whether `key`, whose summary is given, comes strictly before `other`.
#[inline(always)]
fn precedes<K: Sealed>(key: &K, summary: u64, other: &K) -> bool {
    if K::EXACT_SUMMARY { summary < other.summarized() } else { key.sorts_before(other) }
}
