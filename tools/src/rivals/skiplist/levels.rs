//! How tall a skip list can be.

/// Each level holds half the nodes of the one below, so searches stay logarithmic up to some 10^8
/// items. Every further level would cost each search one more load.
pub const LEVELS: usize = 24;
