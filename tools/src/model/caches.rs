//! Which lines a cache still holds.
//!
//! A cache counts the lines that it takes in, and stamps a line with that count at each use. The
//! line is gone once a cacheful has come in since. That is close to a fully associative cache that
//! evicts the least recently used line, and it needs no list and no address.

pub const LINE_BYTES: usize = 64;

/// A cache's count when a line was last used. The default is that of a line that it never held.
#[derive(Clone, Copy, Default)]
pub struct Stamp(u32);

#[derive(Clone, Copy)]
pub struct Cache {
    lines: u32,
    /// Starts at `lines`, so that the default stamp is already too old.
    taken: u32,
}

impl Cache {
    pub fn new(kib: f64) -> Self {
        let lines = ((kib * 1024.0) as usize / LINE_BYTES).max(1) as u32;
        Self { lines, taken: lines }
    }

    pub fn holds(&self, stamp: Stamp) -> bool {
        self.taken.wrapping_sub(stamp.0) < self.lines
    }

    /// Uses a line, taking it in if need be. Says whether it was there.
    pub fn touch(&mut self, stamp: &mut Stamp) -> bool {
        let held = self.holds(*stamp);
        self.taken = self.taken.wrapping_add(u32::from(!held));
        *stamp = Stamp(self.taken);
        held
    }
}
