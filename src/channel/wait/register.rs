//! Values that keep their numbers while others come and go. Unlike the crate `slab`, it can be refused memory.

use std::ops::{Index, IndexMut};

use crate::channel::tuning::KEPT_WAITERS;

const IS_HELD: &str = "a ticket is used only until it is removed";

/// Names a value from [`Register::insert`] until [`Register::remove`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket(u32);

enum Cell<T> {
    Taken(T),
    /// It links to the next vacant cell.
    Vacant(Option<Ticket>),
}

pub struct Register<T> {
    cells: Vec<Cell<T>>,
    vacant: Option<Ticket>,
    len: u32,
}

impl<T> Default for Register<T> {
    fn default() -> Self {
        Self { cells: Vec::new(), vacant: None, len: 0 }
    }
}

impl<T> Register<T> {
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// Gives the value back if there is no memory for it.
    pub fn insert(&mut self, value: T) -> Result<Ticket, T> {
        let ticket = match self.vacant {
            Some(ticket) => ticket,
            None if self.len == u32::MAX || self.cells.try_reserve(1).is_err() => {
                return Err(value);
            }
            None => {
                self.cells.push(Cell::Vacant(None));
                Ticket(self.len)
            }
        };
        if let Cell::Vacant(next) =
            std::mem::replace(&mut self.cells[ticket.0 as usize], Cell::Taken(value))
        {
            self.vacant = next;
        }
        self.len += 1;
        Ok(ticket)
    }

    pub fn remove(&mut self, ticket: Ticket) -> T {
        let vacant = Cell::Vacant(self.vacant.replace(ticket));
        let Cell::Taken(value) = std::mem::replace(&mut self.cells[ticket.0 as usize], vacant)
        else {
            unreachable!("{IS_HELD}")
        };
        self.len -= 1;
        if self.len == 0 && self.cells.len() > KEPT_WAITERS {
            *self = Self::default();
        }
        value
    }
}

impl<T> Index<Ticket> for Register<T> {
    type Output = T;

    fn index(&self, ticket: Ticket) -> &T {
        let Cell::Taken(value) = &self.cells[ticket.0 as usize] else { unreachable!("{IS_HELD}") };
        value
    }
}

impl<T> IndexMut<Ticket> for Register<T> {
    fn index_mut(&mut self, ticket: Ticket) -> &mut T {
        let Cell::Taken(value) = &mut self.cells[ticket.0 as usize] else {
            unreachable!("{IS_HELD}")
        };
        value
    }
}
