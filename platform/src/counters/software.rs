//! The kernel's own tallies for a thread, which need no PMU and no privilege.
//!
//! Faults and switches come from `getrusage`. Unlike perf's events it works in any container, and
//! sees the faults that the kernel takes on the thread's behalf when it populates a range.

use std::{fs, io};

use super::event::Event;
use super::kernel::{self, Descriptor};
use crate::capabilities::is_out_of_files;

pub(super) const NAMES: [&str; 3] = ["page_faults", "context_switches", "migrations"];

/// For each of [`NAMES`], a count or why there is none.
pub(super) type Tallies = [Result<u64, &'static str>; NAMES.len()];

const NO_USAGE: &str = "getrusage is refused or absent; use Linux, and allow it in the sandbox";
const NO_MIGRATIONS: &str = "neither perf's event nor /proc/thread-self/sched can be read; on \
                             Linux, grant CAP_PERFMON or set kernel.perf_event_paranoid to 1";
const NO_FILES: &str = "there are too many open files to read it; raise `ulimit -n`, or else the \
                        system's fs.file-max";

#[derive(Debug)]
pub(super) struct Software {
    /// Always enabled. If it is refused, `/proc` is read instead, and failing that this is the reason.
    migrations: Result<Descriptor, &'static str>,
}

impl Software {
    pub fn open() -> Self {
        let enable = |mut event: Descriptor| event.set_enabled(true).map(|()| event);
        let event = Descriptor::open(Event::MIGRATIONS).and_then(enable);
        Self { migrations: event.map_err(|cause| explain(&cause, NO_MIGRATIONS)) }
    }

    /// The running totals, of which only differences mean something.
    pub fn read(&mut self) -> Tallies {
        let migrations = match &mut self.migrations {
            Ok(event) => event.read().map(|sample| sample.count).or(Err(NO_MIGRATIONS)),
            Err(reason) => migrations_from_proc().map_err(|cause| explain(&cause, reason)),
        };
        let usage = kernel::faults_and_switches().map_err(|_| NO_USAGE);
        [usage.map(|[n, _]| n), usage.map(|[_, n]| n), migrations]
    }
}

fn explain(cause: &io::Error, usual: &'static str) -> &'static str {
    if is_out_of_files(cause) { NO_FILES } else { usual }
}

fn migrations_from_proc() -> io::Result<u64> {
    let bytes = fs::read("/proc/thread-self/sched")?;
    let text = String::from_utf8_lossy(&bytes);
    let line = text.lines().find(|line| line.starts_with("se.nr_migrations"));
    let count = line.and_then(|line| line.split_once(':')?.1.trim().parse().ok());
    count.ok_or(io::ErrorKind::InvalidData.into())
}
