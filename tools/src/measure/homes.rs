//! The share of items that are taken in the domain that they came from.

#[derive(Clone, Copy, Default)]
pub struct Homes {
    at_home: u64,
    all: u64,
}

impl Homes {
    pub fn count(&mut self, is_at_home: bool) {
        *self += Self { at_home: is_at_home.into(), all: 1 };
    }

    /// `None` if no item has been counted.
    pub fn share(self) -> Option<f64> {
        (self.all > 0).then(|| self.at_home as f64 / self.all as f64)
    }
}

impl std::ops::AddAssign for Homes {
    fn add_assign(&mut self, other: Self) {
        (self.at_home, self.all) = (self.at_home + other.at_home, self.all + other.all);
    }
}

/// Follows numbered items from the domain that pushes them to the one that pops them.
#[derive(Default)]
pub struct Origins {
    domains: Vec<u16>,
    pub homes: Homes,
}

impl Origins {
    pub fn pushed(&mut self, item: u32, domain: usize) {
        self.domains.resize(self.domains.len().max(item as usize + 1), 0);
        self.domains[item as usize] = domain as u16;
    }

    pub fn popped(&mut self, item: u32, domain: usize) {
        self.homes.count(self.domains.get(item as usize) == Some(&(domain as u16)));
    }
}
