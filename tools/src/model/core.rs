//! One virtual thread's clock: how long it computes, and for which misses it waits.
//!
//! A load waits for its lines, which come together. Stores and prefetches do not wait, but an
//! atomic operation or an unlock waits for all earlier stores, as on x86.

use numaq::Cpu;
use numaq_platform::machines::Profile;

use super::caches::LINE_BYTES;
use super::coherence::{Intent, LineId, Memory, Reach};
use super::parameters::{OPERATION_CYCLES, PAUSE_CYCLES, SMT_SLOWDOWN, STEP_CYCLES, WORD_CYCLES};
use super::{Time, time_of};

/// Misses so far, by all threads together.
#[derive(Clone, Copy, Default)]
pub struct Misses {
    /// Accesses that the core's own caches could not serve.
    pub all: u64,
    /// Those that crossed a link.
    pub remote: u64,
}

/// What instructions cost on one thread.
struct Costs {
    operation: Time,
    step: Time,
    word: Time,
    pause: Time,
    atomic: Time,
    /// For each further word that a load within a line compares.
    compare: Time,
    l1: Time,
    l2: Time,
}

pub struct Thread {
    pub clock: Time,
    pub node: usize,
    core: usize,
    costs: Costs,
    /// When its stores so far are all visible.
    stores_done: Time,
    /// The line of its last load, and that line's version then.
    last_load: Option<(LineId, u32)>,
}

impl Thread {
    pub fn new(profile: &Profile, cpu: &Cpu, shares_core: bool) -> Self {
        let slowdown = if shares_core { SMT_SLOWDOWN.value } else { 1.0 };
        let cycles = |cycles: f64| time_of(slowdown * cycles / profile.clock_ghz.value);
        let costs = Costs {
            operation: cycles(OPERATION_CYCLES.value),
            step: cycles(STEP_CYCLES.value),
            word: cycles(WORD_CYCLES.value),
            pause: cycles(PAUSE_CYCLES.value),
            atomic: time_of(profile.atomic_ns.value),
            compare: time_of(slowdown * profile.select_ns.value / 7.0),
            l1: time_of(profile.l1_ns.value),
            l2: time_of(profile.l2_ns.value),
        };
        Self { clock: 0, node: cpu.domain, core: cpu.core, costs, stores_done: 0, last_load: None }
    }

    /// Asks for all of `lines` now. Gives the farthest that any was, and when the last is here.
    pub fn fetch(
        &self,
        memory: &mut Memory,
        lines: &[LineId],
        intent: Intent,
        misses: &mut Misses,
    ) -> (Reach, Time) {
        lines.iter().fold((Reach::L1, self.clock), |(farthest, latest), &line| {
            let (reach, ready) = memory.access(self.core, line, intent, self.clock);
            misses.all += u64::from(reach >= Reach::Node);
            misses.remote += u64::from(reach == Reach::Remote);
            (farthest.max(reach), latest.max(ready))
        })
    }

    pub fn load(
        &mut self,
        memory: &mut Memory,
        lines: &[LineId],
        bytes: usize,
        misses: &mut Misses,
    ) {
        let Some(&last) = lines.last() else { return };
        if lines.len() > 1 || self.last_load != Some((last, memory.version(last))) {
            let (reach, ready) = self.fetch(memory, lines, Intent::Share, misses);
            let hit = if reach == Reach::L1 { self.costs.l1 } else { self.costs.l2 };
            self.clock = ready.max(self.clock + hit) + self.costs.step;
            self.last_load = Some((last, memory.version(last)));
        }
        // Loads of more than a line go to vector instructions.
        let further = if bytes <= LINE_BYTES { self.costs.compare } else { self.costs.word };
        self.clock += self.costs.word + further * (bytes.div_ceil(8) - 1) as Time;
    }

    pub fn store(
        &mut self,
        memory: &mut Memory,
        lines: &[LineId],
        bytes: usize,
        misses: &mut Misses,
    ) {
        let (_, ready) = self.fetch(memory, lines, Intent::Own, misses);
        self.stores_done = self.stores_done.max(ready);
        self.clock += self.costs.word * bytes.div_ceil(32) as Time;
    }

    pub fn drain_stores(&mut self) {
        self.clock = self.clock.max(self.stores_done);
    }

    /// An atomic read-modify-write. The stores are drained.
    pub fn update(&mut self, memory: &mut Memory, lines: &[LineId], misses: &mut Misses) {
        let (_, ready) = self.fetch(memory, lines, Intent::Own, misses);
        self.clock = ready.max(self.clock + self.costs.atomic);
        self.last_load = lines.last().map(|&line| (line, memory.version(line)));
    }

    pub fn pause(&mut self) {
        self.clock += self.costs.pause;
    }

    pub fn finish_operations(&mut self, operations: usize) {
        self.clock += self.costs.operation * operations as Time;
    }
}
