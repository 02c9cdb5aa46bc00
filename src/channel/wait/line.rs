//! Waiters in order of rank and then of arrival. Any of them can leave in logarithmic time.

use std::cmp::Ordering;

/// A line that has emptied keeps the memory for this many waiters, so that a few who come and go
/// allocate nothing, and a crowd that has gone costs nothing.
pub const KEPT_SEATS: usize = 16;

/// Names a waiter from [`Line::add`] until [`Line::remove`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket(u32);

impl Ticket {
    /// Below the most waiters that the line has had at once.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Compares the ranks of two waiters. Never unwinds.
pub type Order<'a> = &'a dyn Fn(Ticket, Ticket) -> Ordering;

struct Waiter<T> {
    value: T,
    arrival: u64,
    /// Its index in the heap, or `None` if it has stepped out.
    position: Option<u32>,
}

enum Seat<T> {
    Taken(Waiter<T>),
    /// It links to the next vacant seat.
    Vacant(Option<Ticket>),
}

/// A binary heap whose entries know their positions. An inconsistent order only unsorts it.
pub struct Line<T> {
    seats: Vec<Seat<T>>,
    vacant: Option<Ticket>,
    taken: u32,
    /// The waiters that stand in line. It has the capacity for all that have a seat.
    heap: Vec<Ticket>,
    arrivals: u64,
}

impl<T> Default for Line<T> {
    fn default() -> Self {
        Self { seats: Vec::new(), vacant: None, taken: 0, heap: Vec::new(), arrivals: 0 }
    }
}

impl<T> Line<T> {
    pub fn first(&self) -> Option<Ticket> {
        self.heap.first().copied()
    }

    pub fn is_standing(&self, ticket: Ticket) -> bool {
        self.waiter(ticket).position.is_some()
    }

    /// The ticket of the next [`Self::add`], if there is memory for that.
    pub fn reserve(&mut self) -> Option<Ticket> {
        self.vacant.or_else(|| {
            let has_room = self.taken < u32::MAX
                && self.seats.try_reserve(1).is_ok()
                && self.heap.try_reserve(self.seats.len() + 1 - self.heap.len()).is_ok();
            has_room.then_some(Ticket(self.seats.len() as u32))
        })
    }

    /// Puts a new waiter in line.
    pub fn add(&mut self, value: T, order: Order<'_>) -> Ticket {
        let seat = Seat::Taken(Waiter { value, arrival: self.arrivals, position: None });
        (self.arrivals, self.taken) = (self.arrivals + 1, self.taken + 1);
        let ticket = self.vacant.unwrap_or_else(|| {
            self.seats.push(Seat::Vacant(None));
            Ticket(self.seats.len() as u32 - 1)
        });
        if let Seat::Vacant(next) = std::mem::replace(&mut self.seats[ticket.index()], seat) {
            self.vacant = next;
        }
        self.step_in(ticket, order);
        ticket
    }

    pub fn remove(&mut self, ticket: Ticket, order: Order<'_>) -> T {
        self.step_out(ticket, order);
        let vacant = Seat::Vacant(self.vacant.replace(ticket));
        let seat = std::mem::replace(&mut self.seats[ticket.index()], vacant);
        self.taken -= 1;
        if self.taken == 0 && self.seats.len() > KEPT_SEATS {
            *self = Self::default();
        }
        match seat {
            Seat::Taken(waiter) => waiter.value,
            Seat::Vacant(_) => unreachable!("a ticket is used only until it is removed"),
        }
    }

    /// Puts a waiter that has stepped out back in its old place.
    pub fn step_in(&mut self, ticket: Ticket, order: Order<'_>) {
        self.heap.push(ticket);
        self.sift(self.heap.len() - 1, order);
    }

    /// Takes a waiter out of the line, if it stands there. It keeps its ticket.
    pub fn step_out(&mut self, ticket: Ticket, order: Order<'_>) {
        if let Some(position) = self.waiter_mut(ticket).position.take() {
            self.heap.swap_remove(position as usize);
            if (position as usize) < self.heap.len() {
                self.sift(position as usize, order);
            }
        }
    }

    /// Moves the waiter at `position` up or down to where it belongs.
    fn sift(&mut self, mut position: usize, order: Order<'_>) {
        let ticket = self.heap[position];
        while position > 0 && self.precedes(ticket, self.heap[(position - 1) / 2], order) {
            self.place(self.heap[(position - 1) / 2], position);
            position = (position - 1) / 2;
        }
        while let Some(child) = self.first_child(position, order)
            && self.precedes(self.heap[child], ticket, order)
        {
            self.place(self.heap[child], position);
            position = child;
        }
        self.place(ticket, position);
    }

    fn first_child(&self, parent: usize, order: Order<'_>) -> Option<usize> {
        let left = 2 * parent + 1;
        match *self.heap.get(left..)? {
            [] => None,
            [a, b, ..] if self.precedes(b, a, order) => Some(left + 1),
            _ => Some(left),
        }
    }

    fn place(&mut self, ticket: Ticket, position: usize) {
        self.heap[position] = ticket;
        self.waiter_mut(ticket).position = Some(position as u32);
    }

    fn precedes(&self, a: Ticket, b: Ticket, order: Order<'_>) -> bool {
        order(a, b).then(self.waiter(a).arrival.cmp(&self.waiter(b).arrival)).is_lt()
    }

    fn waiter(&self, ticket: Ticket) -> &Waiter<T> {
        match &self.seats[ticket.index()] {
            Seat::Taken(waiter) => waiter,
            Seat::Vacant(_) => unreachable!("a ticket is used only until it is removed"),
        }
    }

    fn waiter_mut(&mut self, ticket: Ticket) -> &mut Waiter<T> {
        match &mut self.seats[ticket.index()] {
            Seat::Taken(waiter) => waiter,
            Seat::Vacant(_) => unreachable!("a ticket is used only until it is removed"),
        }
    }
}

impl<T> std::ops::Index<Ticket> for Line<T> {
    type Output = T;

    fn index(&self, ticket: Ticket) -> &T {
        &self.waiter(ticket).value
    }
}

impl<T> std::ops::IndexMut<Ticket> for Line<T> {
    fn index_mut(&mut self, ticket: Ticket) -> &mut T {
        &mut self.waiter_mut(ticket).value
    }
}
