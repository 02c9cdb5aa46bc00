//! Makes a run last a fixed time, from the state that a long run is in.

use std::time::{Duration, Instant};

use anyhow::Result;
use numaq::Stats;

use crate::measure::throughput::Plan;
use crate::model::aged_key;
use crate::rivals::{Port, Queue, Seat};
use crate::workload::Keys;

/// Pairs between two readings of the clock. Fewer would time the clock; more would let a slow
/// queue overrun.
const STRIDE: usize = 256;

/// A queue whose threads prefill aged keys, and then alternate for `time`, whatever the plan's
/// pairs.
pub struct Timed<'a> {
    pub queue: &'a dyn Queue,
    pub plan: &'a Plan,
    pub time: Duration,
}

impl Queue for Timed<'_> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        Box::new(TimedPort { run: self, thread: seat.thread, port: self.queue.port(seat) })
    }

    fn stats(&self) -> Option<Stats> {
        self.queue.stats()
    }
}

struct TimedPort<'a> {
    run: &'a Timed<'a>,
    thread: usize,
    port: Box<dyn Port + 'a>,
}

impl Port for TimedPort<'_> {
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        self.port.push(key, tag)
    }

    fn pop(&mut self) -> Option<(u32, u32)> {
        self.port.pop()
    }

    fn fill(&mut self, keys: &mut Keys, count: usize) -> Result<()> {
        let Plan { workload, prefill, ref cpus, .. } = *self.run.plan;
        let mut items = (self.thread..).step_by(cpus.len()).take(count);
        items.try_for_each(|item| self.push(aged_key(workload, prefill, item, keys), item as u32))
    }

    fn alternate(&mut self, keys: &mut Keys, _: usize) -> Result<usize> {
        let (start, mut pairs) = (Instant::now(), 0);
        loop {
            pairs += self.port.alternate(keys, STRIDE)?;
            if start.elapsed() >= self.run.time {
                return Ok(pairs);
            }
        }
    }
}
