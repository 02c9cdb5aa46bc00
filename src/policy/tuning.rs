//! Every number that the policies go by, each with the trade-off that it settles.
//!
//! Under loom, some are so small that a short model reaches the code behind them.

use std::time::Duration;

/// The numbers that a user can set.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Slots that a pop compares when it chooses, its home included.
    pub choices: u32,
    /// The usual number of pops between two choices.
    pub stickiness: u32,
    /// How long a pop waits for a stopped thread that holds better items.
    pub patience: Duration,
    pub seed: u64,
}

/// The most slots that a pop can compare.
pub const MAX_CHOICES: usize = 8;
/// Far beyond any useful stickiness, and small enough for multiples of it to fit 32 bits.
pub const MAX_STICKINESS: usize = 1 << 24;

// Runs

/// The furthest rank that a sign can show, and so the longest lead that a thief counts.
pub const MAX_SLACK: usize = 32;
/// Contended threads are allowed the rank error of this many slots, if they have fewer. A steal stops two
/// of them for dozens of operations, and a lead of that many is over in a microsecond.
pub const CONTENDED_SLOTS: usize = 28;
/// A run's penalty is kept in these parts of a pop. Each look forgives one for each item of slack, so with
/// more, short runs would last longer.
pub const PENALTY_PER_POP: u32 = 16;
/// A run among equal keys is this many times as long, up to the second number. With more, the slots' ages
/// would drift far apart between two looks.
pub const TIED_RUNS: u32 = 4;
pub const LONGEST_TIED_RUN: u32 = 256;
/// The pops of a run in which no other slot has a better key. With more, a home would seldom have so many
/// of the best.
pub const UNRIVALLED_RUN: usize = 24;
/// Only a domain of so few slots has such runs, as each reads all their signs. They are those of one
/// consumer and one busy producer.
pub const FEW_SLOTS: usize = 3;

// Looks

/// The further slots that a cursor looks at if its own keys say little. Each costs a cache miss.
pub const THIN_CHOICES: usize = 2;
/// The most further slots of one that has many producers to itself.
pub const MOST_EXTRA_CHOICES: usize = 12;
/// A look takes an empty slot off the list one time in this many. Every cursor pays a cache miss for each
/// change, so a slot that is often empty for a moment must mostly stay listed.
pub const UNLISTING_ODDS: usize = if cfg!(loom) { 1 } else { 32 };
/// An active sign is stale after this many looks without a new run of its owner. With fewer, threads that
/// are merely slow would be robbed of their next items.
pub const STALE_LOOKS: u8 = 8;

// Steals

/// A lock that a thief gets at once takes this off a slot's contention, and a collision adds three times as
/// much. Each run takes off 1, so contention is remembered for some dozens of runs.
pub const CONTENTION_STEP: u8 = 32;
/// How long a contended thief lets a busy victim catch up by itself. A steal would stop that thread just
/// when it is late, which calls more thieves. It outlasts the longest push.
pub const GRACE: Duration = Duration::from_micros(2);
/// A contended thief that finds a passive slot held waits one time in this many, in case the holder has
/// stopped. Otherwise it chooses again, as thieves tend to choose alike.
pub const WAITING_ODDS: usize = 8;
/// The choices of a contended pop before it takes any item at all, which costs a scan.
pub const CONTENDED_TRIES: usize = 5;
/// The fewest items that a steal takes from a contended passive slot. With fewer, separate producers and
/// consumers are slower than in the paper's queue, and with more their order is far worse.
pub const LEAST_CONTENDED_BATCH: usize = 8;
/// The most items that one pop moves, which bounds the time under two locks. A lone thief may take four
/// times as many from a contended producer, which has a spare slot to use meanwhile.
pub const MOST_MOVED: usize = 64;
/// A home is outsized by a slot with this many times its items, beyond the differences of chance.
pub const OUTSIZED: usize = 2;

// Alerts

/// The most alerts that one pop answers. More would choose better among many producers, at a cache miss each.
pub const ALERTS_ANSWERED: usize = 2;
/// One answer in this many checks whether the alert is still needed. Every thread pays a cache miss for each
/// change, so alerts must not come and go with each item.
pub const CLEARING_ODDS: usize = 16;
/// A worker's urgent push raises no alert if its last was within this many runs for each slot. With fewer,
/// alerts would be up most of the time.
pub const URGENT_RUNS: usize = 4;
/// A remote alert outlasts this many dismissals, and so the batch that a cursor takes for it.
pub const REMOTE_ALERT_LIVES: u32 = 4;

// Equal keys

/// A lap has at least this many items, so that nearly empty slots do not race ahead.
pub const SHORTEST_LAP: usize = 64;
/// A slot must lag by this part of a lap, and by so many items, before others serve its equal keys. Less
/// would follow a FIFO more closely, and make threads at about the same speed lock each other.
pub const LAGS_PER_LAP: u32 = 8;
pub const LEAST_LAG: u32 = 24;
/// A slot of another domain may lag this many times as far. With 1, some runs have an item that waits twice as
/// long as in a FIFO.
pub const REMOTE_LAGS: u64 = 2;
/// A contended slot may lag this many times as far. Its owner soon makes that up, and thieves would serve its
/// items at a lock each.
pub const CONTENDED_LAGS: u64 = 8;

// Homes

/// A cursor that finds its shared home locked moves to another one time in this many. If both owners left at
/// once, they could meet again.
pub const MOVING_ODDS: usize = 4;
/// A cursor whose pushes meet this many thieves in one run is a producer. One that pops must never be taken
/// for one, as it would leave its items behind.
pub const BLOCKS_OF_A_PRODUCER: u32 = 32;
/// The most spare slots in a domain. They pay where one or two producers hold everybody up. Where there are
/// many, they would only add to the rank error.
pub const SPARE_SLOTS: usize = 2;

// Between domains

/// Some cursor of a domain visits whenever each has popped this often. With fewer pops an urgent item of a
/// stalled domain is found sooner, and every pop has more remote misses.
pub const POPS_PER_VISIT: u32 = 2;
/// The fewest pops of one cursor between two visits, and the most. With more, visits could not make up for a
/// domain that is a few percent slower.
pub const SHORTEST_PERIOD: u32 = 5;
pub const LONGEST_PERIOD: u32 = 64;
/// The slots that a visit reads in a domain that is stalled, or that has just had overdue items. With more, a
/// visitor that is mistaken falls behind.
pub const FURTHER_DRAWS: usize = 4;
/// The lead that a domain may build up, in items for each of its cursors, and the least in all. They trade
/// rank error for items at home.
pub const LEAD_PER_CURSOR: usize = 2;
pub const LEAST_LEAD: usize = 8;
/// A domain is stalled once each other one has found it behind this often since its own last visit. With
/// fewer, that would often happen by chance.
pub const STALLED_VISITS: usize = 3;
/// The other domains are told of a holder that does nothing for this long. With less, a long push on a slow
/// machine would call them for nothing.
pub const STALLED_HOLDER: Duration = Duration::from_micros(4);
/// A domain helps while it takes over one in this many of its items from others, beyond those that it gives.
/// With even load that comes to nothing.
pub const HELPERS_SHARE: u32 = 4;
/// It begins when it is this many items and two leads beyond that share. With fewer, bursts would start it.
pub const HELPERS_SURPLUS: u32 = 32;
/// The most domains that a helper looks at in one choice. Each costs a few cache misses.
pub const MOST_HELPED: usize = 7;

// The exact policy, and the gate

/// A pop that has a backlog, and finds the inbox held, stays away for this long. Each meeting costs both
/// sides several cache misses. With more, the pushes of a shallow queue would have to wait for it.
pub const PUSHERS_TURN: Duration = Duration::from_micros(if cfg!(loom) { 0 } else { 1 });
/// The gate opens after this many collisions, of which one is forgotten for each so many operations without
/// any. So chance meetings of threads that mostly do other things leave the queue exact.
pub const COLLISIONS_TO_OPEN: u64 = if cfg!(loom) { 1 } else { 32 };
pub const OPERATIONS_PER_COLLISION: u64 = 32;
/// The most looks between two probes for other threads. A probe costs a busy queue a few cache misses, and a
/// calm one stays relaxed until the next. A run of over so many pops counts as several looks.
pub const LOOKS_PER_PROBE: usize = if cfg!(loom) { 1 } else { 16 };
pub const POPS_PER_LOOK: u32 = 32;
/// A probe reads every lock this many times. A thread that is busy enough to need the open gate is all but
/// sure to be caught holding one.
pub const ROUNDS_PER_PROBE: usize = if cfg!(loom) { 1 } else { 48 };
/// A closing that is undone within this many operations was a mistake. Each of up to so many in a row halves
/// the odds of the next, until so many pops see no push.
pub const BRIEF_CLOSING: u64 = 4096;
pub const MOST_MISTAKES: u8 = 9;
pub const QUIET_POPS: u64 = 100;

// Others

/// The paper's policy backs off after this many failures in a row. With two slots a thread that is rare, so
/// its algorithm runs as written. With fewer slots than threads it is common.
pub const EAGER_TRIES: usize = if cfg!(loom) { 1 } else { 8 };
/// A thread that polls an empty queue searches it in full once in so many pops, which takes idle slots off
/// the lists and lets the gate close. Its other pops go by the signs, and take no lock.
pub const POLLS_PER_SEARCH: u8 = if cfg!(loom) { 2 } else { 32 };
