//! A user's own jobs: a table with a row for each.
//!
//! [`table`] finds the cells and [`values`] reads them. A [`Trace`] has the keys, which a [`Feed`]
//! deals out to threads. A [`Schedule`] also has the times and the work, for a service.

mod columns;
mod feed;
mod number;
mod schedule;
mod table;
#[cfg(test)]
mod tests;
mod values;

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

pub use self::columns::Columns;
pub use self::feed::Feed;
use self::number::Number;
pub use self::schedule::Schedule;
use self::table::Table;
use crate::text;

/// With [`text`]'s limit on bytes, this keeps the reading to about ten seconds and two gigabytes.
const MAX_LINES: usize = 10_000_000;
/// Keys count as rising or falling if their correlation with the row's number is at least this.
const TREND: f64 = 0.5;
/// Where keys start if they rise or repeat, and if they fall. Below the first are the urgent keys of
/// a scenario.
const FIRST_KEY: (u32, u32) = (1 << 16, 7 << 29);

/// The keys of a trace, as 32-bit numbers with the same order and the same ties.
#[derive(Debug, PartialEq, Eq)]
pub struct Trace {
    pub summary: Summary,
    keys: Vec<u32>,
    /// What each pass through the rows adds to them. It wraps.
    shift: u32,
}

/// What results say of the trace that they are of.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    /// Without its folder.
    pub file: String,
    pub rows: usize,
    /// What the keys do from one pass through the rows to the next: `repeat`, `rise` or `fall`.
    pub keys: String,
    /// Of the keys' order. It tells a changed file from the same one.
    pub checksum: String,
}

impl Trace {
    pub fn read(path: &Path, columns: &Columns) -> Result<Self> {
        open(path, columns, 1, |file, table| Ok(Self::of(file, &table.keys()?)))
    }

    fn of(file: String, keys: &[Number]) -> Self {
        let ranks = ranks(keys);
        let shift = shift(&ranks);
        let first = if shift < 0 { FIRST_KEY.1 } else { FIRST_KEY.0 };
        let summary = Summary {
            file,
            rows: ranks.len(),
            keys: ["fall", "repeat", "rise"][(shift.signum() + 1) as usize].into(),
            checksum: text::checksum(ranks.iter().map(|rank| rank.to_le_bytes())),
        };
        Self { summary, keys: ranks.iter().map(|rank| first + rank).collect(), shift: shift as u32 }
    }

    /// The key of a `row`, which may lie beyond the end.
    pub fn key(&self, row: u64) -> u32 {
        let rows = self.keys.len() as u64;
        self.keys[(row % rows) as usize].wrapping_add(self.shift.wrapping_mul((row / rows) as u32))
    }
}

/// Hands `finish` the file's name, and its table with the first so many of the columns.
fn open<T>(
    path: &Path,
    columns: &Columns,
    roles: usize,
    finish: impl FnOnce(String, &Table) -> Result<T>,
) -> Result<T> {
    let (mut text, name) = (text::read_to_string(path)?, text::name(path));
    let read = |text: &mut String| {
        let lines = |end| text.bytes().filter(|&byte| byte == end).count();
        let (feeds, returns) = (lines(b'\n'), lines(b'\r'));
        ensure!(
            feeds.max(returns) <= MAX_LINES,
            "it has more than the limit of {MAX_LINES} lines; take a part of it, as with `head`"
        );
        if returns > 0 {
            *text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        let table = Table::read(text, columns, roles)?;
        finish(name.rsplit('/').next().unwrap_or_default().into(), &table)
    };
    read(&mut text).with_context(|| format!("cannot read {name} as a trace"))
}

impl Table {
    fn keys(&self) -> Result<Vec<Number>> {
        self.values(self.columns[0].as_ref().expect("a table is found by its key's header"))
    }
}

/// The rows, from the smallest value to the greatest. Equal ones keep their order.
fn sorted_rows(values: &[Number]) -> Vec<u32> {
    let mut rows = Vec::from_iter(values.iter().copied().zip(0..));
    rows.sort_unstable_by(|a, b| a.partial_cmp(b).expect("no value is NaN"));
    rows.into_iter().map(|(_, row)| row).collect()
}

/// For each key, how many distinct ones are smaller.
fn ranks(keys: &[Number]) -> Vec<u32> {
    let (mut ranks, rows) = (vec![0; keys.len()], sorted_rows(keys));
    for (equal, rank) in rows.chunk_by(|&a, &b| keys[a as usize] == keys[b as usize]).zip(0..) {
        equal.iter().for_each(|&row| ranks[row as usize] = rank);
    }
    ranks
}

/// How far the ranks move in one pass, by a straight line through them, or 0 if they have no trend.
///
/// Deadlines that started again would each be the most urgent, and turn the queue into a stack.
fn shift(ranks: &[u32]) -> i64 {
    let rows = ranks.len() as f64;
    let mean = ranks.iter().map(|&rank| f64::from(rank)).sum::<f64>() / rows;
    let (mut xx, mut xy, mut yy) = (0.0, 0.0, 0.0);
    for (row, &rank) in ranks.iter().enumerate() {
        let (x, y) = (row as f64 - (rows - 1.0) / 2.0, f64::from(rank) - mean);
        (xx, xy, yy) = (xx + x * x, xy + x * y, yy + y * y);
    }
    if xy != 0.0 && xy.abs() >= TREND * (xx * yy).sqrt() {
        (rows * xy / xx).round() as i64
    } else {
        0
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, rows, keys, .. } = self;
        let then = match &**keys {
            "repeat" => "the same keys".into(),
            trend => format!("keys that {trend} on from where they were"),
        };
        write!(f, "The trace {file} has {rows} jobs. After the last it starts again, with {then}.")
    }
}
