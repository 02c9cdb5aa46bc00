//! A value for each domain, of which only the first takes memory until another is used.

use super::OnceLock;
use crate::memory::try_slice;

#[derive(Default)]
pub struct PerDomain<T> {
    first: T,
    others: OnceLock<Box<[T]>>,
}

impl<T: Default> PerDomain<T> {
    /// The value of `domain`, which is one of so many `domains`. `None` if there is no memory for it.
    #[inline]
    pub fn get_or_make(&self, domain: usize, domains: usize) -> Option<&T> {
        self.get(domain).or_else(|| self.make(domain, domains))
    }

    #[cold]
    fn make(&self, domain: usize, domains: usize) -> Option<&T> {
        _ = self.others.set(try_slice(domains - 1, T::default)?);
        self.get(domain)
    }
}

impl<T> PerDomain<T> {
    pub fn new(first: T) -> Self {
        Self { first, others: OnceLock::default() }
    }

    #[inline(always)]
    pub fn first(&self) -> &T {
        &self.first
    }

    /// `None` if it has not been made.
    #[inline(always)]
    pub fn get(&self, domain: usize) -> Option<&T> {
        match domain.checked_sub(1) {
            None => Some(&self.first),
            Some(other) => self.others.get()?.get(other),
        }
    }

    /// How many have been made.
    #[inline]
    pub fn len(&self) -> usize {
        1 + self.others.get().map_or(0, |others| others.len())
    }
}
