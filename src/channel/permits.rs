//! A bounded channel's free places. A send takes a permit before it pushes, and a receive returns
//! one after it pops, so the channel never holds more than its bound.

use crossbeam_utils::CachePadded;

use super::signal::{Fenced, Signal};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicUsize, Backoff};

/// A channel gets one lane for this many places. With fewer, lanes would keep running dry, and
/// refilling one costs more than sharing a counter.
const PLACES_PER_LANE: usize = if cfg!(loom) { 1 } else { 128 };

pub struct Headroom<K> {
    pub items: usize,
    pub urgent: Box<dyn Fn(&K) -> bool + Send + Sync>,
}

/// Whether a key may use the headroom.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    Ordinary,
    Urgent,
}

pub struct Permits<K> {
    pub bound: usize,
    headroom: Option<Headroom<K>>,
    /// Permits for any key. Each thread uses the lane of its home slot.
    lanes: Box<[CachePadded<AtomicUsize>]>,
    /// Held while permits are between lanes, or the lanes are being found empty.
    refilling: CachePadded<AtomicBool>,
    /// Permits of the headroom that are in use. They are taken last and returned first.
    borrowed: CachePadded<AtomicUsize>,
    for_ordinary: Signal,
    for_urgent: Signal,
}

/// Replaces a count with `change` of it, and gives the old one.
#[inline]
fn update(count: &AtomicUsize, change: impl FnMut(usize) -> Option<usize>) -> Option<usize> {
    // Acquiring a permit follows the pop that released it, so the place really is free.
    count.fetch_update(AcqRel, Relaxed, change).ok()
}

impl<K> Permits<K> {
    pub fn new(bound: usize, headroom: Option<Headroom<K>>, most_lanes: usize) -> Self {
        let ordinary = bound - headroom.as_ref().map_or(0, |headroom| headroom.items);
        let lanes = 0..(ordinary / PLACES_PER_LANE).clamp(1, most_lanes);
        Self {
            bound,
            headroom,
            lanes: lanes
                .map(|lane| AtomicUsize::new(if lane == 0 { ordinary } else { 0 }).into())
                .collect(),
            refilling: CachePadded::default(),
            borrowed: CachePadded::default(),
            for_ordinary: Signal::default(),
            for_urgent: Signal::default(),
        }
    }

    #[inline]
    pub fn urgency(&self, key: &K) -> Urgency {
        match &self.headroom {
            Some(headroom) if (headroom.urgent)(key) => Urgency::Urgent,
            _ => Urgency::Ordinary,
        }
    }

    /// What a sender waits on when [`Self::acquire`] fails.
    pub fn signal(&self, urgency: Urgency) -> &Signal {
        match urgency {
            Urgency::Ordinary => &self.for_ordinary,
            Urgency::Urgent => &self.for_urgent,
        }
    }

    #[inline]
    fn lane(&self, home: usize) -> &AtomicUsize {
        self.lanes.get(home).unwrap_or_else(|| &self.lanes[home % self.lanes.len()])
    }

    #[inline]
    pub fn acquire(&self, home: usize, urgency: Urgency) -> bool {
        let own = self.lane(home);
        update(own, |free| free.checked_sub(1)).is_some()
            || self.refill(own)
            || self.borrow(urgency)
    }

    /// Takes half of another lane's permits: one for the caller, and the rest for its lane.
    #[cold]
    fn refill(&self, own: &AtomicUsize) -> bool {
        if self.lanes.len() == 1 {
            return false;
        }
        let backoff = Backoff::default();
        while self.refilling.compare_exchange(false, true, Acquire, Relaxed).is_err() {
            backoff.wait::<u8>();
        }
        let found =
            self.lanes.iter().find_map(|lane| update(lane, |free| (free > 0).then_some(free / 2)));
        if let Some(free) = found {
            own.fetch_add(free.div_ceil(2) - 1, Release);
        }
        self.refilling.store(false, Release);
        found.is_some()
    }

    fn borrow(&self, urgency: Urgency) -> bool {
        let headroom = self.headroom.as_ref().filter(|_| urgency == Urgency::Urgent);
        let most = headroom.map_or(0, |headroom| headroom.items);
        update(&self.borrowed, |borrowed| (borrowed < most).then_some(borrowed + 1)).is_some()
    }

    #[inline]
    pub fn release(&self, home: usize) {
        let repaid = update(&self.borrowed, |borrowed| borrowed.checked_sub(1)).is_some();
        if !repaid {
            self.lane(home).fetch_add(1, Release);
        }
        let fenced = Fenced::now();
        self.for_urgent.wake_one(fenced);
        if !repaid {
            self.for_ordinary.wake_one(fenced);
        }
    }

    pub fn wake_all(&self, fenced: Fenced) {
        self.for_urgent.wake_all(fenced);
        self.for_ordinary.wake_all(fenced);
    }
}
