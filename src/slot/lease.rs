//! Which slots have tenants.

use triomphe::Arc;

/// A cursor's claim on a slot. It borrows nothing, so it may outlive the queue.
pub type Lease = Arc<()>;

/// For each of the first slots, a token whose clones the slot's tenants hold.
#[derive(Default)]
pub struct Leases(Vec<Lease>);

impl Leases {
    pub fn tenants(&self, index: usize) -> usize {
        self.0.get(index).map_or(0, |lease| Lease::strong_count(lease) - 1)
    }

    /// `None` if there is no memory for it.
    pub fn lease(&mut self, index: usize) -> Option<Lease> {
        while self.0.len() <= index {
            self.0.try_reserve(1).ok()?;
            self.0.push(Lease::try_new(()).ok()?);
        }
        Some(self.0[index].clone())
    }
}
