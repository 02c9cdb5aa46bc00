//! A counter report as tables.

use std::collections::BTreeSet;
use std::fmt;

use numaq::counters::Reading;

use super::ratios;
use super::report::Report;
use super::run::{Run, find};
use crate::measure::counters::Part;
use crate::measure::disturbance::WARNING;
use crate::measure::marks::Marks;
use crate::output::{one_decimal, speed, table};
use crate::sweep::draw::grouped;

/// A table of a modelled run leaves out its threads if there are more than this.
const MOST_MODELLED_THREADS: usize = 8;

const UNIT: &str = "Every count is for one operation, a push or a pop.";

/// A reading that was counted, in few digits.
pub fn figure(reading: &Reading) -> Option<String> {
    let per_op = reading.per_op()?;
    let cell = match per_op {
        0.0 => "0".into(),
        ..0.001 => format!("{per_op:.1e}"),
        100.0.. => format!("{per_op:.0}"),
        _ => format!("{per_op:.3}"),
    };
    Some(Marks::after(&cell, Marks::of(reading)))
}

/// The footnotes of a report's tables.
#[derive(Default)]
pub struct Notes<'a> {
    /// The distinct reasons why counters are unavailable.
    reasons: Vec<&'a str>,
    /// The names of counters that share a row.
    folded: Vec<String>,
}

impl<'a> Notes<'a> {
    fn cell(&mut self, reading: Option<&'a Reading>) -> String {
        let Some(Reading::Unavailable { reason }) = reading else {
            return reading.and_then(figure).unwrap_or("-".into());
        };
        let number = self.reasons.iter().position(|known| known == reason).unwrap_or_else(|| {
            self.reasons.push(reason);
            self.reasons.len() - 1
        });
        format!("unavailable [{}]", number + 1)
    }

    /// The rows of the first table, which has a column for each run. Counters that are unavailable
    /// for the same reasons share one.
    pub fn totals(&mut self, runs: &'a [Run]) -> Vec<Vec<String>> {
        let row = |labels: [&str; 2], cells| [labels.map(String::from).into(), cells].concat();
        let across = |figure: fn(&Run) -> Option<f64>| runs.iter().map(figure).map(one_decimal);
        let mut rows = vec![
            row(["Mops/s", ""], runs.iter().map(|run| speed(run.counted.mops)).collect()),
            row(
                ["time", "queue_ns: a pop and a push"],
                across(|run| run.counted.queue_ns).collect(),
            ),
            row(["order", "mean_rank_error"], across(|run| run.mean_rank_error).collect()),
            row(["items", "% at_home"], across(|run| Some(100.0 * run.at_home?)).collect()),
        ];
        let readings = |run: &'a Run| run.readings(&run.counted.total);
        let counters = runs.iter().flat_map(readings).map(|(kind, name, _)| (kind, name));
        let counters = BTreeSet::from_iter(counters).into_iter().map(|(kind, name)| {
            let own = |run| readings(run).find(|r| (r.0, r.1) == (kind, name)).map(|r| r.2);
            let is_counted = runs.iter().filter_map(own).any(|reading| reading.per_op().is_some());
            let cells: Vec<_> = runs.iter().map(|run| self.cell(own(run))).collect();
            (format!("{kind} {cells:?} {}", if is_counted { name } else { "" }), kind, name, cells)
        });
        for (_, alike) in grouped(Vec::from_iter(counters), |counter| counter.0.clone()) {
            let (_, kind, name, cells) = &alike[0];
            let count = format!("{} counters", alike.len());
            rows.push(row([kind, if alike.len() > 1 { &count } else { name }], cells.clone()));
            if alike.len() > 1 {
                let names = Vec::from_iter(alike.iter().map(|counter| counter.2)).join(", ");
                self.folded.push(format!("the {} {kind} counters are {names}", alike.len()));
            }
        }
        rows
    }

    /// The header and the rows for some `parts` of a run, with the counters that they have.
    pub fn parts(&mut self, what: &str, parts: &[&'a Part]) -> (Vec<String>, Vec<Vec<String>>) {
        let readings = parts.iter().flat_map(|part| part.report.iter());
        let counted = readings.filter(|(_, reading)| reading.per_op().is_some());
        let names: BTreeSet<_> = counted.map(|(name, _)| name).collect();
        let row = |&Part { name, report }: &&'a Part| {
            let cells = names.iter().map(|name| self.cell(find(report, name)));
            [name.clone(), report.operations.to_string()].into_iter().chain(cells).collect()
        };
        let rows = parts.iter().map(row).collect();
        ([what, "operations"].into_iter().chain(names).map(String::from).collect(), rows)
    }

    /// The footnotes so far, and the caveats of `runs`.
    pub fn lines(&self, runs: &[Run]) -> Vec<String> {
        let reasons = (1..).zip(&self.reasons).map(|(number, why)| format!("[{number}] {why}"));
        let totals = || runs.iter().map(|run| &run.counted.total);
        let caveats: BTreeSet<_> = totals().flat_map(|total| &total.caveats).collect();
        let mut misses = totals().filter_map(|total| find(total, "cache_misses"));
        let advice = (misses.all(|misses| misses.per_op().is_none()))
            .then_some("`numaq perf --model MACHINE` gives modelled misses without a PMU");
        let notes = self.folded.iter().chain(caveats).map(String::as_str).chain(advice);
        let origins = runs
            .iter()
            .flat_map(|run| [run.trace.as_ref().map(|t| t.to_string()), run.record.line()]);
        let origins = grouped(origins.flatten(), String::clone).into_iter().map(|(line, _)| line);
        reasons.chain(notes.map(|note| format!("note: {note}"))).chain(origins).collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut notes = Notes::default();
        let title = |run: &Run| format!("{}\n{}", run.title(), run.source.name());
        let header = ["", ""].map(String::from).into_iter();
        let header = header.chain(self.runs.iter().map(title));
        f.write_str(&table(2, header, notes.totals(&self.runs)))?;

        write!(f, "\n{UNIT}")?;
        if !self.ratios.is_empty() {
            let (header, rows) = ratios::table(&self.runs, &self.ratios);
            write!(f, "\n\n{}\n{}", ratios::TITLE, table(1, header, rows))?;
        }
        for run in &self.runs {
            write!(f, "\n\n{} ({})", run.title().replace('\n', ", "), run.provenance())?;
            let lists_threads = run.causes.is_empty() || run.threads <= MOST_MODELLED_THREADS;
            let is_listed = |part: &&Part| lists_threads || !part.name.starts_with("thread");
            let parts = Vec::from_iter(run.counted.parts.iter().filter(is_listed));
            for (what, parts) in [("part", parts), ("cause", Vec::from_iter(&run.causes))] {
                let (header, rows) = notes.parts(what, &parts);
                if !rows.is_empty() {
                    let header = header.iter().map(|name| name.replace('_', "\n"));
                    write!(f, "\n{}", table(1, header, rows))?;
                }
            }
        }
        writeln!(f)?;
        notes.lines(&self.runs).iter().try_for_each(|line| write!(f, "\n{line}"))?;
        if self.disturbed { write!(f, "\n\n{WARNING}") } else { Ok(()) }
    }
}
