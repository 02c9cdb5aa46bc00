//! Notices when other work on the host takes CPU time from a timing.
//!
//! The threads' CPU time is compared with the clock. Some of what is missing is their own doing, as
//! they sleep or wait for each other. Linux's accounts tell that from the rest.

use std::collections::BTreeMap;
use std::fs::read_to_string;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
use numaq::CpuId;
use rustix::time::{ClockId, clock_gettime};
use signal_hook::SigId;
use signal_hook::consts::SIGCONT;

/// A timing is disturbed if it loses more than this share of its time, and more than the least loss.
/// Lower limits would reject a quiet machine's housekeeping.
const TOLERANCE: f64 = 0.1;
const LEAST_LOSS: Duration = Duration::from_millis(1);
/// How long a thread that wakes may wait for an idle CPU. Another process holds one far longer.
const WAKING: Duration = Duration::from_micros(100);
/// A disturbed round is repeated this often, after a pause in which the cause may end.
const REPEATS: usize = 3;
const PAUSE: Duration = Duration::from_millis(50);

/// What every output says of a disturbed figure.
pub const WARNING: &str = "Disturbed: other work took CPU time from this run, even when it was \
                           repeated. Do not trust the figures so marked; run it again on a quiet host.";

/// `label`, with the mark if it is of a `disturbed` figure.
pub fn marked(label: String, disturbed: bool) -> String {
    if disturbed { label + " (disturbed)" } else { label }
}

/// Gives the first `round` that is not disturbed, or else the last.
pub fn calmly<T>(
    mut round: impl FnMut() -> Result<T>,
    is_disturbed: impl Fn(&T) -> bool,
) -> Result<T> {
    /// Repeats are futile while the host stays busy, and would only make a slow run slower.
    static STAYS_BUSY: AtomicBool = AtomicBool::new(false);
    let mut outcome = round()?;
    for _ in 0..REPEATS {
        if !is_disturbed(&outcome) || STAYS_BUSY.load(Relaxed) {
            break;
        }
        std::thread::sleep(PAUSE);
        outcome = round()?;
    }
    STAYS_BUSY.store(is_disturbed(&outcome), Relaxed);
    Ok(outcome)
}

/// What the scheduler has given one thread.
#[derive(Clone, Copy, Default)]
pub struct CpuTime {
    pub ran: Duration,
    /// For a CPU, while it was ready to run.
    waited: Duration,
    /// How often it got one.
    turns: u32,
}

fn clock(id: ClockId) -> Duration {
    let time = clock_gettime(id);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

impl CpuTime {
    /// The calling thread's so far.
    pub fn now() -> Self {
        let accounts = read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
        let field = |index| accounts.split_whitespace().nth(index)?.parse::<u64>().ok();
        Self {
            ran: clock(ClockId::ThreadCPUTime),
            waited: Duration::from_nanos(field(1).unwrap_or(0)),
            turns: field(2).unwrap_or(0) as u32,
        }
    }

    /// The calling thread's since this was read.
    pub fn elapsed(self) -> Self {
        let now = Self::now();
        // Where only one of the two readings has the accounts, they say nothing.
        let is_known = self.turns > 0 && now.turns > 0;
        Self {
            ran: now.ran - self.ran,
            waited: if is_known { now.waited.saturating_sub(self.waited) } else { Duration::ZERO },
            turns: now.turns.wrapping_sub(self.turns),
        }
    }
}

/// Runs from just before a timing to just after it.
pub struct Watch {
    idle: BTreeMap<CpuId, Duration>,
    start: Instant,
    process: Duration,
    /// Whether the process was stopped, as by Ctrl-Z, and the handler that tells.
    was_stopped: Arc<AtomicBool>,
    handler: Option<SigId>,
}

/// What a [`Watch`] saw.
#[derive(Default)]
pub struct Window {
    time: Duration,
    /// At most so much, for each CPU that the kernel lists.
    idle: BTreeMap<CpuId, Duration>,
    /// The CPU time of all of this process's threads.
    process: Duration,
    was_stopped: bool,
}

/// The unit of the kernel's idle times.
fn tick() -> Duration {
    Duration::from_secs(1) / rustix::param::clock_ticks_per_second() as u32
}

fn idle_times() -> BTreeMap<CpuId, Duration> {
    let of_line = |line: &str| {
        let fields = Vec::from_iter(line.strip_prefix("cpu")?.split(' '));
        let number = |index: usize| fields.get(index)?.parse::<u64>().ok();
        // A CPU that waits for a disk is idle too. Some sandboxes list only zeros.
        let ticks = Some(number(4)? + number(5)?).filter(|&ticks| ticks > 0)?;
        Some((CpuId(fields[0].parse().ok()?), tick().mul_f64(ticks as f64)))
    };
    read_to_string("/proc/stat").unwrap_or_default().lines().filter_map(of_line).collect()
}

impl Watch {
    pub fn start() -> Self {
        let was_stopped = Arc::default();
        let handler = signal_hook::flag::register(SIGCONT, Arc::clone(&was_stopped)).ok();
        let (idle, process) = (idle_times(), clock(ClockId::ProcessCPUTime));
        Self { idle, start: Instant::now(), process, was_stopped, handler }
    }

    pub fn stop(self) -> Window {
        let (time, process) = (self.start.elapsed(), clock(ClockId::ProcessCPUTime) - self.process);
        let since = |(cpu, idle): (_, Duration)| {
            Some((cpu, (idle + tick()).saturating_sub(*self.idle.get(&cpu)?)))
        };
        let idle = idle_times().into_iter().filter_map(since).collect();
        Window { time, idle, process, was_stopped: self.was_stopped.load(Relaxed) }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.handler.map(signal_hook::low_level::unregister);
    }
}

impl Window {
    /// Whether any of some pinned threads was disturbed. One slow CPU spoils the run of all.
    pub fn disturbed_pinned(&self, threads: impl IntoIterator<Item = (CpuId, CpuTime)>) -> bool {
        let mut by_cpu = BTreeMap::<_, Vec<_>>::new();
        threads.into_iter().for_each(|(cpu, time)| by_cpu.entry(cpu).or_default().push(time));
        by_cpu.iter().any(|(&cpu, threads)| self.disturbed(&[cpu], threads))
    }

    /// The same for so many threads whose own accounts are out of reach, and which are all that runs
    /// in this process.
    pub fn disturbed_process(&self, cpus: &[CpuId], threads: usize) -> bool {
        let mut threads = vec![CpuTime::default(); threads];
        threads[0].ran = self.process;
        self.disturbed(cpus, &threads)
    }

    /// Whether `threads` were disturbed, which are all of ours that run on these `cpus`.
    pub fn disturbed(&self, cpus: &[CpuId], threads: &[CpuTime]) -> bool {
        let sum = |part: fn(&CpuTime) -> Duration| threads.iter().map(part).sum::<Duration>();
        let (ran, capacity) =
            (sum(|one| one.ran), self.time * cpus.len().min(threads.len()) as u32);
        let missing = capacity.saturating_sub(ran);

        // The time in which the CPUs were neither ours nor idle. This is coarse, and misses a quota.
        let idle: Option<Duration> = cpus.iter().map(|cpu| self.idle.get(cpu)).sum();
        let taken = idle.map_or(Duration::ZERO, |idle| missing.saturating_sub(idle));
        // The waits that our own threads do not explain. This misses a hypervisor's share.
        let own = ran * threads.len().saturating_sub(1) as u32 + sum(|one| WAKING * one.turns);
        let withheld = sum(|one| one.waited).saturating_sub(own).min(missing);

        self.was_stopped || taken.max(withheld) > capacity.mul_f64(TOLERANCE).max(LEAST_LOSS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Judges 100 ms. Each CPU has its idle time, and each thread its time on a CPU, its wait for one
    /// and its turns.
    fn disturbed(idle: &[u64], threads: &[(u64, u64, u32)]) -> bool {
        let ms = Duration::from_millis;
        let idle = BTreeMap::from_iter((0..).map(CpuId).zip(idle.iter().map(|&idle| ms(idle))));
        let time = |&(ran, waited, turns)| CpuTime { ran: ms(ran), waited: ms(waited), turns };
        let cpus = Vec::from_iter(idle.keys().copied());
        let window = Window { time: ms(100), idle, ..Window::default() };
        window.disturbed(&cpus, &Vec::from_iter(threads.iter().map(time)))
    }

    #[test]
    fn a_runs_own_load_is_no_disturbance() {
        assert!(!disturbed(&[0], &[(95, 5, 3)]), "housekeeping");
        assert!(!disturbed(&[70], &[(30, 20, 900)]), "sleeps on a lock");
        assert!(!disturbed(&[0], &[(25, 75, 9); 4]), "more threads than CPUs");
        assert!(!disturbed(&[40], &[(20, 30, 9); 3]), "both");
        assert!(!disturbed(&[0, 0], &[(90, 10, 9), (90, 10, 9), (20, 50, 200)]), "its own hogs");
        assert!(!disturbed(&[0, 0, 90, 90], &[(10, 1, 200); 2]), "others on CPUs to spare");
    }

    #[test]
    fn each_way_to_lose_a_cpu_is_one() {
        assert!(disturbed(&[0], &[(50, 50, 17)]), "another process");
        assert!(disturbed(&[0], &[(20, 80, 9); 4]), "the same, among many threads");
        assert!(disturbed(&[0, 0], &[(5, 20, 200); 2]), "the same, among sleepers");
        assert!(disturbed(&[90], &[(10, 90, 1)]), "a quota");
        assert!(disturbed(&[0], &[(70, 0, 1)]), "a hypervisor");
    }

    #[test]
    fn a_disturbed_round_is_repeated_a_few_times_unless_the_host_stays_busy() {
        let rounds = |calm_from: usize| {
            let mut numbers = 1..;
            calmly(|| Ok(numbers.next().unwrap()), |&round| round < calm_from).unwrap()
        };
        assert_eq!([1, 3, 99, 99, 1, 2].map(rounds), [1, 3, 1 + REPEATS, 1, 1, 2]);
    }
}
