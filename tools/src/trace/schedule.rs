//! A trace as a service sees it: when each job is due, how long it takes, and whether it is urgent.

use std::fmt;
use std::path::Path;

use anyhow::{Result, bail};

use super::number::{Number, Time};
use super::table::{Column, Table};
use super::{Columns, Trace, open, sorted_rows};

/// Times and work are rounded to this share of their mean, so that their unit leaves no mark on them.
const GRAIN: f64 = 1.0 / 65_536.0;
/// Where keys rise or fall, a job's urgency is judged among so many jobs on either side of it.
const NEIGHBOURS: usize = 32;
/// In seconds. A time of day that goes back by more has probably passed midnight.
const HALF_A_DAY: f64 = 43_200.0;

#[derive(Debug, PartialEq)]
pub struct Schedule {
    pub trace: Trace,
    /// When each row is due, in mean gaps from the first.
    pub times: Option<Vec<f64>>,
    /// Each row's, as a multiple of the mean.
    pub work: Option<Vec<f32>>,
    pub is_urgent: Vec<bool>,
    /// Whether the rows had to be sorted by their time.
    pub was_sorted: bool,
}

impl Schedule {
    pub fn read(path: &Path, columns: &Columns) -> Result<Self> {
        open(path, columns, 3, |file, table| {
            let [_, time, work] = &table.columns;
            let mut keys = table.keys()?;
            let mut times = time.as_ref().map(|time| table.times_of(time)).transpose()?;
            let mut work = work.as_ref().map(|work| table.work_of(work)).transpose()?;
            let order = times.as_deref().filter(|times| !times.is_sorted()).map(sorted_rows);
            if let Some(order) = &order {
                keys = in_order(&keys, order);
                times = times.map(|times| in_order(&times, order));
                work = work.map(|work| in_order(&work, order));
            }
            let (trace, times) = (Trace::of(file, &keys), times.as_deref().map(in_mean_gaps));
            Ok(Self { is_urgent: urgent(&trace), trace, times, work, was_sorted: order.is_some() })
        })
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let source = |is_given, flag| match is_given {
            true => format!("from the trace, scaled to --{flag}"),
            false => "random, as the trace has none".into(),
        };
        let (times, work) =
            (source(self.times.is_some(), "rate"), source(self.work.is_some(), "work"));
        let sorted = if self.was_sorted { " Its rows were sorted by time." } else { "" };
        write!(f, "{} Times are {times}. Work is {work}.{sorted}", self.trace.summary)
    }
}

impl Table {
    fn finite(&self, column: &Column) -> Result<Vec<Number>> {
        let values = self.values(column)?;
        // Sums and differences of them must be finite too.
        match values
            .iter()
            .position(|&value| !value.is_finite() || (value - Number::ZERO).abs() > 1e300)
        {
            Some(row) => bail!(self.fault(column, row, "is too large")),
            None => Ok(values),
        }
    }

    fn times_of(&self, column: &Column) -> Result<Vec<Number>> {
        let times = self.finite(column)?;
        if times.iter().all(|&time| time == times[0]) {
            let cause = "is the time of every job, so they have no rate; leave the column out with \
                         --columns time=";
            bail!(self.fault(column, times.len() - 1, cause));
        }
        let is_clock = matches!(Number::parse_time(&column.cells[0]), Some((_, Time::Clock)));
        match times.windows(2).position(|pair| is_clock && pair[0] - pair[1] > HALF_A_DAY) {
            Some(row) => {
                bail!(self.fault(column, row + 1, "may be of the next day; add the dates"))
            }
            None => Ok(times),
        }
    }

    fn work_of(&self, column: &Column) -> Result<Vec<f32>> {
        let work = Vec::from_iter(self.finite(column)?.into_iter().map(|work| work - Number::ZERO));
        if let Some(row) = work.iter().position(|&work| work < 0.0) {
            bail!(self.fault(column, row, "is below 0"));
        }
        let mean = work.iter().sum::<f64>() / work.len() as f64;
        Ok(work
            .iter()
            .map(|work| if mean > 0.0 { rounded(work / mean) as f32 } else { 1.0 })
            .collect())
    }
}

fn in_order<T: Copy>(values: &[T], rows: &[u32]) -> Vec<T> {
    rows.iter().map(|&row| values[row as usize]).collect()
}

/// Round figures often lie just halfway between two grains, so the line is drawn elsewhere.
fn rounded(value: f64) -> f64 {
    (value / GRAIN + std::f64::consts::LOG10_E).floor() * GRAIN
}

/// The `times` are sorted, and not all the same.
fn in_mean_gaps(times: &[Number]) -> Vec<f64> {
    let (first, gaps) = (times[0], times.len() - 1);
    let span = times[gaps] - first;
    times.iter().map(|&time| rounded((time - first) / span * gaps as f64)).collect()
}

/// The jobs with the smallest keys: up to a third, but all of those with the very smallest.
fn urgent(trace: &Trace) -> Vec<bool> {
    let mut scores = trace.keys.clone();
    if trace.shift != 0 {
        // A deadline is urgent if it comes before those of the jobs that were sent at about that time.
        let (rows, reach) = (scores.len() as u64, NEIGHBOURS as u64);
        let start = reach.next_multiple_of(rows) - reach;
        let keys = Vec::from_iter((start..start + rows + 2 * reach).map(|row| trace.key(row)));
        let smaller =
            |near: &[u32]| near.iter().map(|&key| u32::from(key < near[NEIGHBOURS])).sum();
        scores = keys.windows(2 * NEIGHBOURS + 1).map(smaller).collect();
    }
    let least = scores.iter().copied().min().unwrap_or(0);
    let beyond = *scores.clone().select_nth_unstable(trace.keys.len() / 3).1;
    scores.iter().map(|&score| score < beyond || score == least).collect()
}
