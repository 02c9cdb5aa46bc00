//! Two costs of an operation that depend neither on a clock nor on this machine's load:
//! instructions, and modelled cache-line transfers.
//!
//! Each is the difference between a long replay and a short one, so the prefill cancels out.

use std::ffi::OsString;
use std::fmt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::oracle::Step;
use super::replay::{Script, replay};
use crate::model::{self, Charges, Turn};
use crate::rivals::{Port, Queue, QueueName, Seat, Setup};

/// The most pops of the longer replay. More would be steadier, but callgrind is slow.
const MOST_POPS: usize = 200_000;

/// A cost for each push or pop.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cost {
    PerOp(f64),
    /// Why it could not be counted.
    Unavailable(String),
}

impl Cost {
    /// `count` gives the total cost and the operations of a replay with so many pops.
    fn by_difference(script: Script, count: impl Fn(usize) -> Result<(u64, usize)>) -> Self {
        let half = script.deletes.min(MOST_POPS).div_ceil(2);
        let difference = || {
            let (short, long) = (count(half)?, count(2 * half)?);
            ensure!(long.1 > short.1, "the run is too short; raise --pairs");
            Ok(long.0.saturating_sub(short.0) as f64 / (long.1 - short.1) as f64)
        };
        difference().map_or_else(|error| Self::Unavailable(format!("{error:#}")), Self::PerOp)
    }
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PerOp(cost) => cost.fmt(f),
            Self::Unavailable(_) => f.write_str("unavailable"),
        }
    }
}

/// The cache lines that pass between cores in the model, if each thread has a core.
pub fn transfers(queue: QueueName, setup: &Setup, script: Script) -> Cost {
    modelled(queue, setup, script, |charges| charges.transfers)
}

/// The instructions that the model charges for, to hold against those that are counted.
pub fn modelled_instructions(queue: QueueName, setup: &Setup, script: Script) -> Cost {
    modelled(queue, setup, script, |charges| charges.instructions)
}

fn modelled(queue: QueueName, setup: &Setup, script: Script, pick: fn(Charges) -> u64) -> Cost {
    Cost::by_difference(script, |deletes| {
        let (charges, operations) = model::count_charges(queue, setup, |queue, turn| {
            play(queue, setup, Script { deletes, ..script }, turn)
        })?;
        Ok((pick(charges), operations))
    })
}

/// The instructions within pushes and pops. `arguments` are those with which this program calls
/// [`play_for_callgrind`] for so many pops, and prints the result.
pub fn instructions(script: Script, arguments: impl Fn(usize) -> Vec<OsString>) -> Cost {
    Cost::by_difference(script, |deletes| {
        let output = Command::new("valgrind")
            .args(["--tool=callgrind", "--callgrind-out-file=/dev/null"])
            .arg("--toggle-collect=*steady*counted_by_callgrind*")
            .arg(std::env::current_exe()?)
            .args(arguments(deletes))
            .stdin(Stdio::null())
            .output()
            .context("cannot run valgrind; install it")?;
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "valgrind failed: {}", log.trim());
        let collected = log.lines().find_map(|line| line.split_once("Collected :"));
        let count = collected.and_then(|(_, count)| count.trim().parse().ok()).filter(|&n| n > 0);
        let count = count.context("callgrind counted nothing; do not strip numaq's symbols")?;
        Ok((count, String::from_utf8_lossy(&output.stdout).trim().parse()?))
    })
}

/// Replays `script` so that callgrind counts only the queue's part, and gives the operations.
pub fn play_for_callgrind(queue: QueueName, setup: &Setup, script: Script) -> Result<usize> {
    play(&*queue.build(setup)?, setup, script, &|_| ())
}

fn play(queue: &dyn Queue, setup: &Setup, script: Script, turn: &Turn) -> Result<usize> {
    let steps = replay(&Watched { queue, turn }, setup, script)?.history.steps;
    Ok(steps.iter().filter(|step| !matches!(step, Step::Discard(_))).count())
}

struct Watched<'a> {
    queue: &'a dyn Queue,
    turn: &'a Turn,
}

impl Queue for Watched<'_> {
    fn port(&self, seat: Seat) -> Box<dyn Port + '_> {
        Box::new(WatchedPort { port: self.queue.port(seat), thread: seat.thread, turn: self.turn })
    }
}

struct WatchedPort<'a> {
    port: Box<dyn Port + 'a>,
    thread: usize,
    turn: &'a Turn,
}

impl Port for WatchedPort<'_> {
    fn push(&mut self, key: u32, tag: u32) -> Result<()> {
        self.offer(key, tag).map(drop)
    }

    fn offer(&mut self, key: u32, tag: u32) -> Result<bool> {
        (self.turn)(self.thread);
        counted_by_callgrind(|| self.port.offer(key, tag))
    }

    fn pop(&mut self) -> Option<(u32, u32)> {
        (self.turn)(self.thread);
        counted_by_callgrind(|| self.port.pop())
    }
}

/// Callgrind finds this function by its name. The `black_box` keeps it from ending in a jump.
#[inline(never)]
fn counted_by_callgrind<T>(operation: impl FnOnce() -> T) -> T {
    let result = operation();
    std::hint::black_box(());
    result
}
