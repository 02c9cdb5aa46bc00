//! Values in a given order and then that of their arrival. Any of them can leave in logarithmic time.

use std::cmp::Ordering;
use std::ops::{Index, IndexMut};

use super::register::{Register, Ticket};
use crate::channel::tuning::KEPT_WAITERS;

/// Never unwinds. An inconsistent order only unsorts the heap.
pub type Compare<'a, T> = &'a dyn Fn(&T, &T) -> Ordering;

struct Element<T> {
    value: T,
    arrival: u64,
    /// Its index in the heap, or `None` if it has stepped out.
    position: Option<u32>,
}

/// A binary heap whose elements know their positions. One may step out for a while, and keep its ticket.
pub struct IndexedHeap<T> {
    elements: Register<Element<T>>,
    /// Those that have not stepped out. It has the capacity for all.
    heap: Vec<Ticket>,
    arrivals: u64,
}

impl<T> Default for IndexedHeap<T> {
    fn default() -> Self {
        Self { elements: Register::default(), heap: Vec::new(), arrivals: 0 }
    }
}

impl<T> IndexedHeap<T> {
    pub fn first(&self) -> Option<Ticket> {
        self.heap.first().copied()
    }

    pub fn is_in(&self, ticket: Ticket) -> bool {
        self.elements[ticket].position.is_some()
    }

    /// `None` if there is no memory for it.
    pub fn add(&mut self, value: T, compare: Compare<'_, T>) -> Option<Ticket> {
        self.heap.try_reserve(self.elements.len() + 1 - self.heap.len()).ok()?;
        let ticket =
            self.elements.insert(Element { value, arrival: self.arrivals, position: None }).ok()?;
        self.arrivals += 1;
        self.step_in(ticket, compare);
        Some(ticket)
    }

    pub fn remove(&mut self, ticket: Ticket, compare: Compare<'_, T>) -> T {
        self.step_out(ticket, compare);
        if self.elements.len() == 1 && self.heap.capacity() > KEPT_WAITERS {
            self.heap = Vec::new();
        }
        self.elements.remove(ticket).value
    }

    /// Puts an element that has stepped out back in its old place.
    pub fn step_in(&mut self, ticket: Ticket, compare: Compare<'_, T>) {
        self.heap.push(ticket);
        self.sift(self.heap.len() - 1, compare);
    }

    /// Does nothing if it is out already.
    pub fn step_out(&mut self, ticket: Ticket, compare: Compare<'_, T>) {
        if let Some(position) = self.elements[ticket].position.take() {
            self.heap.swap_remove(position as usize);
            if (position as usize) < self.heap.len() {
                self.sift(position as usize, compare);
            }
        }
    }

    /// Moves the element at `position` up or down to where it belongs.
    fn sift(&mut self, mut position: usize, compare: Compare<'_, T>) {
        let ticket = self.heap[position];
        while position > 0 && self.precedes(ticket, self.heap[(position - 1) / 2], compare) {
            self.place(self.heap[(position - 1) / 2], position);
            position = (position - 1) / 2;
        }
        while let Some(child) = self.first_child(position, compare)
            && self.precedes(self.heap[child], ticket, compare)
        {
            self.place(self.heap[child], position);
            position = child;
        }
        self.place(ticket, position);
    }

    fn first_child(&self, parent: usize, compare: Compare<'_, T>) -> Option<usize> {
        let left = 2 * parent + 1;
        match *self.heap.get(left..)? {
            [] => None,
            [a, b, ..] if self.precedes(b, a, compare) => Some(left + 1),
            _ => Some(left),
        }
    }

    fn place(&mut self, ticket: Ticket, position: usize) {
        self.heap[position] = ticket;
        self.elements[ticket].position = Some(position as u32);
    }

    fn precedes(&self, a: Ticket, b: Ticket, compare: Compare<'_, T>) -> bool {
        let (a, b) = (&self.elements[a], &self.elements[b]);
        compare(&a.value, &b.value).then(a.arrival.cmp(&b.arrival)).is_lt()
    }
}

impl<T> Index<Ticket> for IndexedHeap<T> {
    type Output = T;

    fn index(&self, ticket: Ticket) -> &T {
        &self.elements[ticket].value
    }
}

impl<T> IndexMut<Ticket> for IndexedHeap<T> {
    fn index_mut(&mut self, ticket: Ticket) -> &mut T {
        &mut self.elements[ticket].value
    }
}
