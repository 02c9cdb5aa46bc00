//! One virtual thread's clock: how long it computes, and for which misses it waits.
//!
//! A load waits for its lines, which come together. Stores and prefetches do not wait, but an
//! atomic operation or an unlock waits for all earlier stores, as on x86.

use std::ops::AddAssign;

use numaq::Cpu;
use numaq_platform::machines::Profile;

use super::coherence::{Intent, LineId, Memory, Reach};
use super::parameters::{FAR_DELAY, ISSUE_SHARE, NEAR_OVERLAP, SMT_SLOWDOWN};
use super::time::{Time, time_of};

/// For a profile that gives neither.
const USUAL_ISSUE_WIDTH: f64 = 4.0;
const USUAL_PAUSE_CYCLES: f64 = 30.0;

#[derive(Clone, Copy, Default)]
pub struct Misses {
    /// Accesses that the core's own caches could not serve.
    pub all: u64,
    /// Those that crossed a link.
    pub remote: u64,
}

impl Misses {
    /// Both counts, by their names in a report.
    pub fn named(self) -> [(&'static str, u64); 2] {
        [("cache_misses", self.all), ("remote_accesses", self.remote)]
    }
}

impl AddAssign for Misses {
    fn add_assign(&mut self, other: Self) {
        (self.all, self.remote) = (self.all + other.all, self.remote + other.remote);
    }
}

/// What things cost on one thread.
struct Costs {
    /// In picoseconds too, but not whole ones.
    instruction: f64,
    pause: Time,
    atomic: Time,
    select: Time,
    l1: Time,
    l2: Time,
    /// What the wait of a load within its node is multiplied by, and that of any miss beyond it.
    near: f64,
    far: f64,
}

/// What follows a load.
pub struct Work {
    pub instructions: f64,
    /// Whether it picks the least of a line's words, by which the next load has to wait.
    pub selects: bool,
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
    /// `cpu` is one of the profile's.
    pub fn new(profile: &Profile, cpu: &Cpu, shares_core: bool) -> Self {
        let cycle_ns = 1.0 / profile.clock_ghz.value;
        let width = profile.issue_width.as_ref().map_or(USUAL_ISSUE_WIDTH, |width| width.value);
        let slowdown = if shares_core { SMT_SLOWDOWN.value } else { 1.0 };
        let pause_ns = profile.pause_ns.as_ref().map(|pause| pause.value);
        // The fit is to a Xeon. The Opteron, whose L3 tracks no cores, has measurements of its own.
        let is_fitted = profile.l3_tracks_cores.value;
        let costs = Costs {
            instruction: 1e3 * slowdown * cycle_ns / (width * ISSUE_SHARE.value),
            pause: time_of(pause_ns.unwrap_or(USUAL_PAUSE_CYCLES * cycle_ns)),
            atomic: time_of(profile.atomic_ns.value),
            select: time_of(profile.select_ns.value),
            l1: time_of(profile.l1_ns.value),
            l2: time_of(profile.l2_ns.value),
            near: if is_fitted { 1.0 - NEAR_OVERLAP.value } else { 1.0 },
            far: if is_fitted { 1.0 + FAR_DELAY.value } else { 1.0 },
        };
        let node = cpu.core / profile.shape.value.cores_per_node;
        Self { clock: 0, node, core: cpu.core, costs, stores_done: 0, last_load: None }
    }

    fn time_for(&self, instructions: f64) -> Time {
        (instructions * self.costs.instruction) as Time
    }

    /// The end of a wait that is `factor` times that until `ready`.
    fn scale(&self, ready: Time, factor: f64) -> Time {
        self.clock + ((ready - self.clock) as f64 * factor) as Time
    }

    pub fn compute(&mut self, instructions: f64) {
        self.clock += self.time_for(instructions);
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
            let ready =
                if reach == Reach::Remote { self.scale(ready, self.costs.far) } else { ready };
            misses.all += u64::from(reach >= Reach::Node);
            misses.remote += u64::from(reach == Reach::Remote);
            (farthest.max(reach), latest.max(ready))
        })
    }

    /// The latency of a first-level hit passes while instructions run. Any more comes on top.
    pub fn load(&mut self, memory: &mut Memory, lines: &[LineId], work: Work, misses: &mut Misses) {
        let Some(&last) = lines.last() else { return };
        let mut latency = if work.selects { self.costs.select } else { 0 };
        if lines.len() > 1 || self.last_load != Some((last, memory.version(last))) {
            let (reach, ready) = self.fetch(memory, lines, Intent::Share, misses);
            let hit = if reach == Reach::L1 { self.costs.l1 } else { self.costs.l2 };
            let ready =
                if reach == Reach::Node { self.scale(ready, self.costs.near) } else { ready };
            self.clock += (ready - self.clock).max(hit).saturating_sub(self.costs.l1);
            latency += self.costs.l1;
            self.last_load = Some((last, memory.version(last)));
        }
        self.clock += latency.max(self.time_for(work.instructions));
    }

    pub fn store(&mut self, memory: &mut Memory, lines: &[LineId], misses: &mut Misses) {
        let (_, ready) = self.fetch(memory, lines, Intent::Own, misses);
        self.stores_done = self.stores_done.max(ready);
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
}
