//! Every number that the channel goes by, each with the trade-off that it settles. Those of a spin are in
//! `sync/spinner.rs`, as the pool has it too.
//!
//! Under loom, some are so small that a short model reaches the code behind them.

use super::clock::Micros;

// Waiting

/// For how long running threads may take what a sleeping one waits for. After that a unit has to wait for the
/// sleeper, so less would add to the tail of the latency.
pub const STARVES_AFTER: Micros = 1000;
/// Searchers that take longer than this are no longer counted on, as they may have no CPU. It is about what a
/// wake-up takes.
pub const LONGEST_SEARCH: Micros = 20;
/// The most threads that spin in one lobby. Each new unit costs all of them a cache miss.
pub const MOST_SPINNERS: usize = 6;
/// A spinning thread takes another domain's spare units once it has seen this many, over its looks in a row.
/// Until then that domain's own threads are likely to come for them.
pub const SPARE_TO_CROSS: usize = 4;
/// A line that has emptied keeps the memory for this many waiters, so that a few who come and go allocate
/// nothing, and a crowd that has gone costs nothing.
pub const KEPT_WAITERS: usize = 16;
/// The items of a batch that are pushed before receivers are woken. With fewer, a receiver would seldom see a
/// small batch whole, and with more it would sleep for longer beside a large one.
pub const BATCH_PER_WAKE_UP: usize = 256;

// Saturation

/// A channel is saturated if it has had a push or a pop for each microsecond of a window this long. With a
/// shorter one, the bursts of a service would pass for that.
pub const SATURATION_WINDOW: Micros = 1000;
/// No thread is then woken while this many search, however long they take. Each that finds a unit wakes the next.
pub const SATURATED_SEARCHERS: usize = 2;
/// A thread then yields this often before it sleeps, so that the other side can use its CPU without having to
/// wake it. At other times it never yields: on a busy host that gives up a whole time slice, which no wake-up
/// can cut short.
pub const SATURATED_YIELDS: usize = 16;

// A bounded channel's places

/// There is one shard for this many places. With fewer, stocks would keep running dry, and a sweep costs more
/// than sharing a counter.
pub const PLACES_PER_SHARD: usize = if cfg!(loom) { 1 } else { 128 };
/// Sweeps leave the shards out once this many in a row have found nothing there. A channel that is exact again
/// then pays nothing for its past.
pub const IDLE_SWEEPS: u8 = if cfg!(loom) { 1 } else { 16 };
/// With this many free places, a channel forgets its worst key. Until then a forced send can turn a hopeless
/// key away at once, but rising keys have every send write a shared line.
pub const FAR_FROM_FULL: usize = 64;
