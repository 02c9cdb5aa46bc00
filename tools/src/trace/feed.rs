//! Deals a trace's rows out to threads, so that they are pushed in the order of the file.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::Trace;

/// The rows that a real thread takes at once. With fewer, the shared count would be timed along with
/// the queue. With more, the pushes would stray further from the file's order.
const HAND: u64 = 64;

/// One thread's supply of keys. Each row goes to one thread, and neighbours go to different ones.
pub struct Feed {
    trace: &'static Trace,
    threads: u64,
    /// The thread's next row of the prefill, and the first row after the prefill.
    prefill: (u64, u64),
    /// The hands that all threads have taken, and the rows in each.
    dealt: Arc<CachePadded<AtomicU64>>,
    hand_size: u64,
    /// Last first.
    hand: Vec<u32>,
}

impl Feed {
    /// A feed for each of `threads`. Those that `take_turns` on one CPU get the exact order for free.
    pub fn deal(
        trace: &'static Trace,
        threads: usize,
        prefill: usize,
        take_turns: bool,
    ) -> Vec<Self> {
        let (dealt, threads) = (Arc::default(), threads as u64);
        let feed = |thread| Self {
            trace,
            threads,
            prefill: (thread, prefill as u64),
            dealt: Arc::clone(&dealt),
            hand_size: if take_turns { 1 } else { HAND },
            hand: Vec::new(),
        };
        (0..threads).map(feed).collect()
    }

    /// The next key of the prefill, of which each thread pushes an equal share.
    pub fn first(&mut self) -> u32 {
        self.prefill.0 += self.threads;
        self.trace.key(self.prefill.0 - self.threads)
    }

    /// The next key after the prefill. A thread that is faster gets more of those.
    #[inline]
    pub fn later(&mut self) -> u32 {
        self.hand.pop().unwrap_or_else(|| self.take_hand())
    }

    /// Gives the hand's first key. One hand for each thread makes up a stretch of the trace.
    #[cold]
    fn take_hand(&mut self) -> u32 {
        let Self { trace, threads, hand_size, .. } = *self;
        let hand = self.dealt.fetch_add(1, Relaxed);
        let first = self.prefill.1 + hand / threads * threads * hand_size + hand % threads;
        self.hand.extend((1..hand_size).rev().map(|card| trace.key(first + card * threads)));
        trace.key(first)
    }
}
