//! The named trade-offs between order and speed.

/// How far a queue relaxes its order for speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Preset {
    /// The algorithm of Rihani, Sanders and Dementiev as published: two 8-ary heaps a thread,
    /// pushes to a random one, and pops from the better of two. It ignores domains when it chooses.
    Paper,
    /// Each thread works on a slot of its own, and takes items from slots that have fallen behind.
    /// The mean rank error is about two for each thread that is at work, whatever their roles and
    /// speeds. A few threads that do nothing but push and pop are allowed a few dozen in all.
    #[default]
    Balanced,
    /// Like `Balanced`, but it looks at other slots less often and tolerates more.
    Throughput,
    /// One strict queue behind one lock. Equal keys come out in the order in which they went in.
    Exact,
    /// `Exact` while threads seldom collide, and up to `Balanced` while they do.
    Adaptive,
}

impl Preset {
    /// Slots for each thread.
    pub(crate) fn factor(self) -> f64 {
        if self == Self::Paper { 2.0 } else { 1.0 }
    }

    /// The usual number of pops between two choices of slot.
    pub(crate) fn stickiness(self) -> usize {
        match self {
            Self::Paper => 1,
            // With fewer, over 5% of operations are remote on four nodes. With more, the rank error
            // of many busy threads is over twice the paper's.
            Self::Balanced | Self::Exact | Self::Adaptive => 6,
            // Enough for looks to cost next to nothing.
            Self::Throughput => 64,
        }
    }
}
