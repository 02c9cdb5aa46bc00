//! The kernel's own tallies for a thread, which need no PMU and no privilege.
//!
//! Faults and switches come from `getrusage`. Unlike perf's events it works in any container, and
//! sees the faults that the kernel takes on the thread's behalf when it populates a range.

use std::fs;

use super::kernel::{self, Descriptor};
use super::plan::Event;

pub(super) const NAMES: [&str; 3] = ["page_faults", "context_switches", "migrations"];

/// For each of [`NAMES`], a count or why there is none.
pub(super) type Tallies = [Result<u64, &'static str>; NAMES.len()];

const NO_USAGE: &str = "getrusage is refused or absent; use Linux, and allow it in the sandbox";
const NO_MIGRATIONS: &str = "neither perf's event nor /proc/thread-self/sched can be read; on \
                             Linux, grant CAP_PERFMON or set kernel.perf_event_paranoid to 1";

#[derive(Debug)]
pub(super) struct Software {
    /// Always enabled. Without the privilege to count in the kernel, `/proc` is read instead.
    migrations: Option<Descriptor>,
}

impl Software {
    pub fn open() -> Self {
        let enable = |mut event: Descriptor| event.set_enabled(true).ok().map(|()| event);
        Self { migrations: Descriptor::open(Event::MIGRATIONS).ok().and_then(enable) }
    }

    /// The running totals, of which only differences mean something.
    pub fn read(&mut self) -> Tallies {
        let migrations = match &mut self.migrations {
            Some(event) => event.read().ok().map(|sample| sample.count),
            None => migrations_from_proc(),
        };
        let usage = kernel::faults_and_switches().map_err(|_| NO_USAGE);
        [usage.map(|[n, _]| n), usage.map(|[_, n]| n), migrations.ok_or(NO_MIGRATIONS)]
    }
}

fn migrations_from_proc() -> Option<u64> {
    let bytes = fs::read("/proc/thread-self/sched").ok()?;
    let text = String::from_utf8_lossy(&bytes);
    let line = text.lines().find(|line| line.starts_with("se.nr_migrations"))?;
    line.split_once(':')?.1.trim().parse().ok()
}
